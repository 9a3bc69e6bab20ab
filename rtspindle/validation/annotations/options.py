"""What the user says about marks and hypnograms that the files themselves leave open."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from rtspindle.sources.edf_header import UNKNOWN_DATE

if TYPE_CHECKING:
    from rtspindle.validation.hypnogram import Hypnogram
    from rtspindle.validation.marks import Marks


class Described(Protocol):
    """The recording that the files describe, such as a `Selection`."""

    @property
    def names(self) -> Sequence[str]: ...
    @property
    def rate_hz(self) -> float: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def start(self) -> datetime | None: ...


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

    def marks(self, paths: Sequence[str | Path] | None, recording: Described) -> "Marks | None":
        from rtspindle.validation.marks import read_marks

        if not paths:
            return None
        return read_marks(
            paths,
            combine=self.combine,
            start=self.start_of(recording),
            duration_s=recording.duration_s,
            rate_hz=recording.rate_hz,
            channels=recording.names,
            label=self.mark_label,
            times=self.mark_times,
            span=self.span,
        )

    def hypnogram(self, path: str | Path | None, recording: Described) -> "Hypnogram | None":
        from rtspindle.validation.hypnogram import read_hypnogram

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
        )

    def start_of(self, recording: Described) -> datetime | None:
        if self.start is None:
            return recording.start
        return datetime.combine(recording.start or UNKNOWN_DATE, self.start)
