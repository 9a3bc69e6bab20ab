"""Whether the same night gives the same onsets from another amplifier."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from rtspindle.events import SPINDLE_ONSET
from tools.evaluation.common import Study, detect, print_table, times_of
from tools.training.corpus import Person


def agreement(
    first: Sequence[np.ndarray], second: Sequence[np.ndarray], within_s: float = 0.06
) -> tuple[float, float]:
    """The share of the first recordings' onsets that the second ones have too, and the other way round."""

    def found(ours: Sequence[np.ndarray], theirs: Sequence[np.ndarray]) -> float:
        near = [
            (abs(a[:, None] - b) <= within_s + 1e-9).any(axis=1) for a, b in zip(ours, theirs, strict=True)
        ]
        return float(np.concatenate(near).mean())

    return found(first, second), found(second, first)


def _amplifier(
    rate_hz: int | None = None, gain: float = 1.0, mains_hz: int = 0
) -> Callable[[Person], Person]:
    def record(person: Person) -> Person:
        new_hz = rate_hz or person.rate_hz
        ratio = Fraction(round(new_hz), round(person.rate_hz))
        samples = gain * resample_poly(person.channels[0], ratio.numerator, ratio.denominator)
        samples += 100 * np.sin(2 * np.pi * mains_hz * np.arange(len(samples)) / new_hz)
        return replace(person, rate_hz=new_hz, channels=(samples,))

    return record


_CHANGES = {
    **{f"{rate_hz} Hz": _amplifier(rate_hz) for rate_hz in (128, 250, 500, 2048)},
    "Inverted": _amplifier(gain=-1),
    "Half gain": _amplifier(gain=0.5),
    "Double gain": _amplifier(gain=2),
    **{
        f"{rate_hz} Hz, with 100 µV of {mains_hz} Hz": _amplifier(rate_hz, mains_hz=mains_hz)
        for rate_hz in (128, 500)
        for mains_hz in (50, 60)
    },
}


def report(study: Study) -> None:
    weights = {person: study.recipe.detector(person) for person in study.recipe.marked}

    def onsets(change: Callable[[Person], Person]) -> list[np.ndarray]:
        return [times_of(detect(change(person), own), SPINDLE_ONSET) for person, own in weights.items()]

    original = onsets(lambda person: person)
    rows = [
        [name, *(f"{s:.1%}" for s in agreement(original, onsets(each)))] for name, each in _CHANGES.items()
    ]
    print_table(
        "Onsets that agree within 60 ms", ("The same recording", "Of the original's", "Of its own"), rows
    )
