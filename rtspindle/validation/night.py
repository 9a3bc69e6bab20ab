"""What happened in one recording, looked up by kind and channel."""

import math
import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rtspindle import events as kinds
from rtspindle.events import Event
from rtspindle.protocol.blinding import mask
from rtspindle.validation.intervals import intersect, merge, subtract

if TYPE_CHECKING:
    from rtspindle.validation.hypnogram import Hypnogram

STAGE_NAMES = {"W": "Wake", "N1": "N1", "N2": "N2", "N3": "N3", "R": "REM"}
UNSTAGED = "Unstaged"
CALLED_NREM = "N2 or N3"
CALLED_OTHER = "Other"
_LOGGED_KINDS = (kinds.GAP, kinds.LINK, kinds.CONTROL, kinds.SESSION)
_STATE_KINDS = (kinds.SIGNAL, kinds.SLEEP_STATE, kinds.AROUSAL)


def _measurements(event: Event) -> dict[str, object]:
    if event.kind == kinds.SPINDLE_OFFSET:
        return {field: getattr(event, field) for field in ("duration_s", "frequency_hz", "amplitude_uv")}
    return {"delay_ms": (event.details or {}).get("delay_ms")} if event.kind == kinds.DELIVERED else {}


class Night:
    """`channel` is the one that is scored and drawn. While blinded, nothing here tells stimulus from sham."""

    def __init__(
        self,
        events: Iterable[Event],
        channels: Sequence[str],
        channel: str,
        duration_s: float,
        hypnogram: "Hypnogram | None" = None,
        blinded: bool = False,
    ) -> None:
        self.channels, self.channel = list(channels), channel
        self.duration_s, self.hypnogram, self.blinded = float(duration_s), hypnogram, blinded
        self._events: dict[str, list[Event]] = defaultdict(list)
        self._columns: dict[tuple[str, str | None, str], array[float]] = defaultdict(lambda: array("d"))
        self._states: dict[tuple[str, str | None], list[str]] = defaultdict(list)
        self.reasons: dict[str, Counter[str]] = defaultdict(Counter)
        for event in map(mask, events) if blinded else events:
            self._keep(event)
        self.gaps = merge([(gap.time, gap.time + (gap.duration_s or 0)) for gap in self.events(kinds.GAP)])
        self.recorded = subtract((0, self.duration_s), self.gaps)
        self.stages = self._stages()

    def _keep(self, event: Event) -> None:
        """The common kinds are kept as bare numbers, so that days of recording take little memory."""
        kind, channel = event.kind, event.channel
        self._columns[kind, channel, "time"].append(event.time)
        if kind in _LOGGED_KINDS:
            self._events[kind].append(event)
        elif kind in _STATE_KINDS:
            self._states[kind, channel].append(sys.intern(event.state or ""))
        elif kind in (kinds.WITHHELD, kinds.DROPPED):
            self.reasons[kind][event.reason or "unknown"] += 1
        for field, value in _measurements(event).items():
            if isinstance(value, int | float) and math.isfinite(value):
                self._columns[kind, channel, field].append(value)

    def events(self, kind: str) -> list[Event]:
        """Gaps, link changes, the operator's actions or the session's starts and ends."""
        return self._events.get(kind, [])

    def values(self, kind: str, field: str, channel: str | None = None) -> np.ndarray:
        """Of one channel, or else of all."""
        channels = [channel] if channel is not None else [None, *self.channels]
        return np.concatenate([self._columns.get((kind, one, field), ()) for one in channels], dtype=float)

    def times(self, kind: str, channel: str | None = None) -> np.ndarray:
        return np.sort(self.values(kind, "time", channel))

    def periods(self, kind: str, state: str, channel: str) -> np.ndarray:
        """The recorded time for which a channel's latest event of this kind had this state."""
        edges = np.append(self.values(kind, "time", channel), self.duration_s)
        held = np.array([one == state for one in self._states.get((kind, channel), ())], dtype=bool)
        return intersect(np.column_stack([edges[:-1], edges[1:]])[held], self.recorded)

    def good_signal(self, channel: str) -> np.ndarray:
        return self.periods(kinds.SIGNAL, "good", channel)

    def called_nrem(self, channel: str) -> np.ndarray:
        return self.periods(kinds.SLEEP_STATE, "nrem", channel)

    def nrem(self, channel: str) -> np.ndarray:
        """N2 and N3 by the hypnogram, or else by the detector's own sleep state."""
        if self.hypnogram is None:
            return self.called_nrem(channel)
        return intersect(self.hypnogram.intervals("N2", "N3"), self.recorded)

    def _stages(self) -> dict[str, np.ndarray]:
        """The stages that occur. Together they cover the recorded time."""
        if self.hypnogram is None:
            stages, rest = {CALLED_NREM: self.called_nrem(self.channel)}, CALLED_OTHER
        else:
            stages, rest = (
                {name: self.hypnogram.intervals(code) for code, name in STAGE_NAMES.items()},
                UNSTAGED,
            )
        stages[rest] = subtract(self.recorded, np.vstack(list(stages.values())))
        cut = {name: intersect(intervals, self.recorded) for name, intervals in stages.items()}
        return {name: intervals for name, intervals in cut.items() if len(intervals)}
