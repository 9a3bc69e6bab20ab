"""Iterative artefact rejection (Dimitrov 2021, "PSG data processing")."""

import numpy as np
from scipy import fft, interpolate
from scipy import signal as dsp

from rtspindle.intervals import runs
from rtspindle.scoring.offline.signals import PreparedSignal, mask_of, moving_mean, prepare

_HIGH_PASSES_HZ = (35.0, 2.0)
_HIGHEST_RATE_HZ = 256.0
_SMOOTHING_S = 2.0
_KNOTS = 300
_CLOSEST_KNOTS_S = 60.0  # closer knots would follow an artefact and so hide it
_LIMIT_SD = 4.0
_MARGIN_S = 3.0


def without_artefacts(samples_uv: np.ndarray, rate_hz: float) -> PreparedSignal:
    """The signal at the detection rate, unusable wherever it holds high-frequency or broadband noise."""
    signal = prepare(samples_uv, rate_hz)
    wide = prepare(samples_uv, rate_hz, min(rate_hz, _HIGHEST_RATE_HZ))
    if wide.usable.sum() < 2 * _SMOOTHING_S * wide.rate_hz:
        return signal
    noisy = np.zeros_like(wide.usable)
    for cutoff_hz in _HIGH_PASSES_HZ:
        if cutoff_hz < wide.highest_hz:
            noisy |= _outliers(_detrended(_log_envelope(wide, cutoff_hz), wide), wide.usable)
    noisy_s = runs(noisy) / wide.rate_hz
    return signal._replace(usable=signal.usable & ~mask_of(noisy_s, len(signal.usable), signal.rate_hz))


def less_margins_s(mask: np.ndarray, rate_hz: float) -> np.ndarray:
    """The mask's stretches, less 3 s at each end."""
    stretches_s = runs(mask) / rate_hz + np.array([_MARGIN_S, -_MARGIN_S])
    return stretches_s[stretches_s[:, 1] > stretches_s[:, 0]]


def _log_envelope(signal: PreparedSignal, cutoff_hz: float) -> np.ndarray:
    high_pass = dsp.butter(8, cutoff_hz, "highpass", fs=signal.rate_hz, output="sos")
    filtered = dsp.sosfiltfilt(high_pass, signal.samples_uv)
    envelope = np.abs(dsp.hilbert(filtered, fft.next_fast_len(len(filtered)))[: len(filtered)])
    logarithm = np.log(np.maximum(envelope, 1e-12))
    logarithm[~signal.usable] = np.median(logarithm[signal.usable])
    return moving_mean(logarithm, _SMOOTHING_S, signal.rate_hz)


def _detrended(values: np.ndarray, signal: PreparedSignal) -> np.ndarray:
    times_s = np.arange(len(values)) / signal.rate_hz
    step = round(signal.rate_hz / 2)  # the values are smooth, so two a second fix the spline
    knots = np.linspace(0, times_s[-1], int(np.clip(times_s[-1] / _CLOSEST_KNOTS_S, 2, _KNOTS)))
    spline = interpolate.make_lsq_spline(times_s[::step], values[::step], np.pad(knots, 3, mode="edge"))
    return values - spline(times_s)


def _outliers(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    kept = values[usable]
    while (outside := np.abs(kept - kept.mean()) > _LIMIT_SD * kept.std()).any():
        kept = kept[~outside]
    return usable & ((values < kept.min()) | (values > kept.max()))
