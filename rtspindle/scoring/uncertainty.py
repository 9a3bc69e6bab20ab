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


def geometric_mean(values: ArrayLike) -> Estimate:
    logs = np.log(np.asarray(values, dtype=float))
    if len(logs) < FEWEST_GROUPS:
        return Estimate(math.exp(logs.mean()) if len(logs) else None)
    return _around_log(logs.mean(), t_quantile(len(logs)) * logs.std(ddof=1) / math.sqrt(len(logs)))


def geometric_ratio(first: ArrayLike, second: ArrayLike) -> Estimate:
    """Of two independent groups' geometric means. The smaller group gives the degrees of freedom."""
    groups = [np.log(np.asarray(values, dtype=float)) for values in (first, second)]
    if (fewest := min(map(len, groups))) < FEWEST_GROUPS:
        return Estimate()
    error = math.sqrt(sum(logs.var(ddof=1) / len(logs) for logs in groups))
    return _around_log(groups[0].mean() - groups[1].mean(), t_quantile(fewest) * error)


def _around_log(middle: float, margin: float) -> Estimate:
    return Estimate(math.exp(middle), math.exp(middle - margin), math.exp(middle + margin))


def rate(counts: np.ndarray, lengths: np.ndarray) -> Estimate:
    """The pooled count a unit of length. Its interval is never narrower than for independent events."""
    total, groups = float(lengths.sum()), len(lengths)
    if groups < FEWEST_GROUPS:
        return Estimate(float(counts.sum()) / total if total else None)
    value = float(counts.sum()) / total
    variance = max(groups / (groups - 1) * float(np.sum((counts - value * lengths) ** 2)), counts.sum(), 1)
    margin = t_quantile(groups) * math.sqrt(variance) / total
    return Estimate(value, max(value - margin, 0.0), value + margin)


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
