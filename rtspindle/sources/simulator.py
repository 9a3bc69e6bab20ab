"""Seeded N2 or N3 with known spindles, for the demo and for tests. It is no evidence of accuracy."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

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
_WAVE_PERIOD_S, _WAVE_UV = 1.15, 55.0  # of N3's slow waves: the typical period, and height from zero to peak
_DOWN_SHARE = 0.42  # of a wave. Its trough is that much shorter and deeper than its peak
_DOWN_STATE_HUSH = 0.4  # how much of the faster background a large wave's down-state silences
_DEEP_SPINDLE_SHARE = 0.5


class Simulation(NamedTuple):
    samples_uv: np.ndarray  # samples x channels
    spindles: np.ndarray  # n x 2: start and end in seconds, the same on every channel


def simulate(
    seconds: float,
    rate_hz: float = 250.0,
    channels: int = 1,
    seed: int = 0,
    stage: Literal["N2", "N3"] = "N2",
) -> Simulation:
    """1/f background, slow oscillations and chirping spindles, with a rare movement and burst of alpha.

    Each channel has a background of its own. A seed gives the same spindles at any rate or length.
    In N3, slow waves follow each other without a break, and fewer spindles start on their up-states.
    """
    count = round(seconds * rate_hz)
    timing, slow, arousal, noise = (np.random.default_rng([seed, part]) for part in range(4))
    shared = np.zeros(count)
    arousals = list(_times(arousal, seconds, _UNDISTURBED_S, 60.0, _MEAN_DISTURBANCE_INTERVAL_S))
    for start_s in arousals:
        _add(shared, _arousal(noise, rate_hz), start_s, rate_hz)
    if stage == "N3":
        waves_uv, rises_s = _slow_waves(slow, count, rate_hz)
        shared += waves_uv
    else:
        for start_s in _times(slow, seconds, 0.0, 1.5, 5.0):
            _add(shared, _slow_oscillation(slow, rate_hz), start_s, rate_hz)

    spindles = []
    for start_s in _times(timing, seconds, 0.0, _REFRACTORY_S + _SPINDLE_DURATION_S[1], _MEAN_WAIT_S):
        duration_s = timing.uniform(*_SPINDLE_DURATION_S)
        wave = _spindle(timing, duration_s, rate_hz)
        if stage == "N3":
            if timing.random() > _DEEP_SPINDLE_SHARE:
                continue
            start_s = float(rises_s[np.abs(rises_s - start_s).argmin()])
        awake = any(-duration_s < start_s - moved_s < _AROUSAL_S + 5 for moved_s in arousals)
        if not awake and start_s + duration_s <= seconds:
            _add(shared, wave, start_s, rate_hz)
            spindles.append((start_s, start_s + duration_s))

    samples_uv = np.empty((count, channels))
    for channel in range(channels):
        background = _background(noise, count, rate_hz)
        samples_uv[:, channel] = shared + (
            _hushed(background, waves_uv, rate_hz) if stage == "N3" else background
        )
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


def _slow_waves(rng: np.random.Generator, count: int, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Waves that wax and wane, each a trough and then a peak, and when each rises past 0."""
    waves_uv, rises_s, start_s, swell = np.zeros(count), [], 0.0, 0.0
    while start_s < count / rate_hz + 2 * _WAVE_PERIOD_S:
        swell = 0.5 * swell + rng.normal(0, 0.4)
        period_s = _WAVE_PERIOD_S * np.exp(0.15 * swell + rng.normal(0, 0.17))
        share = np.arange(round(period_s * rate_hz)) / rate_hz / period_s
        depth = np.where(share < _DOWN_SHARE, (1 - _DOWN_SHARE) / _DOWN_SHARE, 1.0)
        turn = np.interp(share, [0, _DOWN_SHARE, 1], [np.pi, 2 * np.pi, 3 * np.pi])
        _add(waves_uv, _WAVE_UV * np.exp(min(swell, 0.7)) * depth * np.sin(turn), start_s, rate_hz)
        rises_s.append(start_s + _DOWN_SHARE * period_s)
        start_s += period_s
    return waves_uv, np.array(rises_s)


def _hushed(background: np.ndarray, waves_uv: np.ndarray, rate_hz: float) -> np.ndarray:
    """The cortex falls silent in a down-state, and is busiest in an up-state."""
    window = np.hanning(round(0.1 * rate_hz) | 1)
    fast = background - np.convolve(background, window / window.sum())[len(window) // 2 :][: len(background)]
    return background + _DOWN_STATE_HUSH * np.tanh(waves_uv / _WAVE_UV) * fast


def _arousal(rng: np.random.Generator, rate_hz: float) -> np.ndarray:
    """A movement (an electrode's swing, and muscle), then waking alpha."""
    time_s = np.arange(round(_AROUSAL_S * rate_hz)) / rate_hz
    moving = np.exp(-(((time_s - 1.0) / 0.5) ** 2))
    swing = 220.0 * np.sin(2 * np.pi * 0.6 * time_s)
    muscle = 35.0 * rng.standard_normal(len(time_s))
    alpha = 20.0 * np.sin(2 * np.pi * rng.uniform(9.0, 10.0) * time_s) * np.sin(np.pi * time_s / _AROUSAL_S)
    return moving * (swing + muscle) + alpha
