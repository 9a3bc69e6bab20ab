"""The phase that a trial really met: the Hilbert phase of the recording, filtered both ways.

Phases are in degrees, on the signal as positive up: 0 is the positive peak, -90 the rising crossing and
180 the trough. A wave is a complex number, whose angle is its phase and whose length its amplitude in µV.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.signal import butter, hilbert, sosfiltfilt

from rtspindle.scoring.averages import SIGMA_BAND_HZ
from rtspindle.scoring.reduced import Reduced

SLOW_BAND_HZ = (0.5, 2.0)
WIDE_BAND_HZ = (0.5, 4.0)  # as TWave's authors score
SPINDLE_BAND_HZ = SIGMA_BAND_HZ
_EDGE_CYCLES = 1.0  # of the band's lowest frequency. Nearer to missing signal than this, there is no phase
_LONGEST_BRIDGED_S = 0.25
_PIECE_S = 1800.0


class Circular(NamedTuple):
    """NaN where there is no angle."""

    mean_deg: float
    sd_deg: float  # sqrt(-2 ln R)
    trials: int


def analytic(samples_uv: np.ndarray, rate_hz: float, band_hz: tuple[float, float]) -> np.ndarray:
    """The wave at each sample. Short runs of NaN are bridged. It is NaN near longer ones and the ends."""
    edge, present = math.ceil(_EDGE_CYCLES / band_hz[0] * rate_hz), np.isfinite(samples_uv)
    if present.sum() <= max(2 * edge, 30):
        return np.full(len(samples_uv), np.nan, complex)
    steps = np.flatnonzero(present)
    bridged = np.interp(np.arange(len(samples_uv)), steps, samples_uv[steps])
    filtered = sosfiltfilt(butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"), bridged)
    waves = hilbert(filtered, fft.next_fast_len(len(filtered)))[: len(filtered)]
    waves[: steps[0] + edge] = waves[steps[-1] + 1 - edge :] = np.nan
    for hole in np.flatnonzero(np.diff(steps) > _LONGEST_BRIDGED_S * rate_hz + 1):
        waves[max(steps[hole] + 1 - edge, 0) : steps[hole + 1] + edge] = np.nan
    return waves


def between_samples(waves: np.ndarray, rate_hz: float, moments_s: ArrayLike) -> np.ndarray:
    """The wave turns evenly between samples: a spindle has as few as four of them to a cycle."""
    places = np.asarray(moments_s, float) * rate_hz
    before = np.clip(places, 0, len(waves) - 2).astype(int)
    first, second, share = waves[before], waves[before + 1], places - before
    turned = np.angle(first) + share * np.angle(second * first.conj())
    found = (abs(first) + share * (abs(second) - abs(first))) * np.exp(1j * turned)
    return np.where((share >= 0) & (share <= 1), found, np.nan)


def waves_at(
    signal: Reduced,
    moments_s: ArrayLike,
    band_hz: tuple[float, float] = SLOW_BAND_HZ,
    *,
    inverted: bool = False,
) -> np.ndarray:
    """The wave at each moment, or NaN. `inverted` says that the channel was wired upside down."""
    moments_s = np.asarray(moments_s, float)
    found = np.full(moments_s.shape, np.nan, complex)
    for piece in signal.pieces(_PIECE_S):
        within_s = moments_s - piece.start_s
        own = (piece.own_s[0] <= within_s) & (within_s < piece.own_s[1])
        if own.any() and len(piece.samples_uv) > 1:
            waves = analytic(np.asarray(piece.samples_uv, float), signal.rate_hz, band_hz)
            found[own] = between_samples(waves, signal.rate_hz, within_s[own])
    return -found if inverted else found


def phases_deg(waves: ArrayLike) -> np.ndarray:
    return np.degrees(np.angle(np.asarray(waves, complex)))


def errors_deg(angles_deg: ArrayLike, target_deg: float) -> np.ndarray:
    """From -180 to 180. A positive error is late."""
    return (np.asarray(angles_deg, float) - target_deg + 180) % 360 - 180


def circular(angles_deg: ArrayLike) -> Circular:
    """The mean and standard deviation of those that are not NaN."""
    angles = np.radians(np.asarray(angles_deg, float))
    angles = angles[np.isfinite(angles)]
    if not len(angles):
        return Circular(math.nan, math.nan, 0)
    resultant = np.exp(1j * angles).mean()
    spread = math.sqrt(2 * math.log(1 / min(max(abs(resultant), 1e-12), 1.0)))
    return Circular(math.degrees(np.angle(resultant)), math.degrees(spread), len(angles))
