"""A recording's timeline, beside its length and its hypnogram."""

from collections.abc import Iterable, Sequence

import numpy as np

from rtspindle import events as kinds
from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.events import Event, mask
from rtspindle.intervals import intersect, subtract
from rtspindle.timeline import Timeline

STAGE_NAMES = {"W": "Wake", "N1": "N1", "N2": "N2", "N3": "N3", "R": "REM"}
UNSTAGED = "Unstaged"
CALLED_NREM = "N2 or N3"
CALLED_OTHER = "Other"


class ScoredNight(Timeline):
    """`channel` is the one that is scored and drawn. While blinded, nothing here tells stimulus from sham."""

    def __init__(
        self,
        events: Iterable[Event],
        channels: Sequence[str],
        channel: str,
        duration_s: float,
        hypnogram: Hypnogram | None = None,
        blinded: bool = False,
        invert: bool = False,
    ) -> None:
        self._invert = invert
        self.channels, self.channel = list(channels), channel
        self.duration_s, self.hypnogram, self.blinded = float(duration_s), hypnogram, blinded
        super().__init__(map(mask, events) if blinded else events)
        self.recorded = subtract((0, self.duration_s), self.gaps)
        self.stages = self._stages()

    def is_upside_down(self, channel: str) -> bool:
        """As it is wired. Turning it over rewires nothing, so the last word holds for the whole night."""
        return self._invert != self.is_turned(channel)

    def shapes(self, field: str, channel: str) -> np.ndarray:
        """One measurement of each spindle that ended."""
        values = self.spindles(channel)[field]
        return values[np.isfinite(values)]

    def moments_s(self, kind: str) -> np.ndarray:
        """When the trials of this kind that took place began."""
        return np.array([trial.moment_s for trial in self.played(kind)])

    def good_signal(self, channel: str) -> np.ndarray:
        return self.periods(kinds.SIGNAL, "good", channel, self.duration_s)

    def called_nrem(self, channel: str) -> np.ndarray:
        return self.periods(kinds.SLEEP_STATE, "nrem", channel, self.duration_s)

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
