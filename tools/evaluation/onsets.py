"""Onsets on DREAMS: our operating points beside the baselines, Portiloop and the experts."""

import csv

import numpy as np

from rtspindle.config.detector import DetectorSettings
from rtspindle.detection import features
from rtspindle.detection.sweep import sweep_onsets
from rtspindle.detection.weights import OPERATING_POINTS
from rtspindle.events import SPINDLE_ONSET
from rtspindle.intervals import intersect
from rtspindle.scoring.hits import OnsetScore, score_onsets
from rtspindle.scoring.operating_points import pool
from rtspindle.scoring.uncertainty import onset_estimates
from tools.evaluation import plots
from tools.evaluation.common import Study, detect, interval, print_table, times_of
from tools.training.corpus import FIRST_EXPERT_STOPS_S, Person

BASELINES = {"rms": DetectorSettings(onset="rms"), "demodulation": DetectorSettings(onset="demodulation")}
_TTV = tuple(range(features.TTV, features.FREQUENCY))
ABLATIONS = {
    "RP": (features.RP,),
    "SE": (features.SE,),
    "TTV": _TTV,
    "all three": (features.RP, features.SE, *_TTV),
}


def _score(person: Person, times_s: np.ndarray) -> OnsetScore:
    return score_onsets(times_s, person.spindles, (0.0, person.scored_s))


def scores(study: Study, settings: DetectorSettings, hidden: tuple[int, ...] = ()) -> list[OnsetScore]:
    return [
        _score(
            person, times_of(detect(person, study.recipe.detector(person, hidden), settings), SPINDLE_ONSET)
        )
        for person in study.recipe.marked
    ]


def _portiloop(study: Study) -> list[OnsetScore]:
    paths = {person: study.data / "peers" / f"portiloop_{person.name}.tsv" for person in study.recipe.marked}
    if not all(path.exists() for path in paths.values()):
        return []
    tables = {p: csv.DictReader(path.read_text().splitlines(), delimiter="\t") for p, path in paths.items()}
    return [_score(p, np.array([float(row["onset"]) for row in rows])) for p, rows in tables.items()]


def _expert_overlap(person: Person) -> np.ndarray:
    """Marks that overlap one of the other expert's, and all marks, where both experts worked."""
    if len(person.expert_marks) != 2:
        return np.zeros(2)
    first, second = (marks[marks[:, 0] < FIRST_EXPERT_STOPS_S] for marks in person.expert_marks)
    met = sum(
        len(intersect(mark, other)) > 0 for own, other in ((first, second), (second, first)) for mark in own
    )
    return np.array([met, len(first) + len(second)])


def _pooled_row(name: str, own: list[OnsetScore]) -> list[str]:
    total = sum(own, OnsetScore())
    counts = np.array([(score.hits, score.triggers, score.spindles) for score in own]).T
    f1 = interval(onset_estimates(*counts)[2], 3)
    return [name, f1, f"{total.precision:.3f}", f"{total.recall:.3f}", f"{total.median_delay_s:.3f}"]


def _curves(study: Study) -> dict[str, list[OnsetScore]]:
    people, recipe = study.recipe.marked, study.recipe
    curves = {"network": pool([recipe.sweep(person, recipe.detector(person)) for person in people])}
    for name, settings in BASELINES.items():
        swept = {person: sweep_onsets(person.channels[0], person.rate_hz, settings) for person in people}
        curves[name] = pool([[_score(p, times_s) for times_s in own.values()] for p, own in swept.items()])
    return curves


def report(study: Study) -> None:
    people = study.recipe.marked
    settings = {point: DetectorSettings(operating_point=point) for point in OPERATING_POINTS} | BASELINES
    found = {str(name): scores(study, each) for name, each in settings.items()}
    if peer := _portiloop(study):
        found["Portiloop"] = peer
    header = ("Detector", "F1 (95% interval)", "Precision", "Recall", "Median delay (s)")
    print_table("Onsets, pooled", header, [_pooled_row(*each) for each in found.items()])

    overlaps = np.array([_expert_overlap(person) for person in people])
    rows: list[list[object]] = [["Marked spindles", *(score.spindles for score in found["balanced"])]]
    rows += [[name, *(f"{s.f1:.2f} / {s.median_delay_s:.2f}" for s in own)] for name, own in found.items()]
    rows.append(
        ["Expert against expert", *(f"{met / count:.2f}" if count else "n/a" for met, count in overlaps)]
    )
    print_table("Onsets by person: F1 / median delay (s)", ["", *(person.name for person in people)], rows)
    met, count = overlaps.sum(0)
    print(f"\nExpert against expert, pooled (any overlap, first 1,000 s): F1 {met / max(count, 1):.3f}")
    if study.plots:
        points = {name: sum(own, OnsetScore()) for name, own in found.items() if name not in BASELINES}
        plots.f1_against_delay(study.plots / "f1-delay.png", _curves(study), points)


def report_ablations(study: Study) -> None:
    variants = {"nothing": (), **ABLATIONS}
    rows = [_pooled_row(name, scores(study, DetectorSettings(), hidden)) for name, hidden in variants.items()]
    header = ("Trained without", "F1 (95% interval)", "Precision", "Recall", "Median delay (s)")
    print_table("What RP, SE and TTV add to balanced onsets", header, rows)
