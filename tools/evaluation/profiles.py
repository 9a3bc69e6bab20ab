"""Whether `calibrate` helps: a profile from one half of a recording, scored on the other, both ways."""

import tempfile
from pathlib import Path

import numpy as np

from rtspindle.config.detector import DetectorSettings
from rtspindle.detection.profile import save_profile
from rtspindle.detection.weights import Weights
from rtspindle.errors import InputError
from rtspindle.events import SPINDLE_ONSET, SPINDLE_WARNING
from rtspindle.intervals import Span, intersect
from rtspindle.scoring.calibration import calibrate
from rtspindle.scoring.hits import OnsetScore, WarningScore, score_onsets, score_warnings
from rtspindle.sources.recording import Block
from tools.evaluation.common import Study, detect, print_table, times_of
from tools.training.corpus import Person, cut

_WAYS = ("No profile", "Profile, without marks", "Profile, with marks")


def _settings(person: Person, span: Span, way: str, weights: Weights, path: Path) -> DetectorSettings:
    """Where `calibrate` refuses, the user goes on without a profile."""
    if way == _WAYS[0]:
        return DetectorSettings()
    block = Block(0.0, 0.0, cut(person, *span).channels[0])
    marks = intersect(person.spindles, span) - span[0] if way == _WAYS[2] else None
    try:
        save_profile(path, calibrate([block], person.rate_hz, marks, weights=weights))
    except InputError:
        return DetectorSettings()
    return DetectorSettings(profile=str(path))


def _score(person: Person, way: str, weights: Weights) -> tuple[OnsetScore, WarningScore, int]:
    end_s = person.scored_s or person.duration_s
    halves = (0.0, end_s / 2), (end_s / 2, end_s)
    onsets, warnings, profiles = OnsetScore(), WarningScore(), 0
    for learned, tested in (halves, halves[::-1]):
        with tempfile.TemporaryDirectory() as scratch:
            settings = _settings(person, learned, way, weights, Path(scratch, "profile.json"))
            found = detect(cut(person, *tested), weights, settings)
        onsets += score_onsets(times_of(found, SPINDLE_ONSET) + tested[0], person.spindles, tested)
        warned_s = times_of(found, SPINDLE_WARNING) + tested[0]
        warnings += score_warnings(warned_s, person.spindles, intersect(person.scored_nrem, tested))
        profiles += settings.profile is not None
    return onsets, warnings, profiles


def report(study: Study) -> None:
    rows = []
    for name, people in study.labelled_groups().items():
        weights = {person: study.recipe.complete(person) for person in people}
        for way in _WAYS:
            onsets, warnings, profiles = zip(
                *(_score(p, way, own) for p, own in weights.items()), strict=True
            )
            total, lift = sum(onsets, OnsetScore()), sum(warnings, WarningScore()).lift
            made = f"{np.sum(profiles)} of {2 * len(people)}"
            rows.append([name, way, made, f"{total.f1:.3f}", f"{total.median_delay_s:.3f}", f"{lift:.2f}"])
    header = ("Data", "", "Profiles made", "F1", "Median delay (s)", "Warnings, times chance")
    print_table("Calibration", header, rows)
