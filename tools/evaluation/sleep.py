"""Our stages against scored ones, and the stimuli that the gate lets through."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from rtspindle import events as kinds
from rtspindle.config.loading import load_settings
from rtspindle.detection.weights import Weights, load_weights
from rtspindle.events import Event
from rtspindle.intervals import contains, intersect, total_s
from rtspindle.protocol.engine import Protocol
from rtspindle.scoring.hits import match_onsets
from rtspindle.scoring.staging import kappa
from rtspindle.timeline import Timeline
from tools.evaluation.artefacts import ARTEFACTS, spoiled
from tools.evaluation.common import Study, detect, print_table, times_of
from tools.training.corpus import Person

Nights = dict[Person, list[Event]]
_SHORTEST_AWAKENING_S = 15.0  # half an epoch: what makes an epoch wake
_SCORED_AS = {"N2": ("N2",), "N3": ("N3",), "other": ("W", "N1", "R")}
_FIRST_MINUTE_S = 60.0


def _groups(nights: Nights) -> dict[str, Nights]:
    groups: dict[str, Nights] = {}
    for person, found in nights.items():
        groups.setdefault(person.source, {})[person] = found
    return groups


def _open(person: Person, found: list[Event]) -> np.ndarray:
    return Timeline(found).periods(kinds.SLEEP_STATE, "nrem", "EEG", person.duration_s)


def _stage(person: Person, *stages: str) -> np.ndarray:
    """Where a recording starts in deep sleep, the gate is given a minute to open."""
    first_s = _FIRST_MINUTE_S if person.group == "deep" else 0.0
    return intersect(person.hypnogram.intervals(*stages), (first_s, person.duration_s))


def _minutes(nights: Nights, *stages: str) -> float:
    return sum(total_s(_stage(person, *stages)) for person in nights) / 60


def share_open(nights: Nights, *stages: str) -> float:
    open_s = sum(total_s(intersect(_open(p, found), _stage(p, *stages))) for p, found in nights.items())
    return open_s / 60 / (_minutes(nights, *stages) or np.nan)


def stage_kappa(nights: Nights) -> float:
    table = np.zeros((len(_SCORED_AS), len(_SCORED_AS)))
    for person, found in nights.items():
        ours = Timeline(found).stage_periods("EEG", person.duration_s)
        table += [
            [total_s(intersect(_stage(person, *scored), ours[stage])) for stage in _SCORED_AS]
            for scored in _SCORED_AS.values()
        ]
    return kappa(table) or np.nan


def decide(found: list[Event]) -> list[Event]:
    settings = load_settings("spindle-triggered").protocol
    assert settings is not None
    return Protocol(settings, "EEG").process(found)


def stimuli_per_min(nights: Nights, stage: str) -> float:
    given = (contains(_stage(p, stage), times_of(decide(own), kinds.STIMULUS)) for p, own in nights.items())
    return sum(each.sum() for each in given) / (_minutes(nights, stage) or np.nan)


def _cell(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form)


def _shutting_delays_s(person: Person, found: list[Event]) -> list[float]:
    """For each awakening straight from N2 or N3. Infinite where the gate stayed open throughout."""
    opened, delays_s = _open(person, found), []
    for start_s, end_s in _stage(person, "W"):
        if end_s - start_s >= _SHORTEST_AWAKENING_S and contains(person.nrem, start_s - 0.5):
            shut_s = max(opened[(opened[:, 0] <= start_s), 1], default=0.0)
            delays_s.append(max(shut_s - start_s, 0.0) if shut_s < end_s else np.inf)
    return delays_s


def _report_clean(title: str, nights: Nights) -> None:
    groups = _groups(nights)
    rows = [
        [
            name,
            len({person.sleeper for person in own}),
            f"{_minutes(own, 'W'):.0f}, {_minutes(own, 'R'):.0f}",
            _cell(stage_kappa(own), ".3f"),
            *(_cell(share_open(own, stage), ".1%") for stage in ("W", "N1", "N2", "N3", "R")),
            *(_cell(stimuli_per_min(own, stage), ".3f") for stage in "WR"),
        ]
        for name, own in groups.items()
    ]
    header = ["Data", "People", "Minutes of wake, REM", "Kappa", "Open in wake", "N1", "N2", "N3", "REM"]
    print_table(f"Stages, {title}", [*header, "Stimuli a minute in wake", "In REM"], rows)
    sleepers: dict[str, Nights] = {}
    for person, found in groups.get("deep", {}).items():
        sleepers.setdefault(person.sleeper, {})[person] = found
    if shares := sorted((share_open(own, "N3"), name) for name, own in sleepers.items()):
        print("\nLeast open in `deep`:", ", ".join(f"{name} {share:.1%}" for share, name in shares[:3]))
    for name, own in groups.items():
        delays_s = [delay for each in own.items() for delay in _shutting_delays_s(*each)]
        if delays_s and name != "staged":  # its epochs were joined, so nobody wakes in it
            each = ", ".join("never" if delay == np.inf else f"{delay:.0f}" for delay in sorted(delays_s))
            print(f"Seconds to shut at each awakening in {name}: median {np.median(delays_s):.0f}; {each}.")


def _report_artefacts(title: str, people: list[Person], weights_of: Callable[[Person], Weights]) -> None:
    rows = []
    for artefact in ARTEFACTS:
        nights = {person: detect(spoiled(person, artefact), weights_of(person)) for person in people}
        for name, own in _groups(nights).items():
            shares = (_cell(share_open(own, *stages), ".1%") for stages in (("N2", "N3"), ("R",)))
            kept = _cell(stage_kappa(own), ".3f"), *shares, _cell(stimuli_per_min(own, "W"), ".3f")
            rows.append([name, artefact, *kept])
    header = ("Data", "Added", "Kappa", "Open in N2 and N3", "In REM", "Stimuli a minute in wake")
    print_table(f"Stages with artefacts, {title}", header, sorted(rows))


def _report_hits(nights: Nights) -> None:
    fates: Counter[str] = Counter()
    for person, found in _groups(nights)["dreams"].items():
        onsets_s = times_of(found, kinds.SPINDLE_ONSET)
        hits_s = match_onsets(onsets_s, person.spindles, (0.0, person.scored_s)).hit_times
        hits = set(hits_s[contains(person.nrem, hits_s)])
        trials = [event for event in decide(found) if event.kind in (kinds.STIMULUS, kinds.WITHHELD)]
        fates.update(event.reason or event.kind for event in trials if event.time in hits)
    shares = [[fate, count, f"{count / fates.total():.1%}"] for fate, count in fates.most_common()]
    print_table("What became of the hits in N2 and N3 of DREAMS", ("Outcome", "Hits", "Share"), shares)


def _report_model(title: str, people: list[Person], weights_of: Callable[[Person], Weights]) -> None:
    nights = {person: detect(person, weights_of(person)) for person in people}
    _report_clean(title, nights)
    _report_hits(nights)
    _report_artefacts(title, people, weights_of)


def report(study: Study) -> None:
    if study.trains:
        _report_model("leaving people out", study.recipe.people, study.recipe.detector)
    _report_model("with the shipped weights", study.recipe.people, lambda person: load_weights())
