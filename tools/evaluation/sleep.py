"""The sleep state against scored stages, and the stimuli that its gate lets through."""

from collections import Counter

import numpy as np

from rtspindle import events as kinds
from rtspindle.config.loading import load_settings
from rtspindle.events import Event
from rtspindle.intervals import contains, intersect, merge, total_s
from rtspindle.protocol.engine import Protocol
from rtspindle.scoring.hits import match_onsets
from tools.evaluation.common import Study, detect, print_table, times_of
from tools.training.corpus import Person

Nights = dict[Person, list[Event]]
_SHORTEST_AWAKENING_S = 15.0  # half an epoch: what makes an epoch wake


def _groups(nights: Nights) -> dict[str, Nights]:
    groups: dict[str, Nights] = {}
    for person, found in nights.items():
        groups.setdefault(person.name if person.group == "nights" else person.group, {})[person] = found
    return groups


def _open(person: Person, found: list[Event]) -> np.ndarray:
    """When the state was `nrem`. Its events alternate, beginning with that."""
    changes_s = list(times_of(found, kinds.SLEEP_STATE))
    return merge(changes_s + [person.duration_s] * (len(changes_s) % 2))


def _stage(person: Person, *stages: str) -> np.ndarray:
    return intersect(person.hypnogram.intervals(*stages), (0.0, person.duration_s))


def _share_open(nights: Nights, *stages: str) -> str:
    whole_s = sum(total_s(_stage(person, *stages)) for person in nights)
    open_s = sum(total_s(intersect(_open(p, found), _stage(p, *stages))) for p, found in nights.items())
    return f"{open_s / whole_s:.1%} of {whole_s / 60:.0f} min" if whole_s else "n/a"


def _shutting_delays_s(person: Person, found: list[Event]) -> list[float]:
    """For each awakening straight from N2 or N3. Infinite where the state stayed open throughout."""
    opened, delays_s = _open(person, found), []
    for start_s, end_s in _stage(person, "W"):
        if end_s - start_s >= _SHORTEST_AWAKENING_S and contains(person.nrem, start_s - 0.5):
            shut_s = max(opened[(opened[:, 0] <= start_s), 1], default=0.0)
            delays_s.append(max(shut_s - start_s, 0.0) if shut_s < end_s else np.inf)
    return delays_s


def _report_state(nights: Nights) -> None:
    groups, stages = _groups(nights), (["W"], ["N1"], ["N2", "N3"], ["R"])
    rows = [[name, len(own), *(_share_open(own, *each) for each in stages)] for name, own in groups.items()]
    print_table("Sleep state: the time open", ("Data", "People", "Wake", "N1", "N2 and N3", "REM"), rows)
    inside = [
        contains(_open(person, found), person.spindles[contains(person.nrem, person.spindles[:, 0]), 0])
        for person, found in groups["dreams"].items()
    ]
    by_person = ", ".join(f"{own.mean():.0%}" for own in inside)
    print(
        f"\nOpen for {np.concatenate(inside).mean():.1%} of the marks in N2 and N3 (by person: {by_person})."
    )
    for name, own in groups.items():
        delays_s = [delay for each in own.items() for delay in _shutting_delays_s(*each)]
        if delays_s and name != "staged":  # its epochs were joined, so nobody wakes in it
            each = ", ".join("never" if delay == np.inf else f"{delay:.0f}" for delay in sorted(delays_s))
            print(f"Seconds to shut at each awakening in {name}: median {np.median(delays_s):.0f}; {each}.")


def decide(found: list[Event]) -> list[Event]:
    settings = load_settings("spindle-triggered").protocol
    assert settings is not None
    return Protocol(settings, "EEG").process(found)


def _per_min(nights: Nights, kind: str, stage: str) -> str:
    whole_s = sum(total_s(_stage(person, stage)) for person in nights)
    count = sum(contains(_stage(p, stage), times_of(found, kind)).sum() for p, found in nights.items())
    return f"{60 * count / whole_s:.3f}" if whole_s else "n/a"


def _report_stimuli(nights: Nights) -> None:
    decided = {person: decide(found) for person, found in nights.items()}
    columns = [(kind, stage) for stage in "WR" for kind in (kinds.SPINDLE_ONSET, kinds.STIMULUS)]
    rows = [[name, *(_per_min(own, *each) for each in columns)] for name, own in _groups(decided).items()]
    header = ("Data", "Onsets in wake", "Stimuli in wake", "Onsets in REM", "Stimuli in REM")
    print_table("With `spindle-triggered`, a minute", header, rows)
    fates: Counter[str] = Counter()
    for person, found in _groups(decided)["dreams"].items():
        onsets_s = times_of(found, kinds.SPINDLE_ONSET)
        hits_s = match_onsets(onsets_s, person.spindles, (0.0, person.scored_s)).hit_times
        hits = set(hits_s[contains(person.nrem, hits_s)])
        trials = [event for event in found if event.kind in (kinds.STIMULUS, kinds.WITHHELD)]
        fates.update(event.reason or event.kind for event in trials if event.time in hits)
    shares = [[fate, count, f"{count / fates.total():.1%}"] for fate, count in fates.most_common()]
    print_table("What became of the hits in N2 and N3 of DREAMS", ("Outcome", "Hits", "Share"), shares)


def report(study: Study) -> None:
    nights = {person: detect(person, study.recipe.detector(person)) for person in study.recipe.people}
    _report_state(nights)
    _report_stimuli(nights)
