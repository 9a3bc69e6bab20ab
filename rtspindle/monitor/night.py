"""The night so far, as the page draws it. What the page gets does not grow with the night."""

import math
from itertools import islice, takewhile
from typing import Any

import numpy as np

from rtspindle import events
from rtspindle.events import Event
from rtspindle.intervals import runs, total_s
from rtspindle.timeline import UNTOLD_STAGE, Timeline, Trial, routine_of
from rtspindle.wording import describe

WINDOW_S = 30.0
_RATE_WINDOW_S = 300.0
_MOST_BINS = 150
_MOST_SPANS = 200
_STAGE_COLUMNS = 300
# Apart, so that a flapping link, a lab's stager or a staircase cannot push the notes out.
_MOST_LINES = {"action": 100, "fault": 100, "stage": 2, "level": 3}
_LATEST_TRIALS = 20
_SHORTEST_GAP_S = 1.0
_DECISIONS = (*events.TRIAL_KINDS, events.WITHHELD)


def marks(timeline: Timeline, channel: str, now_s: float) -> list[dict[str, Any]]:
    """What is drawn on the last seconds of signal."""
    found = [
        {"kind": kind, "time": time_s}
        for kind, times_s in _times_s(timeline, channel, events.SPINDLE_WARNING).items()
        if kind not in events.TRIAL_KINDS
        for time_s in times_s[times_s > now_s - WINDOW_S].tolist()
    ]
    for trial in takewhile(lambda one: one.moment_s > now_s - WINDOW_S, reversed(timeline.trials.values())):
        kind = events.DROPPED if trial.outcome == "dropped" else trial.decision.kind
        found.append({"kind": kind, "time": trial.decision.due_s or trial.decision.time})
    spindles = timeline.spindles(channel)
    ends_s = np.maximum(spindles["start_s"] + spindles["duration_s"], spindles["detected_s"])
    recent = ends_s > now_s - WINDOW_S
    for end_s, (start_s, duration_s) in zip(
        ends_s[recent].tolist(), spindles[["start_s", "duration_s"]][recent].tolist(), strict=True
    ):
        found.append(
            {"kind": events.SPINDLE_OFFSET, "time": end_s, "start_s": start_s, "duration_s": duration_s}
        )
    return found


def overview(timeline: Timeline, channel: str, now_s: float) -> dict[str, Any]:
    span_s, bin_s = _axis(now_s)
    edges_s = np.append(np.arange(now_s // bin_s + 1) * bin_s, now_s)
    times_s = _times_s(timeline, channel)
    lately = int(np.sum(times_s[events.SPINDLE_ONSET] >= now_s - _RATE_WINDOW_S))
    return {
        "now_s": now_s,
        "span_s": span_s,
        "bin_s": bin_s,
        "nrem_s": total_s(timeline.periods(events.SLEEP_STATE, "nrem", channel, now_s)),
        "stages": _stages(timeline, channel, now_s, span_s / _STAGE_COLUMNS),
        "stated": timeline.stated_periods(until_s=now_s)[-_MOST_SPANS:].tolist(),
        "per_min": {kind: _per_min(times, edges_s) for kind, times in times_s.items()},
        "spindles_per_min": 60 * lately / min(max(now_s, 60.0), _RATE_WINDOW_S),
        "totals": {kind: len(times) for kind, times in times_s.items()}
        | {events.DROPPED: timeline.dropped.total()},
        "withheld_for": timeline.withheld.most_common(),
        "pauses": timeline.pauses(now_s)[-_MOST_SPANS:].tolist(),
        "gaps": timeline.gaps[-_MOST_SPANS:].tolist(),
    }


def latest_answered(timeline: Timeline) -> list[Trial]:
    """The last trials that the stimulator delivered or dropped, newest first."""
    answered = (trial for trial in reversed(timeline.trials.values()) if trial.outcome != "unconfirmed")
    return list(islice(answered, _LATEST_TRIALS))


def journal(timeline: Timeline, started_at: float) -> list[dict[str, Any]]:
    """Actions and faults, newest first. `started_at` is the first sample's Unix time."""
    lines = []
    room = dict(_MOST_LINES)
    for event in reversed(timeline.log):
        group = routine_of(event) or ("action" if event.kind == events.CONTROL else "fault")
        if room[group] and (tone := _tone(event)) and (text := describe(event)):
            room[group] -= 1
            lines.append({"at": started_at + event.time, "text": text, "tone": tone})
    return lines


def _tone(event: Event) -> str | None:
    """None for what does not belong in the journal."""
    if event.kind == events.CONTROL:
        return "bad" if events.is_refusal(event) else "plain"
    if event.kind == events.POLARITY:
        return "bad" if event.state == "inverted" else "off"
    if event.kind == events.LINK:
        return "off" if event.state == "up" else "bad"
    if event.kind == events.GAP:
        return "caution" if (event.duration_s or 0) >= _SHORTEST_GAP_S else None
    return "bad" if event.kind == events.DROPPED else None


def _times_s(timeline: Timeline, channel: str, *more_kinds: str) -> dict[str, np.ndarray]:
    """Detections on the trigger channel, and decisions on whichever was in charge."""
    detections = {kind: timeline.times(kind, channel) for kind in (events.SPINDLE_ONSET, *more_kinds)}
    return detections | {kind: timeline.times(kind) for kind in _DECISIONS}


def _stages(timeline: Timeline, channel: str, now_s: float, column_s: float) -> list[tuple[float, ...]]:
    """Runs of the detector's stage, by the commonest in each column: 0 for other, 1 for N2 and 2 for N3."""
    edges_s = np.append(np.arange(now_s // column_s + 1) * column_s, now_s)
    held_s = {
        stage: _seconds_within(periods_s, edges_s)
        for stage, periods_s in timeline.stage_periods(channel, now_s).items()
    }
    n2_s, n3_s = held_s["N2"] + held_s[UNTOLD_STAGE], held_s["N3"]
    depths = np.argmax([np.diff(edges_s) - n2_s - n3_s, n2_s, n3_s], axis=0)
    return [(*edges_s[run].tolist(), depth) for depth in range(3) for run in runs(depths == depth)]


def _axis(now_s: float) -> tuple[float, float]:
    """The chart's length and its bins' width. Both grow in steps, so that the chart holds still."""
    step_s = 300 if now_s < 1800 else 1800
    span_s = step_s * (now_s // step_s + 1)
    return span_s, 60.0 * math.ceil(span_s / 60 / _MOST_BINS)


def _seconds_within(periods_s: np.ndarray, edges_s: np.ndarray) -> np.ndarray:
    if not len(periods_s):
        return np.zeros(len(edges_s) - 1)
    before_s = np.r_[0, np.cumsum(np.diff(periods_s))].repeat(2)[1:-1]
    return np.diff(np.interp(edges_s, periods_s.ravel(), before_s))


def _per_min(times_s: np.ndarray, edges_s: np.ndarray) -> list[float]:
    counts = np.diff(np.append(np.searchsorted(times_s, edges_s[:-1]), len(times_s)))
    # A bin that has only just begun would turn one spindle into a huge rate.
    return (60 * counts / np.maximum(np.diff(edges_s), 60.0)).round(2).tolist()
