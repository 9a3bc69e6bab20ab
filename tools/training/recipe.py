"""Adds thresholds and warning models to the networks: for shipping, or without one person."""

from typing import Protocol

import numpy as np

from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import onset_scores
from rtspindle.detection.weights import Weights, load_weights
from rtspindle.scoring.hits import OnsetScore
from rtspindle.scoring.operating_points import choose_thresholds, pool, score_thresholds
from tools.training.corpus import Person, is_cut_from_another
from tools.training.warning import Ticks, collect_ticks, fit_warning
from tools.training.weights import blank_weights


class Networks(Protocol):
    def onset(self, person: Person | None, hidden: tuple[int, ...]) -> Weights: ...
    def sleep(self, person: Person | None) -> Weights: ...


class ShippedNetworks:
    """For a folder without the training data. The stager has seen six of the DREAMS excerpts."""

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
        self.labelled = [p for p in people if len(p.spindles) and not is_cut_from_another(p, people)]
        self._sweeps: dict[tuple[Person, bytes], list[OnsetScore]] = {}
        self._ticks: dict[tuple[Person, bytes], Ticks] = {}
        self._warnings: dict[tuple[tuple[Person, ...], bytes, str], Weights] = {}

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
        teachers = tuple(p for p in self.labelled if person is None or p.sleeper != person.sleeper)
        for place, model in (("adaptive", adaptive), ("logistic", "logistic")):
            fitted = self._warning(teachers, weights, model)
            weights |= {f"{place}.{name}": part for name, part in fitted.items()}
        return {name: np.asarray(array, np.float32) for name, array in weights.items()}

    def _warning(self, teachers: tuple[Person, ...], weights: Weights, model: str) -> Weights:
        detector = b"".join(weights[name].tobytes() for name in ("onset.last", "sleep.last", "thresholds"))
        if (teachers, detector, model) not in self._warnings:
            for teacher in teachers:
                if (teacher, detector) not in self._ticks:
                    self._ticks[teacher, detector] = collect_ticks(teacher, weights)
            ticks = [self._ticks[teacher, detector] for teacher in teachers]
            self._warnings[teachers, detector, model] = fit_warning(ticks, model)
        return self._warnings[teachers, detector, model]
