"""What summary.json holds. docs/validation.md describes it; None stands for "not measurable"."""

import math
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
ON_TARGET_DEG = 45.0
_FEWEST_ANGLES = 10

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


class Angles(Struct):
    """Phases in degrees, on the signal as positive up."""

    count: int
    mean_deg: float | None
    sd_deg: float | None  # circular: sqrt(-2 ln R)
    histogram: list[int]  # equal bins from -180 to 180
    on_target: int | None = None  # within ON_TARGET_DEG, where there is a target

    @property
    def is_enough(self) -> bool:
        """To give a mean that is worth reading."""
        return self.count >= _FEWEST_ANGLES

    @property
    def on_target_share(self) -> float | None:
        return self.on_target / self.count if self.count and self.on_target is not None else None

    @property
    def strength(self) -> float | None:
        """R, the length of the mean vector: 0 for phases that are spread evenly, and 1 for all alike."""
        return None if self.sd_deg is None else math.exp(-(math.radians(self.sd_deg) ** 2) / 2)


class Windows(Struct):
    """The ON windows of a night, or its OFF windows."""

    count: int
    minutes: float
    activity_uv2: Estimate  # slow-wave activity: the geometric mean of their power
    spindles_per_min: Estimate
    coupling: Angles


class OnOff(Struct):
    on: Windows
    off: Windows
    activity_ratio: Estimate  # ON over OFF


class Polarity(Struct):
    channel: str
    verdict: Literal["upright", "inverted", "unknown"]  # of the channel as it was taken at the end
    since_s: float | None
    is_turned: bool  # it was taken to be wired upside down: by the settings, or by the operator
    is_overruled: bool
    opposite_trials: int  # given before the operator turned it over


class Locking(Struct):
    """What was aimed at and what was met, in one night or in many."""

    wave: Literal["slow_wave", "spindle"]
    band_hz: tuple[float, float]
    target_deg: float
    met: dict[str, Angles]  # by kind of trial. Of a train, only the first click
    later_clicks: dict[str, Angles]
    clicks_s: list[float]  # the median time of each of a train's clicks, from its first
    coupling: Angles  # the slow wave's phase at the peaks of the detected spindles

    @property
    def trusted_kind(self) -> str | None:
        """A sound changes the wave after it, so the shams tell the aim best."""
        return min(self.met, key=lambda kind: (not self.met[kind].is_enough, kind != "sham"), default=None)


class PhaseFigures(Locking):
    polarity: list[Polarity]  # the trigger channel's first
    on_off: dict[str, OnOff]  # "trials", and "blocks" where there are some. Empty while blinded

    @property
    def looks_inverted(self) -> bool:
        return self.polarity[0].verdict == "inverted"


class Stimulation(Struct):
    trials: dict[str, TrialFigures]  # "stimulus" and "sham"; "trial" alone while blinded
    inside_by_chance: float | None
    withheld: dict[str, int]
    delivered: int
    dropped: dict[str, int]
    median_delivery_ms: float | None
    level: LevelFigures | None = None  # where it changed
    phase: PhaseFigures | None = None  # where one was aimed at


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
