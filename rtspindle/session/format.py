"""What a session folder holds. docs/sessions.md describes it for readers."""

import base64
import zlib
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from rtspindle import __version__
from rtspindle.config import Settings
from rtspindle.detection.weights import model_name
from rtspindle.events import Event
from rtspindle.fingerprints import source_digest

SESSION_VERSION = 2  # 2 has more settings and more kinds of entry than 1, and is otherwise the same
MANIFEST_NAME = "session.json"
WEIGHTS_NAME = "weights.npz"
PROFILE_NAME = "profile.json"
UNBLINDED_NAME = "unblinded.txt"

EEG_STREAM = "rtspindle-eeg"
RAW_STREAM = "rtspindle-amplifier"
MARKER_STREAM = "rtspindle-events"
JOURNAL_STREAM = "rtspindle-journal"
MARKER_NUMBER, JOURNAL_NUMBER = 1, 2


class Manifest(msgspec.Struct):
    format_version: int
    id: str
    created: datetime
    versions: dict[str, str]
    sha256: dict[str, str]
    settings: dict[str, Any]


class Entry(msgspec.Struct, tag_field="entry", omit_defaults=True):
    """One line of the journal. These and the samples between them are all that the engine was told."""


class Start(Entry, tag="start"):
    """A run begins: the session's first, or a resumed one."""

    next_s: float  # here and below, the time of the sample that follows
    rate_hz: float
    channels: tuple[str, ...]
    stream: str
    engine: str


class FirstSample(Entry, tag="first_sample"):
    started_at: datetime


class Clock(Entry, tag="clock"):
    """Ties session time to the computer's clock, so that a resumed run knows how long it was away."""

    next_s: float
    unix_s: float


class Gap(Entry, tag="gap"):
    next_s: float
    duration_s: float
    rate_hz: float | None = None


class Lost(Entry, tag="lost"):
    """The engine saw samples that could not be kept."""

    next_s: float


class Late(Entry, tag="late"):
    before_s: float


class Control(Entry, tag="control"):
    action: str
    level_db: float | None = None
    text: str | None = None
    duration_s: float | None = None


class Proposal(msgspec.Struct, omit_defaults=True):
    time_s: float  # of the block that the rule had seen
    moment_s: float
    is_late: bool = False


class Proposals(Entry, tag="proposals"):
    """What a rule has proposed since the last such entry. The protocol then went on up to `until_s`."""

    until_s: float
    proposals: list[Proposal] = []


class Sealed(Entry, tag="events"):
    """The true events, packed so that a viewer does not show them to a blinded operator."""

    packed: str

    @classmethod
    def of(cls, events: Sequence[Event]) -> "Sealed":
        return cls(base64.b64encode(zlib.compress(msgspec.json.encode(events), 1)).decode())

    def events(self) -> list[Event]:
        return msgspec.json.decode(zlib.decompress(base64.b64decode(self.packed)), type=list[Event])


AnyEntry = Start | FirstSample | Clock | Gap | Lost | Late | Control | Proposals | Sealed


def recording_path(folder: Path, run: int) -> Path:
    """Each resumed run has a file of its own, so that it cannot harm what was recorded before."""
    return folder / ("recording.xdf" if run == 1 else f"recording-{run}.xdf")


def with_own_profile(settings: Settings, folder: Path) -> Settings:
    """The session's copy is the one in force: the original may be changed or gone by the next restart."""
    if settings.detector.profile is None:
        return settings
    detector = msgspec.structs.replace(settings.detector, profile=str((folder / PROFILE_NAME).absolute()))
    return msgspec.structs.replace(settings, detector=detector)


def engine_name() -> str:
    """Two runs with the same name here make the same decisions."""
    code = source_digest(
        "dsp/*.py",
        "detection/**/*.py",
        "protocol/**/*.py",
        "pipeline.py",
        "rules/pipeline.py",
        "detection/phase/*.npz",
    )
    return f"rtspindle {__version__}, weights {model_name()}, code {code[:8]}"
