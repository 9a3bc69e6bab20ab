"""Trains the two networks: for shipping, or without a person who is then tested."""

import functools
from pathlib import Path

import torch

from rtspindle.detection.weights import Weights
from tools.training.artefacts import Leads
from tools.training.corpus import Person
from tools.training.onset import Take, onset_takes, train_onset
from tools.training.sleep import Take as SleepTake
from tools.training.sleep import sleep_takes, train_sleep
from tools.training.weights import TrainedParts, blank_weights

ONSET_STEPS, SLEEP_STEPS = 4000, 600
_ONSET_FOLDS, _SLEEP_FOLDS = 3, 6  # so each of the stager's folds lies within one of the onset network's


class TrainedNetworks:
    """Trains each network once. With a `keep` folder, networks are stored there and used again."""

    def __init__(self, people: list[Person], leads: Leads, seed: int, keep: Path | None = None) -> None:
        torch.set_num_threads(1)  # more threads would make the result depend on their number
        torch.set_flush_denormal(True)
        self._people, self._leads, self._seed = people, leads, seed
        self._parts = TrainedParts(seed, keep)
        # Sorting puts the few sleepers with a whole night and labels into different folds.
        ordered = sorted(people, key=lambda person: person.marks is not None or person.model_labels is None)
        sleepers = dict.fromkeys(person.sleeper for person in ordered)
        self._numbers = {sleeper: number for number, sleeper in enumerate(sleepers)}
        self._sleep_takes: dict[int | None, list[SleepTake]] = {}

    def onset(self, person: Person | None, hidden: tuple[int, ...]) -> Weights:
        """No onset network trains on DREAMS, so its people are tested with the one that ships."""
        return self._onset(None if person is None or person.marks is not None else self._fold(person), hidden)

    def sleep(self, person: Person | None) -> Weights:
        fold = None if person is None else self._fold(person, _SLEEP_FOLDS)

        def train() -> Weights:
            # The onset network's view is among the inputs, so it must not have seen the fold either.
            seen = self._takes_through_onset(None if person is None else self._fold(person))
            takes = [take for take in seen if self._fold(take.person, _SLEEP_FOLDS) != fold]
            return train_sleep(takes, self._seed, SLEEP_STEPS)

        return self._parts.of_fold("sleep", fold, train)

    def _fold(self, person: Person, folds: int = _ONSET_FOLDS) -> int:
        return self._numbers[person.sleeper] % folds

    def _takes_through_onset(self, fold: int | None) -> list[SleepTake]:
        if fold not in self._sleep_takes:
            weights = blank_weights() | self._onset(fold, ())
            self._sleep_takes[fold] = sleep_takes(self._people, self._seed, self._leads, weights)
        return self._sleep_takes[fold]

    @functools.cached_property
    def _onset_takes(self) -> list[Take]:
        return onset_takes(self._people, self._seed, self._leads)

    def _onset(self, fold: int | None, hidden: tuple[int, ...]) -> Weights:
        def train() -> Weights:
            takes = [take for take in self._onset_takes if self._fold(take.person) != fold]
            return train_onset(takes, self._seed, ONSET_STEPS, hidden)

        return self._parts.of_fold("-".join(["onset", *map(str, hidden)]), fold, train)
