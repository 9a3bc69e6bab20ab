"""Puts the phase weights together: for shipping, or without one fold of sleepers."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtspindle.detection.phase.weights import PHASE_WEIGHTS_FORMAT, load_phase_weights
from rtspindle.detection.weights import Weights
from tools.phase.expectation import fit_expectation, has_spindles
from tools.phase.lessons import Lesson, slow_wave_lessons, spindle_lessons
from tools.phase.people import folds, upright
from tools.training.corpus import Person, load_leads, load_people
from tools.training.recipe import Recipe
from tools.training.weights import TrainedParts, save_weights


def save_phase_weights(path: Path, weights: Weights) -> None:
    arrays = {name: np.asarray(array, np.float32) for name, array in weights.items()}
    save_weights(path, arrays, PHASE_WEIGHTS_FORMAT)


class PhaseRecipe:
    """Trains each part once. With a `keep` folder, parts are stored there and used again."""

    def __init__(self, folder: Path, seed: int, keep: Path | None) -> None:
        self._as_recorded = load_people(folder)
        self.people = upright(self._as_recorded)
        self.folds = folds(self.people)
        self._folder, self._seed, self._keep = folder, seed, keep
        self._parts = TrainedParts(seed, keep, load_phase_weights, save_phase_weights)
        self._lessons: dict[object, list[Lesson]] = {}

    def weights(self, fold: int | None = None) -> Weights:
        """No part of them was fitted on a sleeper of this fold."""
        from tools.phase.forecaster import train_polarity, train_slow_wave, train_spindle

        weights = (
            self._part(
                "slow-wave", fold, lambda: train_slow_wave(self._taught(slow_wave_lessons, fold), self._seed)
            )
            | self._part(
                "polarity", fold, lambda: train_polarity(self._taught(slow_wave_lessons, fold), self._seed)
            )
            | self._part(
                "spindle", fold, lambda: train_spindle(self._taught(spindle_lessons, fold), self._seed)
            )
        )
        teachers = [person for person in self.people if self.folds[person.sleeper] != fold]
        return weights | self._part("expectation", fold, lambda: fit_expectation(teachers, weights))

    def without(self, person: Person) -> Weights:
        """All of the engine's weights, the gates' too, with no part fitted on this sleeper."""
        own = next(one for one in self._as_recorded if (one.group, one.name) == (person.group, person.name))
        if has_spindles(person):  # the warning models take long to fit, and matter for nobody else
            detector = self._parts.named(
                f"detector-without-{own.sleeper}", lambda: self._detectors.complete(own)
            )
        else:
            detector = self._detectors.detector(own)
        return detector | self.weights(self.folds[person.sleeper])

    @functools.cached_property
    def _detectors(self) -> Recipe:
        from tools.training.networks import TrainedNetworks

        networks = TrainedNetworks(self._as_recorded, load_leads(self._folder), self._seed, self._keep)
        return Recipe(self._as_recorded, networks)

    def _taught(self, make: Callable, fold: int | None) -> list[Lesson]:
        if make not in self._lessons:
            self._lessons[make] = list(make(self.people, self._seed, load_leads(self._folder)))
        return [lesson for lesson in self._lessons[make] if self.folds[lesson.sleeper] != fold]

    def _part(self, part: str, fold: int | None, train: Callable[[], Weights]) -> Weights:
        return self._parts.of_fold(f"phase-{part}", fold, train)
