"""Finds a click or a pulse that was fed back into the amplifier, and words the result."""

from collections.abc import Sequence

import numpy as np

BASELINE_S = 0.25
WINDOW_S = 1.0
_OVER_NOISE = 4.0
_EDGE_S = 0.02
_SCATTER_S = 0.15


def arrival_s(signal: np.ndarray, sent: int, rate_hz: float) -> float | None:
    """From sample `sent` to half-way up the next edge, of either sign. None without a clear edge."""
    baseline = signal[max(sent - round(BASELINE_S * rate_hz), 0) : sent + 1]
    rest = np.median(baseline)
    rise = np.abs(signal[sent : sent + round(WINDOW_S * rate_hz)] - rest)
    peak = rise.max()
    if not peak > _OVER_NOISE * np.abs(baseline - rest).max():  # also where a sample is NaN
        return None
    after = int(np.argmax(rise >= peak / 2))
    if rise[max(after - max(round(_EDGE_S * rate_hz), 2), 0)] > 0.35 * peak:
        return None  # a floating input drifts
    between = (peak / 2 - rise[after - 1]) / (rise[after] - rise[after - 1])
    return float(after - 1 + between) / rate_hz


def is_one_path(delays_s: Sequence[float], trials: int) -> bool:
    """An edge from elsewhere, such as a heartbeat, falls anywhere in the window or not at all."""
    return 2 * len(delays_s) > trials and float(np.ptp(np.percentile(delays_s, [25, 75]))) < _SCATTER_S


def spread_line(title: str, delays_s: Sequence[float], trials: int) -> str:
    low, median, high = 1000 * np.percentile(delays_s, [0, 50, 100])
    found = f"{len(delays_s)} of {trials} trials"
    return f"{title:<18}median {median:6.1f} ms, range {low:.1f} to {high:.1f} ms, in {found}"
