"""Trains the two networks: for shipping, or without a person who is then tested."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path

import torch

from rtspindle.detection.weights import Weights, load_weights
from tools.training.augment import Take, make_takes
from tools.training.corpus import Person
from tools.training.onset import train_onset
from tools.training.sleep import train_sleep
from tools.training.weights import save_weights

ONSET_STEPS, SLEEP_STEPS = 2500, 800
_SLEEP_FOLDS, _ONSET_FOLDS = 6, 3


class TrainedNetworks:
    """Trains each network once. With a `keep` folder, networks are stored there and used again."""

    def __init__(self, people: list[Person], seed: int, keep: Path | None = None) -> None:
        torch.set_num_threads(1)  # more threads would make the result depend on their number
        torch.set_flush_denormal(True)
        self._people, self._seed, self._keep = people, seed, keep
        self._networks: dict[str, Weights] = {}
        if keep:
            keep.mkdir(parents=True, exist_ok=True)

    @functools.cached_property
    def _takes(self) -> list[Take]:
        print("Computing features", file=sys.stderr)
        return make_takes(self._people, self._seed)

    def _network(self, name: str, left_out: list[Person], train: Callable[[list[Take]], Weights]) -> Weights:
        if name not in self._networks:
            path = self._keep / f"{name}-seed{self._seed}.npz" if self._keep else None
            if path and path.exists():
                self._networks[name] = load_weights(path)
            else:
                takes = [take for take in self._takes if take.person not in left_out]
                print(f"Training {name}", file=sys.stderr)
                self._networks[name] = train(takes)
                if path:
                    save_weights(path, self._networks[name])
        return self._networks[name]

    def onset(self, person: Person | None, hidden: tuple[int, ...]) -> Weights:
        """No onset network trains on DREAMS, so its people are tested with the one that ships."""
        # Sorting puts the few sleepers with labels into different folds.
        pupils = sorted((p for p in self._people if p.marks is None), key=lambda p: p.model_labels is None)
        fold, left_out = _fold(pupils, person, _ONSET_FOLDS)
        name = "-".join(["onset", fold, *map(str, hidden)])
        return self._network(
            name, left_out, lambda takes: train_onset(takes, self._seed, ONSET_STEPS, hidden)
        )

    def sleep(self, person: Person | None) -> Weights:
        fold, left_out = _fold(self._people, person, _SLEEP_FOLDS)
        return self._network(
            f"sleep-{fold}", left_out, lambda takes: train_sleep(takes, self._seed, SLEEP_STEPS)
        )


def _fold(people: list[Person], person: Person | None, folds: int) -> tuple[str, list[Person]]:
    for number in range(folds):
        if person in people[number::folds]:
            return f"fold{number}", people[number::folds]
    return "all", []
