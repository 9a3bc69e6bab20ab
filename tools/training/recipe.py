"""Puts the models together: for shipping, or without a person who is then tested."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import onset_scores
from rtspindle.detection.weights import Weights, blank_weights, load_weights, save_weights
from rtspindle.validation.operating_points import choose_thresholds, pool, score_thresholds
from rtspindle.validation.scoring import OnsetScore
from tools.training.augment import Take, make_takes
from tools.training.corpus import Person
from tools.training.onset import train_onset
from tools.training.sleep import train_sleep
from tools.training.warning import collect_ticks, fit_warning

ONSET_STEPS, SLEEP_STEPS = 1500, 800
_SLEEP_FOLDS, _ONSET_FOLDS = 6, 3


def threshold_scores(person: Person, weights: Weights) -> list[OnsetScore]:
    assert person.marks is not None
    times_s, scores = onset_scores(Detector(person.rate_hz, 1, _weights=weights), person.channels[0])
    return score_thresholds(times_s, scores, person.marks, (0.0, person.scored_s))


class Recipe:
    """Trains each network once. With a `keep` folder, networks are stored there and used again."""

    def __init__(self, people: list[Person], seed: int, keep: Path | None = None) -> None:
        torch.set_num_threads(1)  # more threads would make the result depend on their number
        torch.set_flush_denormal(True)
        self.people, self._seed, self._keep = people, seed, keep
        self._networks: dict[str, Weights] = {}

    @functools.cached_property
    def _takes(self) -> list[Take]:
        print("Computing features", file=sys.stderr)
        return make_takes(self.people, self._seed)

    def _network(self, name: str, left_out: list[Person], train: Callable[[list[Take]], Weights]) -> Weights:
        if name not in self._networks:
            path = self._keep / f"{name}-seed{self._seed}.npz" if self._keep else None
            if path and path.exists():
                self._networks[name] = load_weights(path)
            else:
                names = {person.name for person in left_out}
                takes = [take for take in self._takes if take.person.name not in names]
                print(f"Training {name}", file=sys.stderr)
                self._networks[name] = train(takes)
                if path:
                    save_weights(path, self._networks[name])
        return self._networks[name]

    def onset(self, person: Person | None = None, hidden: tuple[int, ...] = ()) -> Weights:
        """No onset network trains on DREAMS, so its people are tested with the one that ships."""
        # Sorting puts the few sleepers with labels into different folds.
        pupils = sorted((p for p in self.people if p.marks is None), key=lambda p: p.model_labels is None)
        fold, left_out = _fold(pupils, person, _ONSET_FOLDS)
        name = "-".join(["onset", fold, *map(str, hidden)])
        return self._network(
            name, left_out, lambda takes: train_onset(takes, self._seed, ONSET_STEPS, hidden)
        )

    def sleep(self, person: Person | None = None) -> Weights:
        fold, left_out = _fold(self.people, person, _SLEEP_FOLDS)
        return self._network(
            f"sleep-{fold}", left_out, lambda takes: train_sleep(takes, self._seed, SLEEP_STEPS)
        )

    def detector(self, person: Person | None = None, hidden: tuple[int, ...] = ()) -> Weights:
        """Onsets, sleep state and thresholds, with no part chosen on `person`."""
        weights = blank_weights() | self.onset(person, hidden) | self.sleep(person)
        others = [other for other in self.people if other.marks is not None and other is not person]
        return weights | {
            "thresholds": choose_thresholds(pool([threshold_scores(p, weights) for p in others]))
        }

    def complete(self, person: Person | None = None) -> Weights:
        """The same with the warning models. "history" is for comparison, and does not ship."""
        weights = self.detector(person)
        labelled = [
            p for p in self.people if p is not person and (p.marks is not None or p.model_labels is not None)
        ]
        ticks = [collect_ticks(other, weights) for other in labelled]
        for model in ("adaptive", "logistic", "history") if person else ("adaptive", "logistic"):
            weights |= fit_warning(ticks, model)
        return {name: np.asarray(array, np.float32) for name, array in weights.items()}


def _fold(people: list[Person], person: Person | None, folds: int) -> tuple[str, list[Person]]:
    for number in range(folds):
        if any(other is person for other in people[number::folds]):
            return f"fold{number}", people[number::folds]
    return "all", []
