"""Altered copies of a recording, as the engine sees them.

Gain and polarity are not varied here, since the onset network's inputs do not depend on them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from rtspindle.detection import sleep
from rtspindle.detection.detector import LOWEST_RATE_HZ, Detector
from rtspindle.detection.sweep import iterate_steps
from rtspindle.detection.weights import Weights
from tools.training.corpus import Person
from tools.training.weights import blank_weights

STRETCH = 0.1
_COLOUR_KNOTS_HZ = np.array([0.3, 1.0, 3.0, 7.0, 13.0, 22.0, 35.0])


@dataclass(frozen=True)
class Take:
    """One pass of one channel through the engine, one row a step."""

    person: Person
    times_s: np.ndarray  # on the clock of the unaltered recording
    usable: np.ndarray
    inputs: np.ndarray  # float16, to fit in memory
    sleep_times_s: np.ndarray
    sleep_inputs: np.ndarray


def alter(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Another spectral tilt and filter setting, and a second background with the same colour as the first."""
    length = fft.next_fast_len(len(samples), real=True)
    frequencies_hz = np.maximum(fft.rfftfreq(length, 1 / rate_hz), 1e-3)
    spectrum = fft.rfft((samples - samples.mean()).astype(np.float32), length)
    if rng.random() < 0.5:
        spectrum = spectrum + rng.uniform(0, 0.5) * _background(spectrum, frequencies_hz, rng)
    knots = np.log(_COLOUR_KNOTS_HZ / 13)
    colour = rng.normal(0, 0.15) * knots + rng.normal(0, [0.5, 0.3, 0.15, 0.08, 0, 0.1, 0.3])
    gains = np.exp(np.interp(np.log(frequencies_hz / 13), knots, colour))
    if rng.random() < 0.25:
        gains /= np.sqrt(1 + (frequencies_hz / rng.uniform(20, 35)) ** 12)
    return fft.irfft(spectrum * gains.astype(np.float32), length)[: len(samples)]


def _background(spectrum: np.ndarray, frequencies_hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Noise that follows the spectrum, but runs straight under the alpha and sigma peaks."""
    knots_hz = np.array([0.5, 1, 2, 4, 6, 18, 24])
    power = [np.median(abs(spectrum[abs(frequencies_hz / knot - 1) < 0.1])) for knot in knots_hz]
    amplitude = np.exp(np.interp(np.log(frequencies_hz), np.log(knots_hz), np.log(power)))
    amplitude /= 1 + (frequencies_hz / 35) ** 4
    return 0.85 * amplitude * rng.standard_normal(2 * len(spectrum)).view(np.complex128)


def make_take(
    person: Person, channel: int = 0, rng: np.random.Generator | None = None, weights: Weights | None = None
) -> Take:
    """The recording as it is, or with `rng` an altered copy."""
    samples, rate_hz, speed = person.channels[channel], person.rate_hz, 1.0
    if rng is not None:
        samples, speed = alter(samples, person.rate_hz, rng), np.exp(rng.uniform(-STRETCH, STRETCH))
    if rate_hz * speed < LOWEST_RATE_HZ:
        samples, rate_hz = signal.resample_poly(samples, 2, 1), 2 * rate_hz
    detector = Detector(rate_hz * speed, 1, _weights=weights or blank_weights())
    pieces, state, seconds = [], detector._states["sleep"][0], 0
    for rows, _ in iterate_steps(detector, samples):
        times_s = rows["sample"] / rate_hz
        slots = np.arange(seconds, state["network"]["steps"]) % sleep.RECENT
        seconds += len(slots)
        inputs = rows["inputs"].astype(np.float16)
        pieces.append(
            (times_s, rows["usable"].copy(), inputs, times_s[rows["ends_second"]], state["inputs"][slots])
        )
    return Take(person, *map(np.concatenate, zip(*pieces, strict=True)))


def make_takes(people: list[Person], seed: int) -> list[Take]:
    """Every channel as it is, and altered copies: most of the people whose labels are scarcest."""
    takes = []
    for number, person in enumerate(people):
        rng = np.random.default_rng([seed, number])
        copies = {"dreams": 7, "awake": 3}.get(person.group, 1 if person.model_labels is None else 6)
        for channel in range(len(person.channels)):
            takes += [make_take(person, channel, each) for each in [None, *[rng] * copies]]
    return takes
