"""Fits the chance that a spindle follows an up-state, from the warning model and the forecast."""

import numpy as np
from scipy import special

from rtspindle.detection.detector import Detector
from rtspindle.detection.phase import locking
from rtspindle.detection.phase.aim import Aim, Crossing
from rtspindle.detection.weights import Weights, load_weights
from rtspindle.intervals import contains
from rtspindle.protocol.targets.slow_wave import LEAST_CERTAINTY
from rtspindle.scoring.logistic import fit_logistic
from tools.training.corpus import Person

FOLLOWS_WITHIN_S = 1.0
_PENALTY = 1e-3


def has_spindles(person: Person) -> bool:
    return person.group in ("dreams", "nights", "ordered") and len(person.spindles) > 0


def is_followed(person: Person, moments_s: np.ndarray) -> np.ndarray:
    starts_s = person.spindles[:, :1]
    return contains(np.hstack([starts_s - FOLLOWS_WITHIN_S, starts_s]), moments_s)


def up_states(person: Person, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """The sure ones in scored N2 and N3, outside detected spindles, each with a spindle's chance."""
    detector = Detector(person.rate_hz, 1, _weights=load_weights() | weights)
    detector.aim(Aim("slow_wave", least_certainty=LEAST_CERTAINTY), {0: False}, weights)
    found = [event for event in detector.process(person.channels[0]) if isinstance(event, Crossing)]
    due_s, chances = np.array([(event.due_s, event.spindle_probability) for event in found]).T
    kept = contains(person.scored_nrem, due_s) & (chances > 0)
    return due_s[kept], chances[kept]


def fit_expectation(people: list[Person], weights: Weights) -> Weights:
    """The engine itself gives each term: as the logit, when all other terms weigh nothing."""
    terms, followed = [], []
    for person in filter(has_spindles, people):
        runs = [
            up_states(person, weights | {"expectation": one}) for one in np.eye(locking.EXPECTATION_TERMS)[1:]
        ]
        terms.append(
            np.column_stack([np.ones(len(runs[0][0])), *(special.logit(chances) for _, chances in runs)])
        )
        followed.append(is_followed(person, runs[0][0]))
    # A term for each person keeps the others from explaining who has many spindles, rather than when.
    persons = 3 * np.repeat(np.eye(len(terms)), [len(rows) for rows in terms], axis=0)
    design = np.column_stack([np.concatenate(terms), persons])
    fitted = fit_logistic(design, np.concatenate(followed), _PENALTY * len(design))
    return {"expectation": fitted[: locking.EXPECTATION_TERMS]}
