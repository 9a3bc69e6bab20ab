"""One channel made ready for zero-phase analysis, and the stretches of time within it."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy import signal as dsp

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.errors import InputError
from rtspindle.intervals import runs
from rtspindle.scoring.bridging import bridge

DETECTION_RATE_HZ = 100.0
LOWEST_RATE_HZ = 40.0
NREM = ("N2", "N3")
_FLAT_S = 1.0
_PASSED_SHARE_OF_RATE = 0.45  # anti-alias filters leave little above this
_HAMMING_TRANSITION = 3.3  # a Hamming FIR filter's transition band, times its length


class PreparedSignal(NamedTuple):
    samples_uv: np.ndarray  # finite everywhere: a straight line runs through each gap
    rate_hz: float
    usable: np.ndarray  # False in flat stretches, and in gaps too long to bridge
    recorded_rate_hz: float

    @property
    def highest_hz(self) -> float:
        return _PASSED_SHARE_OF_RATE * min(self.rate_hz, self.recorded_rate_hz)

    def in_stages(self, hypnogram: Hypnogram | None, stages: tuple[str, ...] = NREM) -> np.ndarray:
        """The usable samples in these stages, or all the usable ones where there is no hypnogram."""
        if hypnogram is None:
            return self.usable
        return self.usable & mask_of(hypnogram.intervals(*stages), len(self.usable), self.rate_hz)


def check_rate(rate_hz: float) -> None:
    if not LOWEST_RATE_HZ <= rate_hz < np.inf:
        raise InputError(
            f"{rate_hz:g} Hz is too slow for spindles. Use EEG sampled at {LOWEST_RATE_HZ:g} Hz or more."
        )


def prepare(samples_uv: np.ndarray, rate_hz: float, target_hz: float = DETECTION_RATE_HZ) -> PreparedSignal:
    """Resample, so that no result depends on the amplifier's rate."""
    check_rate(rate_hz)
    samples = bridge(samples_uv, rate_hz)
    usable = np.isfinite(samples)
    usable[:-1] &= ~long_runs(samples[1:] == samples[:-1], round(_FLAT_S * rate_hz))
    if usable.sum() < 2:
        samples[:] = 0.0
        usable[:] = False
    elif not usable.all():
        samples[~usable] = np.interp(np.flatnonzero(~usable), np.flatnonzero(usable), samples[usable])
    ratio = Fraction(target_hz / rate_hz).limit_denominator(1000)
    if len(samples) == 0:
        return PreparedSignal(samples, target_hz, usable, rate_hz)
    resampled = dsp.resample_poly(samples - np.median(samples), ratio.numerator, ratio.denominator)
    # The ratio is rounded, so the true new rate is kept: times must not drift over a night.
    new_rate_hz = rate_hz * float(ratio)
    lost = mask_of(runs(~usable) / rate_hz, len(resampled), new_rate_hz)
    return PreparedSignal(resampled, new_rate_hz, ~lost, rate_hz)


def band_pass(signal: PreparedSignal, low_hz: float, high_hz: float) -> np.ndarray:
    """A zero-phase Hamming FIR filter whose transition bands are 1 Hz wide."""
    taps = round(_HAMMING_TRANSITION * signal.rate_hz) | 1
    kernel = dsp.firwin(taps, [low_hz, high_hz], pass_zero=False, fs=signal.rate_hz)
    return dsp.oaconvolve(signal.samples_uv, kernel, mode="same")


def wavelet_transform(signal: PreparedSignal, envelope: np.ndarray, centre_hz: float) -> np.ndarray:
    """Complex coefficients, scaled so that a sine at the centre frequency keeps its amplitude."""
    times_s = (np.arange(len(envelope)) - len(envelope) // 2) / signal.rate_hz
    wavelet = 2 * envelope / envelope.sum() * np.exp(2j * np.pi * centre_hz * times_s)
    return dsp.oaconvolve(signal.samples_uv, wavelet, mode="same")


def moving_mean(values: np.ndarray, window_s: float, rate_hz: float) -> np.ndarray:
    length = round(window_s * rate_hz)
    mean = ndimage.uniform_filter1d(values, length)
    if length % 2 == 0:  # an even window lags by half a sample, unless averaged with the next
        mean[:-1] = (mean[:-1] + mean[1:]) / 2
    return mean


def mask_of(intervals_s: np.ndarray, length: int, rate_hz: float) -> np.ndarray:
    mask = np.zeros(length, dtype=bool)
    for start, end in np.clip(np.round(intervals_s * rate_hz), 0, length).astype(int):
        mask[start:end] = True
    return mask


def lies_within(intervals_s: np.ndarray, mask: np.ndarray, rate_hz: float) -> np.ndarray:
    """Which intervals fall wholly inside one stretch of True."""
    return inside(np.round(intervals_s * rate_hz), runs(mask))


def inside(intervals: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Which intervals fall wholly inside one of these sorted, disjoint stretches."""
    starts, ends = np.vstack([[-np.inf, -np.inf], stretches]).T
    return intervals[:, 1] <= ends[np.searchsorted(starts, intervals[:, 0], side="right") - 1]


def lasting(intervals_s: np.ndarray, shortest_s: float, longest_s: float) -> np.ndarray:
    durations_s = np.round(intervals_s[:, 1] - intervals_s[:, 0], 6)
    return intervals_s[(durations_s >= shortest_s) & (durations_s <= longest_s)]


def two_threshold_runs(over_low: np.ndarray, over_high: np.ndarray) -> np.ndarray:
    """The stretches over the low threshold that reach the high one."""
    stretches = runs(over_low)
    high = np.flatnonzero(over_high)
    return stretches[np.searchsorted(high, stretches[:, 1]) > np.searchsorted(high, stretches[:, 0])]


def overlap_counts(intervals_s: np.ndarray, others_s: np.ndarray) -> np.ndarray:
    """How many of the others each interval overlaps. Neither set need be sorted or disjoint."""
    begun = np.searchsorted(np.sort(others_s[:, 0]), intervals_s[:, 1], side="left")
    ended = np.searchsorted(np.sort(others_s[:, 1]), intervals_s[:, 0], side="right")
    return np.maximum(begun - ended, 0)


def long_runs(mask: np.ndarray, shortest: int) -> np.ndarray:
    stretches = runs(mask)
    return mask_of(stretches[stretches[:, 1] - stretches[:, 0] >= shortest], len(mask), 1.0)
