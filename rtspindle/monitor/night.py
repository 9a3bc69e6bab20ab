"""The night so far, gathered from its events. What it hands to the page does not grow with the night."""

import math
from array import array
from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict, deque
from itertools import pairwise
from typing import Any

from rtspindle import events
from rtspindle.events import Event
from rtspindle.monitor.journal import Journal

WINDOW_S = 30.0
_RATE_WINDOW_S = 300.0
_MOST_BINS = 150
_MOST_SPANS = 200
_MOST_MARKS = 256
_DECISIONS = (events.STIMULUS, events.SHAM, events.TRIAL, events.WITHHELD)
_DETECTIONS = (events.SPINDLE_ONSET, events.SPINDLE_OFFSET, events.SPINDLE_WARNING)


class Spans:
    """The stretches of time during which something held."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._ends: list[float] = []
        self._before_s = [0.0]  # the length of all earlier stretches

    @property
    def holds(self) -> bool:
        return bool(self._ends) and self._ends[-1] == math.inf

    def switch(self, time_s: float, holds: bool) -> None:
        if holds and not self.holds:
            self._starts.append(max([time_s, *self._ends[-1:]]))
            self._ends.append(math.inf)
        elif self.holds and not holds:
            self._ends[-1] = max(time_s, self._starts[-1])
            self._before_s.append(self._before_s[-1] + self._ends[-1] - self._starts[-1])

    def total_s(self, until_s: float) -> float:
        last = bisect_right(self._starts, until_s) - 1
        return 0.0 if last < 0 else self._before_s[last] + min(until_s, self._ends[last]) - self._starts[last]

    def latest(self, now_s: float) -> list[tuple[float, float]]:
        spans = zip(self._starts[-_MOST_SPANS:], self._ends[-_MOST_SPANS:], strict=True)
        return [(start_s, now_s if end_s == math.inf else end_s) for start_s, end_s in spans]


class _Channel:
    """Each is kept, since a stand-in can become the trigger channel at any time."""

    def __init__(self) -> None:
        self.onsets_s = array("d")
        self.nrem = Spans()
        self.marks: deque[Event] = deque(maxlen=_MOST_MARKS)


class Night:
    """Give it only events that the operator may see."""

    def __init__(self) -> None:
        self.journal = Journal()
        self.pauses = Spans()
        self.drops_in_a_row: list[Event] = []
        self._dropped = 0
        self._gaps = Spans()
        self._channels: defaultdict[str | None, _Channel] = defaultdict(_Channel)
        self._decisions_s = {kind: array("d") for kind in _DECISIONS}
        self._decisions: deque[Event] = deque(maxlen=_MOST_MARKS)
        self._withheld_for: Counter[str] = Counter()

    def add(self, event: Event) -> None:
        self.journal.add(event)
        if event.kind in _DETECTIONS:
            self._add_detection(event)
        elif event.kind in _DECISIONS:
            self._add_decision(event)
        elif event.kind == events.SLEEP_STATE:
            self._channels[event.channel].nrem.switch(event.time, event.state == "nrem")
        elif event.kind == events.GAP:
            self._add_gap(event.time, event.time + (event.duration_s or 0.0))
        elif event.kind == events.CONTROL and event.state in ("pause", "resume"):
            self.pauses.switch(event.time, event.state == "pause")
        elif event.kind == events.DROPPED:
            self._dropped += 1
            self.drops_in_a_row.append(event)
        elif event.kind == events.DELIVERED:
            self.drops_in_a_row.clear()

    def marks(self, channel: str | None, now_s: float) -> list[dict[str, Any]]:
        return [
            {"kind": event.kind, "time": event.time, "start_s": event.start_s, "duration_s": event.duration_s}
            for event in (*self._channels[channel].marks, *self._decisions)
            if event.time > now_s - WINDOW_S
        ]

    def overview(self, channel_name: str | None, now_s: float) -> dict[str, Any]:
        channel = self._channels[channel_name]
        span_s, bin_s = _axis(now_s)
        edges_s = [bin_s * index for index in range(int(now_s // bin_s) + 1)]
        # A bin that has only just begun would turn one spindle into a huge rate.
        widths_s = [bin_s] * (len(edges_s) - 1) + [max(now_s - edges_s[-1], 60.0)]
        times_s = {events.SPINDLE_ONSET: channel.onsets_s, **self._decisions_s}
        lately = len(channel.onsets_s) - bisect_left(channel.onsets_s, now_s - _RATE_WINDOW_S)
        return {
            "now_s": now_s,
            "span_s": span_s,
            "bin_s": bin_s,
            "nrem_s": channel.nrem.total_s(now_s),
            "nrem": [_share(channel.nrem, *edges) for edges in pairwise([*edges_s, now_s])],
            "per_min": {kind: _per_min(times, edges_s, widths_s) for kind, times in times_s.items()},
            "spindles_per_min": 60 * lately / min(max(now_s, 60.0), _RATE_WINDOW_S),
            "totals": {kind: len(times) for kind, times in times_s.items()} | {events.DROPPED: self._dropped},
            "withheld_for": self._withheld_for.most_common(),
            "pauses": self.pauses.latest(now_s),
            "gaps": self._gaps.latest(now_s),
        }

    def _add_detection(self, event: Event) -> None:
        channel = self._channels[event.channel]
        channel.marks.append(event)
        if event.kind == events.SPINDLE_ONSET:
            insort(channel.onsets_s, event.time)

    def _add_decision(self, event: Event) -> None:
        self._decisions.append(event)
        insort(self._decisions_s[event.kind], event.time)
        if event.kind == events.WITHHELD:
            self._withheld_for[event.reason or "unknown"] += 1

    def _add_gap(self, start_s: float, end_s: float) -> None:
        self._gaps.switch(start_s, True)
        self._gaps.switch(end_s, False)
        for channel in self._channels.values():
            if channel.nrem.holds:
                channel.nrem.switch(start_s, False)
                channel.nrem.switch(end_s, True)


def _axis(now_s: float) -> tuple[float, float]:
    """The chart's length and its bins' width. Both grow in steps, so that the chart holds still."""
    step_s = 300 if now_s < 1800 else 1800
    span_s = step_s * (now_s // step_s + 1)
    return span_s, 60.0 * math.ceil(span_s / 60 / _MOST_BINS)


def _share(spans: Spans, start_s: float, end_s: float) -> float:
    if end_s <= start_s:
        return 0.0
    return round((spans.total_s(end_s) - spans.total_s(start_s)) / (end_s - start_s), 2)


def _per_min(times_s: "array[float]", edges_s: list[float], widths_s: list[float]) -> list[float]:
    bounds = pairwise([*(bisect_left(times_s, edge_s) for edge_s in edges_s), len(times_s)])
    return [
        round(60 * (last - first) / width_s, 2)
        for (first, last), width_s in zip(bounds, widths_s, strict=True)
    ]
