"""What summary.json holds. docs/validation.md describes it; None stands for "not measurable"."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct

from rtspindle.files import decode_stored, replace_file

SUMMARY_VERSION = 1
SUMMARY_NAME = "summary.json"
REPORT_NAME = "report.html"

ReferenceKind = Literal["marks", "simulated", "detector"]
_Result = TypeVar("_Result")


class Estimate(Struct):
    """A figure with its 95% interval."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class OnsetFigures(Struct, omit_defaults=True):
    minutes: float
    spindles: int
    triggers: int
    hits: int
    precision: Estimate
    recall: Estimate
    f1: Estimate
    false_per_min: float | None
    median_delay_s: float | None
    delays_s: list[float] = []


class WarningFigures(Struct):
    minutes: float
    warnings: int
    right: int
    right_by_chance: float
    per_min: float | None
    precision: Estimate
    chance: float | None
    times_chance: Estimate


class ThresholdFigures(Struct):
    threshold: float
    triggers: int
    precision: float | None
    recall: float | None
    f1: float | None
    median_delay_s: float | None


class OtherSystem(Struct):
    """Another closed-loop system's triggers, scored as ours are."""

    name: str
    onsets: OnsetFigures
    by_stage: dict[str, OnsetFigures]


class Score(Struct):
    reference_kind: ReferenceKind
    reference: str
    span_s: tuple[float, float]
    onsets: OnsetFigures
    by_stage: dict[str, OnsetFigures]
    warnings: WarningFigures | None
    threshold: float | None = None
    thresholds: list[ThresholdFigures] = []
    other_systems: list[OtherSystem] = []


class ChannelFigures(Struct):
    name: str
    good_signal_share: float | None
    onsets: int
    warnings: int
    per_nrem_min: float | None
    median_duration_s: float | None
    median_frequency_hz: float | None
    median_amplitude_uv: float | None
    f1: float | None
    lost_share: float = 0.0  # of the recorded time: short losses, which were bridged


class StageAgreement(Struct):
    """With a hypnogram, second by second. Its wake, N1 and REM are the detector's "other"."""

    minutes: dict[str, dict[str, float]]  # by the hypnogram's stage, then the detector's
    share: float
    kappa: float | None


class DetectorStages(Struct):
    minutes: dict[str, float]  # N2, N3 and other. "N2 or N3" is where a release did not tell them apart
    stated_minutes: dict[str, float]
    agreement: StageAgreement | None


class StageFigures(Struct):
    minutes: float
    onsets: int
    onsets_per_min: float | None
    called_nrem_share: float | None
    trials: int


class Curve(Struct):
    """A mean over trials, and half the width of its 95% interval."""

    mean: list[float]
    margin: list[float]


class Average(Struct):
    trials: int
    first_s: float
    step_s: float
    eeg_uv: Curve
    sigma_power_uv2: Curve


class TrialFigures(Struct):
    count: int
    scored: int
    inside_spindle: Estimate
    average: Average | None = None
    played: int | None = None  # `count`, less those that were dropped or that a stimulator never confirmed


class LevelFigures(Struct):
    scale: str
    times_s: list[float]  # 0, and then each change
    levels_db: list[float]
    by_staircase: int
    by_operator: int


class Stimulation(Struct):
    trials: dict[str, TrialFigures]  # "stimulus" and "sham"; "trial" alone while blinded
    inside_by_chance: float | None
    withheld: dict[str, int]
    delivered: int
    dropped: dict[str, int]
    median_delivery_ms: float | None
    level: LevelFigures | None = None  # where it changed


class RecordingFigures(Struct):
    name: str
    live: bool
    blinded: bool
    start: str | None
    duration_s: float
    rate_hz: float
    channel: str
    gaps: int
    missing_s: float
    marks_files: list[str] = []
    marks_combined_by: str | None = None
    hypnogram_file: str | None = None

    @property
    def started_at(self) -> datetime | None:
        return datetime.fromisoformat(self.start) if self.start else None


class Summary(Struct):
    version: int
    rtspindle: str
    recording: RecordingFigures
    notes: list[str]
    channels: list[ChannelFigures]
    stages_from: Literal["hypnogram", "detector"]
    stages: dict[str, StageFigures]
    score: Score | None
    stimulation: Stimulation | None
    settings: dict[str, Any]
    detector_stages: DetectorStages | None = None

    @property
    def main_channel(self) -> ChannelFigures:
        return next(channel for channel in self.channels if channel.name == self.recording.channel)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str):
        return value.encode(errors="replace").decode()  # a file's name need not be valid Unicode
    return round(float(value), 6) if isinstance(value, float) else value


def as_dict(figures: Struct) -> dict[str, Any]:
    return _plain(msgspec.to_builtins(figures, enc_hook=lambda number: number.item()))


def write_json(path: Path, figures: Struct) -> None:
    indented = msgspec.json.format(msgspec.json.encode(as_dict(figures)))
    # A list of numbers goes on one line. A line break cannot occur inside a JSON string.
    text = re.sub(rb"\[\n[-+\d.e,\s]+\]", lambda found: b"".join(found[0].split()), indented)
    replace_file(path, text + b"\n")


def read_result(path: Path, shape: type[_Result], newest: int) -> _Result:
    return decode_stored(
        path, path.read_bytes(), shape, newest, "is damaged or is not ours", "Move it away and run again."
    )


def read_summary(folder: Path) -> Summary:
    return read_result(folder / SUMMARY_NAME, Summary, SUMMARY_VERSION)
