"""The EEG and its sigma power around chosen moments. Every filter here is zero-phase."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy.signal import butter, hilbert, sosfiltfilt

from rtspindle.scoring.figures import Average, Curve
from rtspindle.scoring.reduced import Reduced
from rtspindle.scoring.uncertainty import t_quantile

EEG_BAND_HZ = (0.3, 30.0)
SIGMA_BAND_HZ = (11.0, 16.0)
WINDOW_S = (-2.0, 4.0)
SETTLING_S = 2.0
ARTEFACT_UV = 500.0
FEWEST_TRIALS = 3


@cache
def _band_pass(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    return butter(2, (band_hz[0], min(band_hz[1], 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")


def excerpt(signal: Reduced, start_s: float, length_s: float) -> tuple[np.ndarray, np.ndarray]:
    """A stretch's EEG and its analytic sigma signal, both NaN where samples are missing."""
    raw = signal.cut(start_s - SETTLING_S, length_s + 2 * SETTLING_S)
    present = np.isfinite(raw)
    steps = np.arange(len(raw))
    bridged = np.interp(steps, steps[present], raw[present]) if present.any() else np.zeros(len(raw))
    eeg = sosfiltfilt(_band_pass(EEG_BAND_HZ, signal.rate_hz), bridged, padtype="even", padlen=len(raw) - 1)
    sigma = hilbert(sosfiltfilt(_band_pass(SIGMA_BAND_HZ, signal.rate_hz), bridged))
    eeg[~present] = sigma[~present] = np.nan
    first = round(SETTLING_S * signal.rate_hz)
    kept = slice(first, first + round(length_s * signal.rate_hz))
    return eeg[kept], sigma[kept]


def locked_average(moments: Iterable[tuple[Reduced, float]], rate_hz: float) -> Average | None:
    """The mean over the trials whose window is whole, not flat and free of large artefacts."""
    length_s = WINDOW_S[1] - WINDOW_S[0]
    sums, squares = np.zeros((2, 2, round(length_s * rate_hz)))
    trials = 0
    for signal, time_s in moments:
        eeg, sigma = excerpt(signal, time_s + WINDOW_S[0], length_s)
        if 0.01 < np.abs(eeg).max() < ARTEFACT_UV:
            trial = np.array([eeg, np.abs(sigma) ** 2 / 2])
            sums += trial
            squares += trial**2
            trials += 1
    if trials < FEWEST_TRIALS:
        return None
    means = sums / trials
    margins = t_quantile(trials) * np.sqrt(np.maximum(squares / trials - means**2, 0) / (trials - 1))
    eeg_uv, power_uv2 = (
        Curve(mean.round(2).tolist(), margin.round(2).tolist())
        for mean, margin in zip(means, margins, strict=True)
    )
    return Average(trials, WINDOW_S[0], 1 / rate_hz, eeg_uv, power_uv2)
