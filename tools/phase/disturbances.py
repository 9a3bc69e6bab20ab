"""Simulated artefacts in the slow wave's own band, in µV."""

import numpy as np
from numpy.random import Generator
from scipy import signal


def _starts(count: int, rate_hz: float, rng: Generator, per_min: float) -> np.ndarray:
    return np.flatnonzero(rng.random(count) < per_min / 60 / rate_hz)


def eye_movements(count: int, rate_hz: float, rng: Generator, peak_uv: float = 100.0) -> np.ndarray:
    """Blinks, and glances to and fro behind an amplifier's 0.3 Hz high-pass."""
    potential = np.zeros(count)
    for first in _starts(count, rate_hz, rng, 20.0):
        is_blink = rng.random() < 0.4
        held = round((rng.uniform(0.1, 0.25) if is_blink else rng.uniform(0.2, 2.0)) * rate_hz)
        edge = np.hanning(round((0.25 if is_blink else rng.uniform(0.06, 0.3)) * rate_hz) + 2)
        shape = np.convolve(np.ones(held), edge / edge.sum())[: count - first]
        potential[first : first + len(shape)] += rng.choice([-1, 1]) * rng.uniform(0.4, 1.2) * peak_uv * shape
    return signal.sosfilt(signal.butter(1, 0.3, "highpass", fs=rate_hz, output="sos"), potential)


def movements(
    count: int, rate_hz: float, rng: Generator, per_min: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """An electrode's swing of one to three seconds with a burst of muscle, and their starts and ends."""
    added, spans = np.zeros(count), []
    for first in _starts(count, rate_hz, rng, per_min):
        time_s = np.arange(min(round(rng.uniform(1, 3) * rate_hz), count - first)) / rate_hz
        swing = rng.uniform(60, 250) * np.sin(2 * np.pi * (rng.uniform(0.4, 1.5) * time_s + rng.random()))
        muscle = rng.uniform(0.7, 3) * np.sqrt(rate_hz / 2) * np.diff(rng.standard_normal(len(time_s) + 1))
        added[first : first + len(time_s)] += (swing + muscle) * signal.windows.tukey(len(time_s))
        spans.append((first / rate_hz, (first + len(time_s)) / rate_hz))
    return added, np.array(spans).reshape(-1, 2)
