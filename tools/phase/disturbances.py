"""Artefacts in the slow wave's own band, simulated or recorded, in µV."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import signal

from rtspindle.intervals import contains
from rtspindle.scoring import phase
from tools.training.artefacts import Lead
from tools.training.corpus import Person

_SMALLEST_SWING_UV, _CUT_S = 40.0, 3.0  # of a recorded movement. The first is a typical slow wave's height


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


def recorded_movements(people: list[Person], sleeper: str) -> list[Lead]:
    """What swung as widely as a slow wave while this sleeper was scored awake."""
    cuts = []
    for person in people:
        if (person.sleeper, person.group) == (sleeper, "staged"):
            samples_uv, half = person.channels[0], round(_CUT_S / 2 * person.rate_hz)
            sizes_uv = np.nan_to_num(abs(phase.analytic(samples_uv, person.rate_hz, phase.SLOW_BAND_HZ)))
            peaks, _ = signal.find_peaks(sizes_uv, _SMALLEST_SWING_UV, distance=2 * half)
            times_s = peaks / person.rate_hz
            is_clear_of_joins = abs(times_s % 30 - 15) < 15 - _CUT_S
            for peak in peaks[contains(person.hypnogram.intervals("W"), times_s) & is_clear_of_joins]:
                cuts.append(Lead(person.rate_hz, signal.detrend(samples_uv[peak - half : peak + half])))
    return cuts


def _simulated_movement(rate_hz: float, rng: Generator) -> np.ndarray:
    """An electrode's swing of one to three seconds, with a burst of muscle."""
    time_s = np.arange(round(rng.uniform(1, 3) * rate_hz)) / rate_hz
    swing = rng.uniform(60, 250) * np.sin(2 * np.pi * (rng.uniform(0.4, 1.5) * time_s + rng.random()))
    muscle = rng.uniform(0.7, 3) * np.sqrt(rate_hz / 2) * np.diff(rng.standard_normal(len(time_s) + 1))
    return swing + muscle


def movements(
    count: int, rate_hz: float, rng: Generator, per_min: float = 1.0, recorded: Sequence[Lead] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Simulated, unless `recorded` ones are given to draw from. Also their starts and ends."""
    added, spans = np.zeros(count), []
    for first in _starts(count, rate_hz, rng, per_min):
        if recorded:
            cut = recorded[int(rng.integers(len(recorded)))]
            shape = signal.resample(cut.samples, round(len(cut.samples) / cut.rate_hz * rate_hz))
        else:
            shape = _simulated_movement(rate_hz, rng)
        shape = (shape * signal.windows.tukey(len(shape)))[: count - first]
        added[first : first + len(shape)] += shape
        spans.append((first / rate_hz, (first + len(shape)) / rate_hz))
    return added, np.array(spans).reshape(-1, 2)
