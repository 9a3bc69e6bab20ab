"""What the user says about marks and hypnograms that the files themselves leave open."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from typing import TYPE_CHECKING

from rtspindle.sources.edf.header import UNKNOWN_DATE

if TYPE_CHECKING:
    from rtspindle.annotations.hypnogram import Hypnogram
    from rtspindle.annotations.marks import Marks
    from rtspindle.annotations.sheet import Given
    from rtspindle.annotations.triggers import Triggers
    from rtspindle.sources.recording import Selection


TIME_UNITS = ("s", "ms", "min", "samples", "clock", "elapsed", "joined")
TIME_MEANINGS = ("start", "end", "length")
COMBINATIONS = ("union", "consensus")


@dataclass(frozen=True)
class TriggerFiles:
    """Other closed-loop systems' triggers, a file for each."""

    paths: "Sequence[Given]" = ()
    label: str | None = None
    times: str | None = None
    offset_s: float | None = None


@dataclass(frozen=True)
class AnnotationOptions:
    combine: str = "union"
    span: tuple[float, float] | None = None
    mark_label: str | None = None
    mark_times: str | None = None
    stage_codes: str | None = None
    stage_column: str | None = None
    stage_times: str | None = None
    epoch_s: float | None = None
    start: time | None = None
    mark_offset_s: float | None = None
    stage_offset_s: float | None = None
    mark_channel: str | None = None
    stage_time_is: str | None = None

    def marks(
        self, paths: "Sequence[Given] | None", recording: "Selection", channel: str | None = None
    ) -> "Marks | None":
        from rtspindle.annotations.marks import read_marks

        if not paths:
            return None
        channels = recording.names if channel is None else (channel,)
        if self.mark_channel:
            channels = tuple(name.strip() for name in self.mark_channel.split(","))
        return read_marks(
            paths,
            combine=self.combine,
            start=self.start_of(recording),
            duration_s=recording.duration_s,
            rate_hz=recording.rate_hz,
            channels=channels,
            label=self.mark_label,
            times=self.mark_times,
            span=self.span,
            offset_s=self.mark_offset_s,
            selection=recording,
        )

    def hypnogram(self, path: "Given | None", recording: "Selection") -> "Hypnogram | None":
        from rtspindle.annotations.hypnogram import read_hypnogram

        if path is None:
            return None
        return read_hypnogram(
            path,
            start=self.start_of(recording),
            duration_s=recording.duration_s,
            rate_hz=recording.rate_hz,
            codes=self.stage_codes,
            column=self.stage_column,
            times=self.stage_times,
            epoch_s=self.epoch_s,
            offset_s=self.stage_offset_s,
            time_is=self.stage_time_is,
            selection=recording,
        )

    def triggers(self, given: TriggerFiles, recording: "Selection", channel: str) -> "list[Triggers]":
        from rtspindle.annotations.sheet import TimeBase, TimeOptions
        from rtspindle.annotations.triggers import read_triggers

        time_base = TimeBase(self.start_of(recording), recording.duration_s, recording.rate_hz, recording)
        options = TimeOptions("trigger", given.times, given.offset_s)
        return [read_triggers(path, time_base, channel, given.label, options) for path in given.paths]

    def start_of(self, recording: "Selection") -> datetime | None:
        if self.start is None:
            return recording.start
        return datetime.combine(recording.start or UNKNOWN_DATE, self.start)
