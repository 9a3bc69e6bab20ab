"""Seeded N2-like EEG with known spindles, for the demo and for tests. It is no evidence of accuracy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_BACKGROUND_RMS_UV = 16.0
_SPINDLE_PEAK_TO_PEAK_UV = (25.0, 60.0)
_SPINDLE_DURATION_S = (0.7, 1.8)
_REFRACTORY_S = 2.5
_MEAN_WAIT_S = 5.0
# Nothing disturbs the sleeper at first, so that a short simulation is plain sleep.
_UNDISTURBED_S = 150.0
_MEAN_DISTURBANCE_INTERVAL_S = 240.0
_AROUSAL_S = 7.0


class Simulation(NamedTuple):
    samples_uv: np.ndarray  # samples x channels
    spindles: np.ndarray  # n x 2: start and end in seconds, the same on every channel


def simulate(seconds: float, rate_hz: float = 250.0, channels: int = 1, seed: int = 0) -> Simulation:
    """1/f background, slow oscillations and chirping spindles, with a rare movement and burst of alpha.

    Each channel has a background of its own. A seed gives the same spindles at any rate or length.
    """
    count = round(seconds * rate_hz)
    timing, slow, arousal, noise = (np.random.default_rng([seed, part]) for part in range(4))
    shared = np.zeros(count)
    arousals = list(_times(arousal, seconds, _UNDISTURBED_S, 60.0, _MEAN_DISTURBANCE_INTERVAL_S))
    for start_s in arousals:
        _add(shared, _arousal(noise, rate_hz), start_s, rate_hz)
    for start_s in _times(slow, seconds, 0.0, 1.5, 5.0):
        _add(shared, _slow_oscillation(slow, rate_hz), start_s, rate_hz)

    spindles = []
    for start_s in _times(timing, seconds, 0.0, _REFRACTORY_S + _SPINDLE_DURATION_S[1], _MEAN_WAIT_S):
        duration_s = timing.uniform(*_SPINDLE_DURATION_S)
        wave = _spindle(timing, duration_s, rate_hz)
        awake = any(-duration_s < start_s - moved_s < _AROUSAL_S + 5 for moved_s in arousals)
        if not awake and start_s + duration_s <= seconds:
            _add(shared, wave, start_s, rate_hz)
            spindles.append((start_s, start_s + duration_s))

    samples_uv = np.empty((count, channels))
    for channel in range(channels):
        samples_uv[:, channel] = shared + _background(noise, count, rate_hz)
    return Simulation(samples_uv, np.array(spindles).reshape(-1, 2))


def _times(
    rng: np.random.Generator, until_s: float, from_s: float, least_s: float, mean_wait_s: float
) -> Iterator[float]:
    time_s = from_s + rng.gamma(2.0, mean_wait_s / 2)
    while time_s < until_s:
        yield time_s
        time_s += least_s + rng.gamma(2.0, mean_wait_s / 2)


def _add(signal: np.ndarray, wave: np.ndarray, start_s: float, rate_hz: float) -> None:
    target = signal[round(start_s * rate_hz) :][: len(wave)]
    target += wave[: len(target)]


def _amplitude_spectrum(frequency_hz: np.ndarray) -> np.ndarray:
    """Central N2 EEG: 1/f with a theta shoulder, steeper above sigma, behind a 0.4 Hz high-pass."""
    high_pass = frequency_hz**2 / (frequency_hz**2 + 0.4**2)
    slope = (1 + (frequency_hz / 0.8) ** 2) ** -0.4
    theta = 1 + 0.35 * np.exp(-(((frequency_hz - 6) / 2.5) ** 2))
    fall = (1 + (frequency_hz / 14) ** 4) ** -0.25
    return high_pass * slope * theta * fall


def _background(rng: np.random.Generator, count: int, rate_hz: float) -> np.ndarray:
    length = 1 << max(count - 1, round(20 * rate_hz)).bit_length()
    shape = _amplitude_spectrum(np.fft.rfftfreq(length, 1 / rate_hz))
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * shape, length)
    return noise[:count] * (_BACKGROUND_RMS_UV / noise.std())


def _spindle(rng: np.random.Generator, duration_s: float, rate_hz: float) -> np.ndarray:
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    start_hz, chirp_hz_per_s = rng.uniform(12.5, 14.2), rng.uniform(-0.9, 0.1)
    phase = 2 * np.pi * (start_hz * time_s + chirp_hz_per_s * time_s**2 / 2 + rng.uniform())
    envelope = np.abs(np.sin(np.pi * time_s / duration_s)) ** 0.8
    return rng.uniform(*_SPINDLE_PEAK_TO_PEAK_UV) / 2 * envelope * np.sin(phase)


def _slow_oscillation(rng: np.random.Generator, rate_hz: float) -> np.ndarray:
    """A trough and then a peak. The largest pass for K-complexes."""
    cycles = np.linspace(-1, 1, round(2 * rate_hz / rng.uniform(0.7, 1.2)))
    return rng.uniform(25.0, 65.0) * np.sin(2 * np.pi * cycles) * np.cos(np.pi * cycles / 2) ** 2


def _arousal(rng: np.random.Generator, rate_hz: float) -> np.ndarray:
    """A movement (an electrode's swing, and muscle), then waking alpha."""
    time_s = np.arange(round(_AROUSAL_S * rate_hz)) / rate_hz
    moving = np.exp(-(((time_s - 1.0) / 0.5) ** 2))
    swing = 220.0 * np.sin(2 * np.pi * 0.6 * time_s)
    muscle = 35.0 * rng.standard_normal(len(time_s))
    alpha = 20.0 * np.sin(2 * np.pi * rng.uniform(9.0, 10.0) * time_s) * np.sin(np.pi * time_s / _AROUSAL_S)
    return moving * (swing + muscle) + alpha
