"""What happened in one recording, looked up by kind and channel."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rtspindle.events import GAP, SIGNAL, SLEEP_STATE, Event
from rtspindle.protocol.blinding import mask
from rtspindle.validation.intervals import intersect, merge, subtract

if TYPE_CHECKING:
    from rtspindle.validation.hypnogram import Hypnogram

STAGE_NAMES = {"W": "Wake", "N1": "N1", "N2": "N2", "N3": "N3", "R": "REM"}
UNSTAGED = "Unstaged"
CALLED_NREM = "N2 or N3"
CALLED_OTHER = "Other"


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
        self._events: dict[tuple[str, str | None], list[Event]] = defaultdict(list)
        for event in map(mask, events) if blinded else events:
            self._events[event.kind, None].append(event)
            if event.channel is not None:
                self._events[event.kind, event.channel].append(event)
        self.gaps = merge([(gap.time, gap.time + (gap.duration_s or 0)) for gap in self.events(GAP)])
        self.recorded = subtract((0, self.duration_s), self.gaps)
        self.stages = self._stages()

    def events(self, kind: str, channel: str | None = None) -> list[Event]:
        """Of one channel, or else of all."""
        return self._events.get((kind, channel), [])

    def times(self, kind: str, channel: str | None = None) -> np.ndarray:
        return np.array([event.time for event in self.events(kind, channel)], dtype=float)

    def values(self, kind: str, field: str, channel: str) -> np.ndarray:
        values = np.array([getattr(event, field) for event in self.events(kind, channel)], dtype=float)
        return values[np.isfinite(values)]

    def periods(self, kind: str, state: str, channel: str) -> np.ndarray:
        """The recorded time for which a channel's latest event of this kind had this state."""
        changes = self.events(kind, channel)
        ends = [*(change.time for change in changes), self.duration_s][1:]
        held = [(one.time, end) for one, end in zip(changes, ends, strict=True) if one.state == state]
        return intersect(held, self.recorded)

    def good_signal(self, channel: str) -> np.ndarray:
        return self.periods(SIGNAL, "good", channel)

    def called_nrem(self, channel: str) -> np.ndarray:
        return self.periods(SLEEP_STATE, "nrem", channel)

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
