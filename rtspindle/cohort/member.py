"""One recording of a cohort, and the files that go with it."""

from dataclasses import dataclass, field
from pathlib import Path

from rtspindle.intervals import Span


@dataclass(frozen=True)
class Member:
    name: str
    recording: Path
    marks: tuple[Path, ...] = ()
    hypnogram: Path | None = None
    channels: tuple[str, ...] = ()
    span: Span | None = None
    columns: dict[str, str] = field(default_factory=dict)  # a manifest's own, such as person or group
    notes: tuple[str, ...] = ()
    invert: bool | None = None  # None leaves it to the settings
