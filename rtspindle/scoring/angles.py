"""Phases as a summary holds them: of one night, and pooled over many."""

import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.scoring.figures import ON_TARGET_DEG, Angles
from rtspindle.scoring.phase import circular, errors_deg

BINS = 24


def angles(angles_deg: ArrayLike, target_deg: float | None = None) -> Angles:
    """Those that are NaN are left out."""
    known = np.asarray(angles_deg, float)[np.isfinite(angles_deg)]
    mean_deg, sd_deg, count = circular(known)
    return Angles(
        count=count,
        mean_deg=mean_deg if count else None,
        sd_deg=sd_deg if count else None,
        histogram=np.histogram(errors_deg(known, 0), BINS, (-180, 180))[0].tolist(),
        on_target=None
        if target_deg is None
        else int(np.sum(abs(errors_deg(known, target_deg)) <= ON_TARGET_DEG)),
    )


def pooled(nights: Sequence[Angles]) -> Angles:
    """What all the nights' phases would give together."""
    count = sum(one.count for one in nights)
    vectors = [
        one.count * (one.strength or 0.0) * np.exp(1j * np.radians(one.mean_deg or 0.0)) for one in nights
    ]
    mean = sum(vectors) / max(count, 1)
    sd_deg = math.degrees(math.sqrt(2 * math.log(1 / np.clip(abs(mean), 1e-12, 1))))
    on_target = [one.on_target for one in nights if one.on_target is not None]
    return Angles(
        count=count,
        mean_deg=float(np.angle(mean, deg=True)) if count else None,
        sd_deg=sd_deg if count else None,
        histogram=sum((np.array(one.histogram) for one in nights), np.zeros(BINS, int)).tolist(),
        on_target=sum(on_target) if on_target else None,
    )


def median_clicks_s(trains: Iterable[Sequence[float]]) -> list[float]:
    """The usual time of each click, over trains of any length."""
    return [float(np.nanmedian(click_s)) for click_s in zip_longest(*trains, fillvalue=np.nan)]
