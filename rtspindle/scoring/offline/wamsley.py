"""The Wamsley detector, as Dimitrov 2021 uses it."""

import numpy as np
from scipy.signal.windows import gaussian

from rtspindle.intervals import runs
from rtspindle.scoring.offline.artefacts import less_margins_s
from rtspindle.scoring.offline.signals import PreparedSignal, lasting, mask_of, moving_mean, wavelet_transform

DEFAULT_THRESHOLD = 4.5
# The complex Morlet wavelet "cmor13.5-0.5" at a scale of 3.7 samples of 10 ms.
_SCALE_S = 0.037
_CENTRE_HZ = 0.5 / _SCALE_S
_WIDTH_S = _SCALE_S * np.sqrt(13.5 / 2)
_SMOOTHING_S = 0.1
_DURATION_S = (0.3, 3.0)
_ONSET_SEPARATION_S = 1.0


def wavelet_statistic(signal: PreparedSignal, baseline: np.ndarray) -> np.ndarray:
    """The square of the real part of the squared coefficient, smoothed, over its mean in the baseline."""
    width = _WIDTH_S * signal.rate_hz
    coefficients = wavelet_transform(signal, gaussian(round(10 * width) | 1, width), _CENTRE_HZ)
    statistic = moving_mean((coefficients**2).real ** 2, _SMOOTHING_S, signal.rate_hz)
    # A mean of fourth powers: the fringe of one artefact could lift it above every spindle.
    inner = mask_of(less_margins_s(baseline, signal.rate_hz), len(baseline), signal.rate_hz)
    return statistic / statistic[inner if inner.any() else baseline].mean()


def find_spindles(statistic: np.ndarray, rate_hz: float, threshold: float = DEFAULT_THRESHOLD) -> np.ndarray:
    found_s = lasting(runs(statistic > threshold) / rate_hz, *_DURATION_S)
    kept = np.ones(len(found_s), dtype=bool)
    # An event lasts 0.3 s or more, so at most three others can start in the second before it.
    for index in np.flatnonzero(np.diff(found_s[:, 0]) < _ONSET_SEPARATION_S) + 1:
        earlier = slice(max(0, index - 3), index)
        too_near = found_s[index, 0] - found_s[earlier, 0] < _ONSET_SEPARATION_S
        kept[index] = not (too_near & kept[earlier]).any()
    return found_s[kept]
