"""Warnings: how often they are right, beside chance and simpler models."""

import numpy as np

from rtspindle.config.detector import DetectorSettings
from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import iterate_steps
from rtspindle.events import SPINDLE_WARNING, Event
from rtspindle.intervals import contains, intersect, total_s
from rtspindle.scoring.hits import WarningScore, score_warnings
from rtspindle.scoring.uncertainty import share, times_chance
from tools.evaluation import plots
from tools.evaluation.common import Study, detect, interval, print_table, times_of
from tools.training.corpus import Person, cut
from tools.training.labels import lead_windows

_RESAMPLES = 10_000
_NAP_S, _LEAST_NREM_S = 1800.0, 1200.0
# name -> (the model fitted in the adaptive place, settings)
_MODELS = {
    "`adaptive`": ("adaptive", DetectorSettings()),
    "`adaptive`, 5 a minute": ("adaptive", DetectorSettings(warnings_per_min=5)),
    "`adaptive` without RP, SE and TTV terms": ("context", DetectorSettings()),
    "History only": ("history", DetectorSettings()),
    "`logistic`: RP, SE and TTV only": ("adaptive", DetectorSettings(warning="logistic")),
}


def _score(person: Person, found: list[Event]) -> WarningScore:
    times_s = times_of(found, SPINDLE_WARNING)
    return score_warnings(times_s, person.spindles, intersect(person.scored_nrem, (0.0, person.duration_s)))


def _resampled_lift(scores: list[WarningScore]) -> np.ndarray:
    """Times chance over people drawn with replacement; every model gets the same draws."""
    draws = np.random.default_rng(0).integers(len(scores), size=(_RESAMPLES, len(scores)))
    right, chance = np.array([(score.right, score.right_by_chance) for score in scores]).T
    return right[draws].sum(1) / np.maximum(chance[draws].sum(1), 1e-9)


def _forecasts(study: Study, person: Person) -> np.ndarray:
    """Two rows: the probability at each step of N2 and N3, and whether a spindle then came."""
    detector = Detector(person.rate_hz, 1, _weights=study.recipe.complete(person))
    rows = np.concatenate([rows for rows, _ in iterate_steps(detector, person.channels[0])])
    rows = rows[rows["usable"] & contains(person.scored_nrem, rows["sample"] / person.rate_hz)]
    came = contains(lead_windows(person.spindles), rows["sample"] / person.rate_hz)
    return np.array([rows["warning_probability"], came])


def _pooled_row(name: str, own: list[WarningScore]) -> list[str]:
    total = sum(own, WarningScore())
    right = share([score.right for score in own], [score.warnings for score in own])
    lift = interval(times_chance(right, total.chance))
    return [name, f"{total.per_min:.1f}", f"{total.precision:.1%}", f"{total.chance:.1%}", lift]


def _report_group(study: Study, title: str, people: list[Person]) -> None:
    found = {
        name: [_score(p, detect(p, study.recipe.complete(p, model), settings)) for p in people]
        for name, (model, settings) in _MODELS.items()
    }
    header = ("Model", "A minute", "Right", "Chance", "Times chance (95% interval)")
    print_table(f"Warnings on {title}", header, [_pooled_row(*each) for each in found.items()])
    ours, history = found["`adaptive`"], found["History only"]
    lead = sum(ours, WarningScore()).lift - sum(history, WarningScore()).lift
    low, high = np.percentile(_resampled_lift(ours) - _resampled_lift(history), [2.5, 97.5])
    print(f"\nAbove history only by {lead:.2f} ({low:.2f} to {high:.2f}, resampling people).")
    rows = [
        ["Right / given", *(f"{score.right} / {score.warnings}" for score in ours)],
        ["A minute", *(f"{score.per_min:.1f}" for score in ours)],
        ["Times chance", *(f"{score.lift:.1f}" for score in ours)],
    ]
    print_table("By person", ["", *(person.name for person in people)], rows)


def naps(person: Person) -> list[Person]:
    """The recording, and each half hour of a night, where it holds enough N2 and N3 to promise a rate."""
    pieces = [person]
    if person.is_whole_night:
        pieces += [
            cut(person, start_s, start_s + _NAP_S) for start_s in np.arange(0, person.duration_s, _NAP_S)
        ]
    return [piece for piece in pieces if total_s(piece.nrem) >= _LEAST_NREM_S]


def rate_per_min(person: Person, found: list[Event]) -> float:
    return float(contains(person.nrem, times_of(found, SPINDLE_WARNING)).sum() / total_s(person.nrem) * 60)


def _report_rates(study: Study) -> None:
    pieces = [(nap, study.recipe.complete(person)) for person in study.recipe.people for nap in naps(person)]
    rows = []
    for asked in (1.0, 3.0, 6.0):
        settings = DetectorSettings(warnings_per_min=asked)
        given = np.array([rate_per_min(nap, detect(nap, weights, settings)) for nap, weights in pieces])
        within = f"{(abs(given / asked - 1) <= 0.3).sum()} of {len(given)}"
        rows.append([f"{asked:g}", *(f"{rate:.2f}" for rate in np.percentile(given, [0, 50, 100])), within])
    print_table("Warnings a minute of N2 and N3", ("Asked", "Fewest", "Median", "Most", "Within 30%"), rows)


def report(study: Study) -> None:
    _report_rates(study)
    for title, people in study.labelled_groups().items():
        _report_group(study, title, people)
    if study.plots:
        probability, came = np.concatenate([_forecasts(study, p) for p in study.recipe.marked], axis=1)
        plots.calibration(study.plots / "warning-calibration.png", probability, came)
