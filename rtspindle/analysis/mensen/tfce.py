"""Threshold-free cluster enhancement, and the maximum-statistic permutation test."""

import numba
import numpy as np

_EXTENT_POWER = 0.5
_HEIGHT_POWER = 2.0


def enhance(t_maps: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The size of each channel's enhanced statistic (maps x channels), whichever its sign."""
    t_maps = np.nan_to_num(t_maps, nan=0.0, posinf=0.0, neginf=0.0)
    return _enhance_positive(t_maps, neighbours) + _enhance_positive(-t_maps, neighbours)


def corrected_p_values(t_maps: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The first map is the observed one, and counts as one of the permutations."""
    scores = enhance(t_maps, neighbours)
    # A relabelling that mirrors the observed one ties with it, but for rounding.
    p_values = (scores.max(axis=1)[:, None] >= scores[0] * (1 - 1e-9)).mean(axis=0)
    return np.where(np.isfinite(t_maps[0]), p_values, np.nan)


@numba.njit(cache=True)
def _enhance_positive(t_maps: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Clusters change only at the channels' own heights, so the integral between two of them is exact."""
    scores = np.zeros(t_maps.shape)
    power = _HEIGHT_POWER + 1
    for row, heights in enumerate(t_maps):
        order = np.argsort(-heights)[: (heights > 0).sum()]
        cluster = np.arange(len(order))
        extent = np.ones(len(order))
        joins = np.zeros(len(order), dtype=np.bool_)
        for rank, channel in enumerate(order):
            joins[:] = False
            for higher in range(rank):
                joins[cluster[higher]] |= neighbours[channel, order[higher]]
            for higher in range(rank):
                if joins[cluster[higher]]:
                    cluster[higher] = rank
                    extent[rank] += 1
            floor = heights[order[rank + 1]] if rank + 1 < len(order) else 0.0
            strip = (heights[channel] ** power - floor**power) / power
            for member in range(rank + 1):
                scores[row, order[member]] += strip * extent[cluster[member]] ** _EXTENT_POWER
    return scores
