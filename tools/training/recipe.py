"""Adds thresholds and warning models to the networks: for shipping, or without one person."""

from typing import Protocol

import numpy as np

from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import onset_scores
from rtspindle.detection.weights import Weights, load_weights
from rtspindle.scoring.hits import OnsetScore
from rtspindle.scoring.operating_points import choose_thresholds, pool, score_thresholds
from tools.training.corpus import Person
from tools.training.warning import Ticks, collect_ticks, fit_warning
from tools.training.weights import blank_weights


class Networks(Protocol):
    def onset(self, person: Person | None, hidden: tuple[int, ...]) -> Weights: ...
    def sleep(self, person: Person | None) -> Weights: ...


class ShippedNetworks:
    """For a folder without the training data. The sleep network has seen six of the DREAMS excerpts."""

    def onset(self, person: Person | None, hidden: tuple[int, ...]) -> Weights:
        return _shipped("onset.")

    def sleep(self, person: Person | None) -> Weights:
        return _shipped("sleep.")


def _shipped(prefix: str) -> Weights:
    return {name: array for name, array in load_weights().items() if name.startswith(prefix)}


class Recipe:
    """Given a person, each method returns weights of which no part was fitted on that person."""

    def __init__(self, people: list[Person], networks: Networks) -> None:
        self.people, self._networks = people, networks
        self.marked = [person for person in people if person.marks is not None]
        self._sweeps: dict[tuple[Person, bytes], list[OnsetScore]] = {}
        self._ticks: dict[Person | None, list[Ticks]] = {}

    def sweep(self, person: Person, weights: Weights) -> list[OnsetScore]:
        """A marked person's score at each threshold."""
        key = person, weights["onset.last"].tobytes()
        if key not in self._sweeps:
            times_s, scores = onset_scores(Detector(person.rate_hz, 1, _weights=weights), person.channels[0])
            self._sweeps[key] = score_thresholds(times_s, scores, person.spindles, (0.0, person.scored_s))
        return self._sweeps[key]

    def detector(self, person: Person | None = None, hidden: tuple[int, ...] = ()) -> Weights:
        """Onsets, sleep state and thresholds. `hidden` names inputs kept from the onset network."""
        weights = blank_weights() | self._networks.onset(person, hidden) | self._networks.sleep(person)
        sweeps = [self.sweep(other, weights) for other in self.marked if other is not person]
        return weights | {"thresholds": choose_thresholds(pool(sweeps))}

    def complete(self, person: Person | None = None, adaptive: str = "adaptive") -> Weights:
        """The same with the warning models. `adaptive` names the one to take that place."""
        weights = self.detector(person)
        if person not in self._ticks:
            teachers = [other for other in self.people if other is not person and len(other.spindles)]
            self._ticks[person] = [collect_ticks(other, weights) for other in teachers]
        for place, model in (("adaptive", adaptive), ("logistic", "logistic")):
            weights |= {
                f"{place}.{name}": part for name, part in fit_warning(self._ticks[person], model).items()
            }
        return {name: np.asarray(array, np.float32) for name, array in weights.items()}
