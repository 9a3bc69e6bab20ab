"""Onsets on DREAMS with simulated artefacts added, and what each threshold gives."""

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtspindle.events import SPINDLE_ONSET
from rtspindle.scoring.hits import OnsetScore, score_onsets
from rtspindle.scoring.operating_points import THRESHOLDS, pool
from tools.evaluation.common import Study, detect, print_table, times_of
from tools.training import artefacts
from tools.training.corpus import Person

ARTEFACTS: dict[str, Callable[..., np.ndarray]] = {
    "Heartbeat": artefacts.heartbeat,
    "Muscle tone": artefacts.muscle,
    "Sweat": artefacts.sweat,
}
_SIZES = {"Half": 0.5, "Usual size": 1.0, "Twice": 2.0}
_DRAWS = 3  # one draw of the noise moves F1 by about 0.01
_LOWEST_RATE_HZ = 100  # below it, there is no room for muscle
_SHOWN_THRESHOLDS = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def spoiled(person: Person, artefact: str, size: float = 1.0, draw: int = 0) -> Person:
    rng = np.random.default_rng([draw, zlib.crc32(f"{person.group}/{person.name}".encode())])
    samples = person.channels[0]
    added = size * ARTEFACTS[artefact](len(samples), person.rate_hz, rng)
    return replace(person, channels=(samples + added,))


def _pooled(study: Study, artefact: str, size: float) -> str:
    total = OnsetScore()
    for person in study.recipe.marked:
        for draw in range(_DRAWS if person.rate_hz >= _LOWEST_RATE_HZ else 0):
            found = detect(spoiled(person, artefact, size, draw), study.recipe.detector(person))
            total += score_onsets(times_of(found, SPINDLE_ONSET), person.spindles, (0.0, person.scored_s))
    return f"{total.f1:.3f} / {total.median_delay_s:.2f}"


def report(study: Study) -> None:
    rows = [[name, *(_pooled(study, name, size) for size in _SIZES.values())] for name in ARTEFACTS]
    print_table("Onsets with artefacts: F1 / median delay (s)", ["Added", *_SIZES], rows)
    print(f"\nThe same excerpts with nothing added: {_pooled(study, 'Sweat', 0.0)}.")

    recipe = study.recipe
    curve = pool([recipe.sweep(person, recipe.detector(person)) for person in recipe.marked])
    shown = [curve[int(abs(THRESHOLDS - each).argmin())] for each in _SHOWN_THRESHOLDS]
    rows = [
        ["Precision", *(f"{score.precision:.2f}" for score in shown)],
        ["Recall", *(f"{score.recall:.2f}" for score in shown)],
    ]
    print_table("An explicit threshold, on clean DREAMS", ["`threshold`", *map(str, _SHOWN_THRESHOLDS)], rows)
