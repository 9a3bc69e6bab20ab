"""The frequency of a spindle that is still under way."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rtspindle.config.spindles import SIGMA_HZ

BEFORE_ONSET_S = 0.5  # of the signal before its detection. This and the window were chosen on DREAMS
_GRID_HZ = np.arange(SIGMA_HZ[0], SIGMA_HZ[1] + 0.01, 0.05).round(2)


@lru_cache(maxsize=4)
def _waves(length: int, rate_hz: float) -> NDArray[np.complex128]:
    """A periodogram's rows, under a window that rises to the newest sample and with a parabola taken out."""
    weights = np.sin(np.linspace(0, np.pi / 2, length))
    waves = np.exp(-2j * np.pi * np.outer(_GRID_HZ, np.arange(length) / rate_hz)) * weights
    trends = np.vander(np.linspace(-1, 1, length), 3)
    fit = np.linalg.solve((trends.T * weights) @ trends, trends.T * weights)
    return waves - (waves @ trends) @ fit


class FrequencyMeter:
    """Keeps what it needs of one channel, so that the size of the chunks changes nothing."""

    def __init__(self, rate_hz: float, window_s: float) -> None:
        self._rate_hz, self._length = rate_hz, round(window_s * rate_hz)
        self._waves = _waves(self._length, rate_hz)
        self.forget()

    def forget(self) -> None:
        self._samples_uv, self._newest_s = np.full(self._length, np.nan), 0.0

    def add(self, samples_uv: NDArray, newest_s: float) -> None:
        self._samples_uv = np.concatenate([self._samples_uv[-self._length :], samples_uv])
        self._newest_s = newest_s

    def frequency_hz(self, time_s: float) -> float:
        """Over the window that ends at a sample of the latest chunk."""
        end = len(self._samples_uv) - round((self._newest_s - time_s) * self._rate_hz)
        window_uv = self._samples_uv[end - self._length : end]
        known = np.flatnonzero(np.isfinite(window_uv))
        if not len(known):
            return np.nan
        filled_uv = np.interp(np.arange(self._length), known, window_uv[known])
        return float(_GRID_HZ[np.abs(np.einsum("ft,t->f", self._waves, filled_uv)).argmax()])
