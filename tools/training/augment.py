"""Altered copies of a recording: another sleeper's spectrum and pace, and a lab's artefacts.

Gain and polarity are not varied here, since the onset network's inputs do not depend on them.
"""

import math
import zlib
from collections.abc import Iterator

import numpy as np
from scipy import fft, signal

from rtspindle.detection.detector import LOWEST_RATE_HZ
from tools.training.artefacts import Leads, spoil
from tools.training.corpus import Person

STRETCH = 0.1
_WAKE_STRETCH = 0.25  # some people's alpha is as fast as a spindle
_COLOUR_KNOTS_HZ = np.array([0.3, 1.0, 3.0, 7.0, 13.0, 22.0, 35.0])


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


def altered_copies(
    person: Person, copies: int, seed: int, leads: Leads, spoiled_share: float, *, recolour: bool
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Each channel as it is and then altered: the samples, their rate, and how much faster to play them."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{person.group}/{person.name}".encode())])
    fastest = _WAKE_STRETCH if person.group == "awake" else STRETCH
    for samples in person.channels:
        yield samples, person.rate_hz, 1.0
        for number in range(copies):
            rate_hz, speed = person.rate_hz, math.exp(rng.uniform(-STRETCH, fastest))
            copy = alter(samples, rate_hz, rng) if recolour else samples
            if rate_hz < 2 * LOWEST_RATE_HZ:
                copy, rate_hz = signal.resample_poly(copy, 2, 1), 2 * rate_hz
            yield (
                spoil(copy, rate_hz, rng, leads) if number < spoiled_share * copies else copy,
                rate_hz,
                speed,
            )
