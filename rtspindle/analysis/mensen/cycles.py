"""The early and late parts of a night."""

import numpy as np

from rtspindle.intervals import intersect, merge, total_s

_SHORTEST_CYCLE_S = 30 * 60.0
_MOST_N1_S = 30.0


def nrem_cycles(nrem_s: np.ndarray, n1_s: np.ndarray) -> list[np.ndarray]:
    """Stretches with 30 minutes or more of N2 and N3, broken by nothing but one epoch of N1."""
    cycles = []
    for unbroken_s in merge(np.vstack([nrem_s, n1_s])):
        bouts_s = intersect(nrem_s, unbroken_s)
        first = 0
        while first < len(bouts_s):
            n1_so_far_s = np.cumsum(bouts_s[first + 1 :, 0] - bouts_s[first:-1, 1])
            past = first + 1 + int((n1_so_far_s <= _MOST_N1_S + 1e-6).sum())
            if total_s(bouts_s[first:past]) >= _SHORTEST_CYCLE_S - 1e-6:
                cycles.append(bouts_s[first:past])
                first = past
            else:
                first += 1
    return cycles


def outer_thirds(nrem_s: np.ndarray) -> list[np.ndarray]:
    """The first and the last third of the time in these intervals."""
    elapsed_s = np.r_[0, np.cumsum(np.diff(nrem_s))].repeat(2)[1:-1]
    early_end_s, late_start_s = np.interp(elapsed_s[-1] * np.array([1, 2]) / 3, elapsed_s, nrem_s.ravel())
    return [intersect(nrem_s, [0, early_end_s]), intersect(nrem_s, [late_start_s, np.inf])]
