"""The complex-demodulation detector (Gomez-Pilar 2021, section 2.2)."""

import numpy as np
from scipy import signal as dsp

from rtspindle.scoring.offline.signals import (
    PreparedSignal,
    lasting,
    lies_within,
    moving_mean,
    two_threshold_runs,
)

FULL_BAND_HZ = (11.0, 16.0)
BANDS_BY_ELECTRODE_HZ = {"fz": (11.0, 13.5), "pz": (13.5, 16.0)}
_NORMALISING_WINDOW_S = 60.0
_PEAK_Z = 2.33  # the 99th percentile of a normal distribution
_EDGE_Z = 0.1
_DURATION_S = (0.5, 2.0)


def demodulate(signal: PreparedSignal, band_hz: tuple[float, float]) -> np.ndarray:
    """The amplitude in the band, in µV, without delay."""
    low_hz, high_hz = band_hz
    times_s = np.arange(len(signal.samples_uv)) / signal.rate_hz
    shifted = signal.samples_uv * np.exp(-1j * np.pi * (low_hz + high_hz) * times_s)
    low_pass = dsp.butter(4, (high_hz - low_hz) / 2, fs=signal.rate_hz, output="sos")
    return 2 * np.abs(dsp.sosfiltfilt(low_pass, shifted))


def find_spindles(
    signal: PreparedSignal, searched: np.ndarray, band_hz: tuple[float, float] = FULL_BAND_HZ
) -> np.ndarray:
    z = _sliding_z(demodulate(signal, band_hz), searched, signal.rate_hz)
    found_s = lasting(two_threshold_runs(z > _EDGE_Z, z > _PEAK_Z) / signal.rate_hz, *_DURATION_S)
    return found_s[lies_within(found_s, searched, signal.rate_hz)]


def _sliding_z(amplitude_uv: np.ndarray, searched: np.ndarray, rate_hz: float) -> np.ndarray:
    share, total, squares = (
        moving_mean(searched * amplitude_uv**power, _NORMALISING_WINDOW_S, rate_hz) for power in (0, 1, 2)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = total / share
        return (amplitude_uv - mean) / np.sqrt(squares / share - mean**2)
