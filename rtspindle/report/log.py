"""The report's log: what the operator did and what went wrong, at a length that can be read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtspindle import events as kinds
from rtspindle.events import Event
from rtspindle.timeline import Timeline, routine_of
from rtspindle.wording import clock, describe

MOST_FAULT_LINES = 300
MOST_ROUTINE_LINES = 12
_BREAK_S = 1200.0  # a stager or a staircase that is silent this long gets a new line
_ROUTINE_WORDS = {"stage": "The stage was stated", "level": "The staircase moved the level"}


class LogLine(NamedTuple):
    time_s: float
    text: str


def log_lines(timeline: Timeline) -> list[LogLine]:
    groups: defaultdict[str, list[Event]] = defaultdict(list)
    for event in timeline.log:
        if event.kind != kinds.DROPPED:  # they have a table
            is_fault = event.kind in (kinds.LINK, kinds.GAP)
            groups[routine_of(event) or ("fault" if is_fault else "action")].append(event)
    faults = groups["fault"]
    lines = _each([*groups["action"], *faults[:MOST_FAULT_LINES]])
    if rest := faults[MOST_FAULT_LINES:]:
        words = f"From here, {len(rest):,} more gaps and link changes are only in events.tsv"
        lines.append(LogLine(rest[0].time, words))
    for routine, words in _ROUTINE_WORDS.items():
        said = groups[routine]
        lines += _each(said) if len(said) <= MOST_ROUTINE_LINES else _by_run(said, words)
    return sorted(lines, key=lambda line: line.time_s)


def _each(events: Sequence[Event]) -> list[LogLine]:
    return [LogLine(event.time, text) for event in events if (text := describe(event))]


def _by_run(said: Sequence[Event], words: str) -> Iterator[LogLine]:
    breaks = np.flatnonzero(np.diff([event.time for event in said]) > _BREAK_S) + 1
    for first, end in zip([0, *breaks], [*breaks, len(said)], strict=True):
        if end - first == 1:
            yield from _each(said[first:end])
        else:
            until = f"until {clock(said[end - 1].time)}"
            yield LogLine(said[first].time, f"{words} {end - first:,} times, {until}. Each is in events.tsv")
