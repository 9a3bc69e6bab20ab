"""The multitaper spectrogram: 1 s windows every 50 ms, three Slepian tapers of half-bandwidth 2 Hz."""

import numpy as np
from scipy import fft
from scipy.signal.windows import dpss

from rtspindle.scoring.offline.signals import PreparedSignal

WINDOW = 100  # samples at the detection rate
STEP = 5
RESOLUTION_HZ = 4.0
_FFT_POINTS = 1024
_TAPERS = dpss(WINDOW, NW=2, Kmax=3, sym=False).astype(np.float32)


def spectrogram(
    signal: PreparedSignal, centres: np.ndarray, band_hz: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and power in µV²/Hz (windows x frequencies) for the windows around these samples."""
    frequencies_hz = fft.rfftfreq(_FFT_POINTS, 1 / signal.rate_hz)
    band = slice(*np.searchsorted(frequencies_hz, band_hz))
    windows = signal.samples_uv.take(centres[:, None] + np.arange(WINDOW) - WINDOW // 2, mode="clip")
    windows = (windows - windows.mean(axis=1, keepdims=True)).astype(np.float32)
    spectra = fft.rfft(windows[:, None] * _TAPERS, _FFT_POINTS)[..., band]
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    return frequencies_hz[band], power * (2 / signal.rate_hz)
