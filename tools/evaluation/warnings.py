"""Warnings on DREAMS: how often they are right, beside chance and simpler models."""

import numpy as np

from rtspindle.config.detector import DetectorSettings
from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import iterate_steps
from rtspindle.events import SPINDLE_WARNING
from rtspindle.validation.intervals import contains, intersect
from rtspindle.validation.scoring import WarningScore, score_warnings
from tools.evaluation import plots
from tools.evaluation.common import Study, detect, print_table, times_of
from tools.training.corpus import Person
from tools.training.labels import lead_windows

_RESAMPLES = 10_000
# name -> (the model fitted in the adaptive place, settings)
_MODELS = {
    "`adaptive`": ("adaptive", DetectorSettings()),
    "`adaptive`, 5 a minute": ("adaptive", DetectorSettings(warnings_per_min=5)),
    "`adaptive` without RP, SE and TTV terms": ("context", DetectorSettings()),
    "History only": ("history", DetectorSettings()),
    "`logistic`: RP, SE and TTV only": ("adaptive", DetectorSettings(warning="logistic")),
}


def _score(person: Person, times_s: np.ndarray) -> WarningScore:
    return score_warnings(times_s, person.spindles, intersect(person.scored_nrem, (0.0, person.duration_s)))


def _resampled_lift(scores: list[WarningScore]) -> np.ndarray:
    """Times chance over people drawn with replacement; every model gets the same draws."""
    draws = np.random.default_rng(0).integers(len(scores), size=(_RESAMPLES, len(scores)))
    right, chance = np.array([(score.right, score.right_by_chance) for score in scores]).T
    return right[draws].sum(1) / np.maximum(chance[draws].sum(1), 1e-9)


def _range(values: np.ndarray) -> str:
    return "{:.2f} to {:.2f}".format(*np.percentile(values, [2.5, 97.5]))


def _forecasts(study: Study, person: Person) -> np.ndarray:
    """Two rows: the probability at each step of N2 and N3, and whether a spindle then came."""
    detector = Detector(person.rate_hz, 1, _weights=study.recipe.complete(person))
    rows = np.concatenate([rows for rows, _ in iterate_steps(detector, person.channels[0])])
    rows = rows[rows["usable"] & contains(person.scored_nrem, rows["sample"] / person.rate_hz)]
    came = contains(lead_windows(person.spindles), rows["sample"] / person.rate_hz)
    return np.array([rows["warning_probability"], came])


def report(study: Study) -> None:
    people, found, rows = study.recipe.marked, {}, []
    for name, (model, settings) in _MODELS.items():
        found[name] = own = [
            _score(p, times_of(detect(p, study.recipe.complete(p, model), settings), SPINDLE_WARNING))
            for p in people
        ]
        total = sum(own, WarningScore())
        lift = f"{total.lift:.2f} ({_range(_resampled_lift(own))})"
        rows.append([name, f"{total.per_min:.1f}", f"{total.precision:.1%}", f"{total.chance:.1%}", lift])
    print_table(
        "Warnings, pooled", ("Model", "A minute", "Right", "Chance", "Times chance (95% interval)"), rows
    )
    ours, history = found["`adaptive`"], found["History only"]
    lead = sum(ours, WarningScore()).lift - sum(history, WarningScore()).lift
    print(f"\nAbove history only by {lead:.2f} ({_range(_resampled_lift(ours) - _resampled_lift(history))}).")
    print_table(
        "Warnings by person",
        ["", *(person.name for person in people)],
        [
            ["Right / given", *(f"{score.right} / {score.warnings}" for score in ours)],
            ["Times chance", *(f"{score.lift:.1f}" for score in ours)],
        ],
    )
    if study.plots:
        probability, came = np.concatenate([_forecasts(study, person) for person in people], axis=1)
        plots.calibration(study.plots / "warning-calibration.png", probability, came)
