"""Two-threshold wavelet detection, and the spectrum of one spindle (Mensen 2018, "Spindle Detection")."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal as dsp
from scipy import stats

from rtspindle.scoring.offline.signals import (
    PreparedSignal,
    lasting,
    lies_within,
    long_runs,
    moving_mean,
    two_threshold_runs,
    wavelet_transform,
)

INVOLVED_RATIO = 1.5
SIGMA_HZ = (10.0, 16.0)
_FLANKS_HZ = (8.0, 18.0)
_FREQUENCIES_HZ = np.arange(_FLANKS_HZ[0], _FLANKS_HZ[1] + 0.05, 0.1).round(1)
_IN_SIGMA = (SIGMA_HZ[0] <= _FREQUENCIES_HZ) & (SIGMA_HZ[1] >= _FREQUENCIES_HZ)
_WAVELET_HALF_S = 1.0
_SMOOTHING_S = 0.1
_HIGH_MAD, _LOW_MAD = 4.0, 2.0
_DURATION_S = (0.3, 3.0)
_HIGH_HELD_S = _DURATION_S[0] / 1.3  # as in the authors' toolbox; the paper gives no time


class Spectrum(NamedTuple):
    """One value a channel."""

    power: np.ndarray  # mean over the sigma band, µV²/Hz
    ratio: np.ndarray  # that, over the mean of the two flanking bands
    frequency_hz: np.ndarray


def wavelet_filter(signal: PreparedSignal) -> np.ndarray:
    """Coefficients of a second-order frequency B-spline wavelet, with half its gain at 10 and 16 Hz."""
    half = round(_WAVELET_HALF_S * signal.rate_hz)
    times_s = np.arange(-half, half + 1) / signal.rate_hz
    low_hz, high_hz = SIGMA_HZ
    return wavelet_transform(signal, np.sinc((high_hz - low_hz) * times_s) ** 2, (low_hz + high_hz) / 2)


def find_spindles(signal: PreparedSignal, parts: Sequence[np.ndarray]) -> np.ndarray:
    """One region's, in time order. Each part of the night, given as a mask, has thresholds of its own."""
    rate_hz = signal.rate_hz
    power = moving_mean(np.abs(wavelet_filter(signal)) ** 2, _SMOOTHING_S, rate_hz)
    found = [np.empty((0, 2))]
    for part in filter(np.any, parts):
        median, deviation = np.median(power[part]), stats.median_abs_deviation(power[part])
        high = long_runs(power > median + _HIGH_MAD * deviation, round(_HIGH_HELD_S * rate_hz))
        over = two_threshold_runs(power > median + _LOW_MAD * deviation, high)
        bursts_s = lasting(over / rate_hz, *_DURATION_S)
        found.append(bursts_s[lies_within(bursts_s, part, rate_hz)])
    bursts_s = np.sort(np.concatenate(found), axis=0)
    ratios = [
        spindle_spectrum(signal.samples_uv[start:end, None], rate_hz).ratio[0]
        for start, end in np.round(bursts_s * rate_hz).astype(int)
    ]
    return bursts_s[np.array(ratios) > INVOLVED_RATIO]


def spindle_spectrum(segment_uv: np.ndarray, rate_hz: float) -> Spectrum:
    """From a Hamming periodogram of the whole spindle (samples x channels), on a 0.1 Hz grid."""
    length = len(segment_uv)
    window = dsp.get_window("hamming", length)
    waves = np.exp(-2j * np.pi * np.outer(_FREQUENCIES_HZ, np.arange(length) / rate_hz)) * window
    density = np.abs(waves @ dsp.detrend(segment_uv, axis=0)) ** 2 * (2 / (rate_hz * (window**2).sum()))
    power = density[_IN_SIGMA].mean(axis=0)
    with np.errstate(invalid="ignore"):
        ratio = power / density[~_IN_SIGMA].mean(axis=0)
    return Spectrum(power, ratio, _FREQUENCIES_HZ[_IN_SIGMA][density[_IN_SIGMA].argmax(axis=0)])
