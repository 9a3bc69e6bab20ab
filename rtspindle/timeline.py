"""Events folded into a night. The terminal, the page, the tables, the report and `analyze` all read this."""

import math
import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtspindle import events as kinds
from rtspindle.events import Event
from rtspindle.intervals import merge, subtract

SPINDLE_COLUMNS = ("detected_s", "probability", "start_s", "duration_s", "amplitude_uv", "frequency_hz")
# What holds before a channel has said anything, and again when a resumed run starts a new detector.
_FIRST_STATES = {kinds.SIGNAL: "warming_up", kinds.SLEEP_STATE: "other", kinds.AROUSAL: "end"}
_LOGGED_KINDS = (kinds.GAP, kinds.LINK, kinds.CONTROL, kinds.SESSION, kinds.DROPPED)
# Above the stimulator's largest max_late_ms. A sound that seems later was timed on another clock.
_LATEST_SOUND_S = 5.0


@dataclass(slots=True)
class Trial:
    decision: Event
    sleep_state: str
    outcome: Literal["unconfirmed", "delivered", "dropped"] = "unconfirmed"
    reason: str | None = None  # why it was dropped
    sound_s: float | None = None  # when its sound began, or a sham's would have
    delay_ms: float | None = None  # from the command to the sound

    @property
    def moment_s(self) -> float:
        """The sound's start, as nearly as it is known."""
        return self.decision.time if self.sound_s is None else self.sound_s

    def hear(self, report: Event) -> None:
        """A repeated command is dropped although its first copy played, so a delivery outranks a drop."""
        if self.outcome == "delivered":
            return
        if report.kind == kinds.DROPPED:
            self.outcome, self.reason = "dropped", self.reason or report.reason or "unknown"
            return
        self.outcome, self.reason = "delivered", None
        delay_ms = (report.details or {}).get("delay_ms")
        self.delay_ms = delay_ms if isinstance(delay_ms, int | float) and math.isfinite(delay_ms) else None
        after_s = (report.lsl_time or math.nan) - (self.decision.lsl_time or math.nan)
        if 0 <= after_s < _LATEST_SOUND_S:
            self.sound_s = self.decision.time + after_s
        elif self.delay_ms is not None:
            self.sound_s = self.decision.time + self.delay_ms / 1000


class _States:
    """One thing's changes of state."""

    def __init__(self, first: str) -> None:
        self._times_s, self._names = array("d", [0.0]), [first]

    @property
    def now(self) -> str:
        return self._names[-1]

    def switch(self, time_s: float, name: str) -> None:
        if name != self.now:
            self._times_s.append(max(time_s, self._times_s[-1]))
            self._names.append(sys.intern(name))

    def periods(self, name: str, until_s: float) -> np.ndarray:
        edges_s = np.minimum([*self._times_s, until_s], until_s)
        held = np.array([one == name for one in self._names]) & (edges_s[1:] > edges_s[:-1])
        return np.column_stack([edges_s[:-1], edges_s[1:]])[held]


class Timeline:
    """The common kinds are kept as bare numbers, so that days of recording take little memory."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.trials: dict[int | None, Trial] = {}
        self.withheld: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self.log: list[Event] = []  # actions, faults, and the session's starts and ends
        self._pauses = _States("resume")
        self._gaps_s = array("d")
        self._times_s: defaultdict[tuple[str, str | None], array[float]] = defaultdict(lambda: array("d"))
        self._states: dict[tuple[str, str | None], _States] = {}
        self._spindles: defaultdict[str | None, array[float]] = defaultdict(lambda: array("d"))
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        kind = event.kind
        if kind in _FIRST_STATES:
            self._states_of(kind, event.channel).switch(event.time, event.state or "")
            return
        self._times_s[kind, event.channel].append(event.time)
        if kind in (kinds.SPINDLE_ONSET, kinds.SPINDLE_OFFSET):
            self._add_spindle(event)
        elif kind in kinds.TRIAL_KINDS:
            self.trials[event.trial] = Trial(event, self.state(kinds.SLEEP_STATE, event.channel))
        elif kind == kinds.WITHHELD:
            self.withheld[event.reason or "unknown"] += 1
        elif kind in (kinds.DELIVERED, kinds.DROPPED) and event.trial in self.trials:
            self._add_report(self.trials[event.trial], event)
        if kind in _LOGGED_KINDS:
            self._add_to_log(event)

    @property
    def paused(self) -> bool:
        return self._pauses.now == "pause"

    def pauses(self, until_s: float) -> np.ndarray:
        return self._pauses.periods("pause", until_s)

    @property
    def gaps(self) -> np.ndarray:
        return merge(self._gaps_s)

    def state(self, kind: str, channel: str | None) -> str:
        states = self._states.get((kind, channel))
        return _FIRST_STATES[kind] if states is None else states.now

    def periods(self, kind: str, state: str, channel: str | None, until_s: float) -> np.ndarray:
        """The recorded time that a channel spent in this state."""
        return subtract(self._states_of(kind, channel).periods(state, until_s), self.gaps)

    def count(self, kind: str, channel: str | None) -> int:
        return len(self._times_s.get((kind, channel), ()))

    def times(self, kind: str, channel: str | None = None) -> np.ndarray:
        """Of one channel, or else of all."""
        found = [
            times for key, times in self._times_s.items() if key[0] == kind and channel in (None, key[1])
        ]
        return np.sort(np.concatenate([(), *found]))

    def spindles(self, channel: str) -> np.ndarray:
        """A row for each onset. One that a gap, a bad signal or the end cut short has NaN for its shape."""
        return np.array(self._spindles.get(channel, ())).view([(name, float) for name in SPINDLE_COLUMNS])

    def played(self, *of_kinds: str) -> list[Trial]:
        """The trials that took place. On a night with our stimulator, only those it confirmed."""
        is_reported = any(trial.outcome == "delivered" for trial in self.trials.values()) or any(
            (event.kind, event.text) == (kinds.LINK, "stimulator") for event in self.log
        )
        return [
            trial
            for trial in self.trials.values()
            if trial.decision.kind in (of_kinds or kinds.TRIAL_KINDS)
            and trial.outcome == ("delivered" if is_reported else "unconfirmed")
        ]

    def _states_of(self, kind: str, channel: str | None) -> _States:
        if (kind, channel) not in self._states:
            self._states[kind, channel] = _States(_FIRST_STATES[kind])
        return self._states[kind, channel]

    def _add_spindle(self, event: Event) -> None:
        rows = self._spindles[event.channel]
        shape = (event.start_s, event.duration_s, event.amplitude_uv, event.frequency_hz)
        if event.kind == kinds.SPINDLE_ONSET:
            rows.extend(_numbers(event.time, event.probability, *shape))
        elif rows and math.isnan(rows[-len(shape)]):
            rows[-len(shape) :] = _numbers(*shape)

    def _add_report(self, trial: Trial, report: Event) -> None:
        self.dropped -= Counter(filter(None, [trial.reason]))
        trial.hear(report)
        self.dropped += Counter(filter(None, [trial.reason]))

    def _add_to_log(self, event: Event) -> None:
        self.log.append(event)
        if event.kind == kinds.GAP:
            self._gaps_s.extend((event.time, event.time + (event.duration_s or 0.0)))
        elif (
            event.kind == kinds.CONTROL and event.state in ("pause", "resume") and not kinds.is_refusal(event)
        ):
            self._pauses.switch(event.time, event.state)
        ends_all = event.kind == kinds.SESSION and event.state == "resume"
        if ends_all or event.kind == kinds.GAP:
            for (kind, _), states in self._states.items():
                if ends_all or kind == kinds.AROUSAL:
                    states.switch(event.time, _FIRST_STATES[kind])


def _numbers(*values: float | None) -> "array[float]":
    return array("d", [math.nan if value is None else value for value in values])
