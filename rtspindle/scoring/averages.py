"""The EEG and its sigma power around chosen moments. Every filter here is zero-phase."""

from collections.abc import Iterable
from functools import cache
from itertools import islice

import numpy as np
from scipy.signal import butter, hilbert, sosfiltfilt

from rtspindle.scoring.figures import Average, Curve
from rtspindle.scoring.reduced import Reduced
from rtspindle.scoring.uncertainty import t_quantile

EEG_BAND_HZ = (0.3, 30.0)
SIGMA_BAND_HZ = (11.0, 16.0)
WINDOW_S = (-2.0, 4.0)
SETTLING_S = 2.0
FLAT_UV, ARTEFACT_UV = 0.01, 500.0
FEWEST_TRIALS = 3
_TRIALS_AT_ONCE = 50


@cache
def _band_pass(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    return butter(2, (band_hz[0], min(band_hz[1], 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")


def _excerpts(
    cuts: Iterable[tuple[Reduced, float]], length_s: float, rate_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    raw = np.array([signal.cut(start_s - SETTLING_S, length_s + 2 * SETTLING_S) for signal, start_s in cuts])
    present, steps = np.isfinite(raw), np.arange(raw.shape[1])
    for row, known in zip(raw, present, strict=True):
        if not known.all():
            row[:] = np.interp(steps, steps[known], row[known]) if known.any() else 0.0
    eeg = sosfiltfilt(_band_pass(EEG_BAND_HZ, rate_hz), raw, padtype="even", padlen=len(steps) - 1)
    sigma = hilbert(sosfiltfilt(_band_pass(SIGMA_BAND_HZ, rate_hz), raw))
    eeg[~present] = sigma[~present] = np.nan
    first = round(SETTLING_S * rate_hz)
    kept = slice(first, first + round(length_s * rate_hz))
    return eeg[:, kept], sigma[:, kept]


def excerpt(signal: Reduced, start_s: float, length_s: float) -> tuple[np.ndarray, np.ndarray]:
    """A stretch's EEG and its analytic sigma signal, both NaN where samples are missing."""
    eeg, sigma = _excerpts([(signal, start_s)], length_s, signal.rate_hz)
    return eeg[0], sigma[0]


def locked_average(
    moments: Iterable[tuple[Reduced, float]], rate_hz: float, train_s: float = 0.0
) -> Average | None:
    """The mean over the trials whose window is whole, not flat and free of large artefacts.

    The window is longer by `train_s`, the time from a train's first click to its last.
    """
    length_s = WINDOW_S[1] - WINDOW_S[0] + train_s
    sums, squares = np.zeros((2, 2, round(length_s * rate_hz)))
    trials, cuts = 0, ((signal, time_s + WINDOW_S[0]) for signal, time_s in moments)
    while batch := list(islice(cuts, _TRIALS_AT_ONCE)):
        eeg, sigma = _excerpts(batch, length_s, rate_hz)
        largest_uv = np.abs(eeg).max(axis=1)
        usable = (largest_uv > FLAT_UV) & (largest_uv < ARTEFACT_UV)
        curves = np.array([eeg[usable], np.abs(sigma[usable]) ** 2 / 2])
        sums += curves.sum(axis=1)
        squares += (curves**2).sum(axis=1)
        trials += int(usable.sum())
    if trials < FEWEST_TRIALS:
        return None
    means = sums / trials
    margins = t_quantile(trials) * np.sqrt(np.maximum(squares / trials - means**2, 0) / (trials - 1))
    eeg_uv, power_uv2 = (
        Curve(mean.round(2).tolist(), margin.round(2).tolist())
        for mean, margin in zip(means, margins, strict=True)
    )
    return Average(trials, WINDOW_S[0], 1 / rate_hz, eeg_uv, power_uv2)
