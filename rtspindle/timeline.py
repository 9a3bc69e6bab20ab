"""Events folded into a night. The terminal, the page, the tables, the report and `analyze` all read this."""

import math
import sys
from array import array
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtspindle import events as kinds
from rtspindle.events import Event
from rtspindle.intervals import intersect, merge, subtract, total_s

SPINDLE_COLUMNS = ("detected_s", "probability", "start_s", "duration_s", "amplitude_uv", "frequency_hz")
# What holds before a channel has said anything, and again when a resumed run starts a new detector.
_FIRST_STATES = {
    kinds.SIGNAL: "warming_up",
    kinds.SLEEP_STATE: "other",
    kinds.STAGE: "other",
    kinds.AROUSAL: "end",
}
UNTOLD_STAGE = "N2 or N3"  # release 0.1.0 did not tell them apart
_LOGGED_KINDS = (kinds.GAP, kinds.LINK, kinds.CONTROL, kinds.SESSION, kinds.DROPPED, kinds.POLARITY)
# Above the stimulator's largest max_late_ms. A sound that seems later was timed on another clock.
_LATEST_SOUND_S = 5.0


@dataclass(slots=True)
class Trial:
    decision: Event
    sleep_state: str
    stage: str | None = None  # the one in force. Release 0.1.0 told none
    is_stage_stated: bool = False
    outcome: Literal["unconfirmed", "delivered", "dropped"] = "unconfirmed"
    reason: str | None = None  # why it was dropped
    needed_lead_ms: float | None = None  # where it was dropped for too short a lead
    sound_s: float | None = None  # when its sound began, or a sham's would have
    delay_ms: float | None = None  # from the command to the sound
    click: int = 1  # its place in its train

    @property
    def moment_s(self) -> float:
        """The sound's start, as nearly as it is known."""
        known_s = (self.sound_s, self.decision.due_s, self.decision.time)
        return next(time_s for time_s in known_s if time_s is not None)

    def hear(self, report: Event) -> None:
        """A repeated command is dropped although its first copy played, so a delivery outranks a drop."""
        if self.outcome == "delivered":
            return
        if report.kind == kinds.DROPPED:
            self.outcome, self.reason = "dropped", self.reason or report.reason or "unknown"
            self.needed_lead_ms = _detail(report, "needed_lead_ms")
            return
        self.outcome, self.reason = "delivered", None
        self.delay_ms = _detail(report, "delay_ms")
        after_s = (report.lsl_time or math.nan) - (self.decision.lsl_time or math.nan)
        if (
            self.decision.due_s is not None
        ):  # which the stimulator met by a smoother clock than the timestamps
            self.sound_s = self.decision.due_s + (_detail(report, "error_ms") or 0.0) / 1000
        elif 0 <= after_s < _LATEST_SOUND_S:
            self.sound_s = self.decision.time + after_s
        elif self.delay_ms is not None:
            self.sound_s = self.decision.time + self.delay_ms / 1000


def routine_of(event: Event) -> str | None:
    """Which of the two it is that can go on all night: a stager's "stage", or a staircase's "level"."""
    is_routine = (event.state, event.reason) in (("stage", None), ("level", "schedule"))
    return event.state if event.kind == kinds.CONTROL and is_routine else None


def _detail(report: Event, name: str) -> float | None:
    value = (report.details or {}).get(name)
    return value if isinstance(value, int | float) and math.isfinite(value) else None


class _States:
    """One thing's changes of state."""

    def __init__(self, first: str) -> None:
        self._times_s, self._names = array("d", [0.0]), [first]

    @property
    def now(self) -> str:
        return self._names[-1]

    def at(self, time_s: float) -> str:
        return self._names[max(bisect_right(self._times_s, time_s) - 1, 0)]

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
        self.dropped: Counter[str] = Counter()
        self.log: list[Event] = []  # actions, faults, and the session's starts and ends
        self._pauses = _States("resume")
        self.stated: list[tuple[float, float, str]] = []  # stages that someone stated: from, until, which
        self.blocks: list[Event] = []
        self.verdicts: dict[str | None, Event] = {}  # each channel's latest on its polarity
        self._turns: list[Event] = []
        self._clicks: Counter[int] = Counter()  # by train
        self._withheld_s: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._lost_s: defaultdict[str | None, float] = defaultdict(float)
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
            self._add_trial(event)
        elif kind == kinds.LOSS:
            self._lost_s[event.channel] += event.duration_s or 0.0
        elif kind == kinds.BLOCK:
            self.blocks.append(event)
        elif kind == kinds.POLARITY:
            self.verdicts[event.channel] = event
        elif kind == kinds.WITHHELD:
            self._withheld_s[event.reason or "unknown"].append(event.time)
        elif kind in (kinds.DELIVERED, kinds.DROPPED) and event.trial in self.trials:
            self._add_report(self.trials[event.trial], event)
        if kind in _LOGGED_KINDS:
            self._add_to_log(event)

    @property
    def withheld(self) -> Counter[str]:
        return self.withheld_since(-math.inf)

    def withheld_since(self, time_s: float) -> Counter[str]:
        return +Counter(
            {reason: len(at_s) - bisect_left(at_s, time_s) for reason, at_s in self._withheld_s.items()}
        )

    def lost_share(self, channel: str | None, until_s: float) -> float:
        """Of the recorded time, the part that was short losses, which the detector bridged."""
        return self._lost_s.get(channel, 0.0) / max(until_s - total_s(self.gaps), 1.0)

    def stated_at(self, time_s: float) -> str | None:
        """For the present, which only the latest statement can cover."""
        return self.stated[-1][2] if self.stated and time_s < self.stated[-1][1] else None

    def stated_periods(self, *stages: str, until_s: float) -> np.ndarray:
        """The time for which someone had stated one of these stages, or else any."""
        spans_s = [span_s for *span_s, stage in self.stated if not stages or stage in stages]
        return intersect(spans_s, (0.0, until_s))

    def stage_periods(self, channel: str | None, until_s: float) -> dict[str, np.ndarray]:
        """The detector's own stages, whatever was stated. Together they cover the recorded time."""
        nrem = self.periods(kinds.SLEEP_STATE, "nrem", channel, until_s)
        told = {
            stage: intersect(self.periods(kinds.STAGE, stage, channel, until_s), nrem)
            for stage in kinds.NREM_STAGES
        }
        return told | {
            UNTOLD_STAGE: subtract(nrem, np.vstack(list(told.values()))),
            "other": self.periods(kinds.SLEEP_STATE, "other", channel, until_s),
        }

    def actions(self, *names: str) -> list[Event]:
        """The `control` events of these kinds that were obeyed."""
        asked = (event for event in self.log if event.kind == kinds.CONTROL and event.state in names)
        return [event for event in asked if not kinds.is_refusal(event)]

    def is_turned(self, channel: str | None, before_s: float = math.inf) -> bool:
        """Whether the operator had it the other way up from the settings."""
        return sum(turn.channel == channel and turn.time < before_s for turn in self._turns) % 2 == 1

    def is_overruled(self, channel: str | None) -> bool:
        """Turning a channel over brings the polarity check back."""
        asked = [one for one in self.actions("invert", "overrule") if one.channel == channel]
        return bool(asked) and asked[-1].state == "overrule"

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

    def trains(self, *of_kinds: str) -> list[list[Trial]]:
        """Each train's played clicks, up to the first that was not. A lone trial is a train of one."""
        found: list[list[Trial]] = []
        for trial in self.played(*of_kinds):
            if trial.click == 1:
                found.append([trial])
            elif found and (found[-1][0].decision.train, len(found[-1]) + 1) == (
                trial.decision.train,
                trial.click,
            ):
                found[-1].append(trial)
        return found

    def _states_of(self, kind: str, channel: str | None) -> _States:
        if (kind, channel) not in self._states:
            self._states[kind, channel] = _States(_FIRST_STATES[kind])
        return self._states[kind, channel]

    def _add_trial(self, decision: Event) -> None:
        """A lab's rule can decide a little after later events, so the states are those of its own time."""
        sleep_state, stage = (
            self._states_of(kind, decision.channel).at(decision.time)
            for kind in (kinds.SLEEP_STATE, kinds.STAGE)
        )
        stated, is_told = self.stated_at(decision.time), (stage == "other") == (sleep_state == "other")
        self.trials[decision.trial] = Trial(
            decision, sleep_state, stated or (stage if is_told else None), bool(stated)
        )
        if decision.train is not None:
            self._clicks[decision.train] += 1
            self.trials[decision.trial].click = self._clicks[decision.train]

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
        elif (event.kind, event.state) == (kinds.CONTROL, "stage") and not kinds.is_refusal(event):
            self.stated[-1:] = [
                (from_s, min(until_s, event.time), stage) for from_s, until_s, stage in self.stated[-1:]
            ]
            if event.duration_s:
                self.stated.append((event.time, event.time + event.duration_s, event.text or "other"))
        elif (event.kind, event.state) == (kinds.CONTROL, "invert") and not kinds.is_refusal(event):
            self._turns.append(event)
        ends_all = event.kind == kinds.SESSION and event.state == "resume"
        if ends_all or event.kind == kinds.GAP:
            for (kind, _), states in self._states.items():
                if ends_all or kind == kinds.AROUSAL:
                    states.switch(event.time, _FIRST_STATES[kind])


def _numbers(*values: float | None) -> "array[float]":
    return array("d", [math.nan if value is None else value for value in values])
