"""95% intervals for shares of events that come in groups: the minutes of a night, or a cohort's nights."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.scoring.figures import Estimate

FEWEST_GROUPS = 3  # two give an interval of nearly 0 to 1, whatever they hold


def t_quantile(groups: int) -> float:
    from scipy.special import stdtrit  # an unscored replay must not load SciPy

    return float(stdtrit(groups - 1, 0.975))


def share(parts: ArrayLike, wholes: ArrayLike) -> Estimate:
    """The pooled share, from each group's counts.

    Wilson's interval, on a sample size shrunk by how much more the groups differ than independent
    events would. Unlike a bootstrap, it does not collapse to a point at 3 of 3.
    """
    part, whole = np.asarray(parts, dtype=float), np.asarray(wholes, dtype=float)
    total, groups = float(whole.sum()), int(np.count_nonzero(whole))
    if not total:
        return Estimate()
    value = float(part.sum()) / total
    if groups < FEWEST_GROUPS:
        return Estimate(value)
    variance = groups / (groups - 1) * float(np.sum((part - value * whole) ** 2)) / total**2
    size = min(total, value * (1 - value) / variance) if variance > 0 else total
    spread = t_quantile(groups) ** 2 / size
    middle, margin = value + spread / 2, math.sqrt(spread * (value * (1 - value) + spread / 4))
    return Estimate(value, max((middle - margin) / (1 + spread), 0), min((middle + margin) / (1 + spread), 1))


def onset_estimates(
    hits: np.ndarray, triggers: np.ndarray, spindles: np.ndarray
) -> tuple[Estimate, Estimate, Estimate]:
    """Precision, recall and F1, from each group's counts."""
    # F1 is not a share of events, but it rises with one: hits among hits, misses and false triggers.
    overlap = share(hits, triggers + spindles - hits)
    bounds = (overlap.value, overlap.low, overlap.high)
    f1 = Estimate(*(None if bound is None else 2 * bound / (1 + bound) for bound in bounds))
    return share(hits, triggers), share(hits, spindles), f1


def times_chance(precision: Estimate, chance: float | None) -> Estimate:
    bounds = (precision.value, precision.low, precision.high)
    return Estimate(*(bound / chance if chance and bound is not None else None for bound in bounds))
