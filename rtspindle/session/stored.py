"""A session folder, opened as a recording that also has settings and events."""

import json
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtspindle.config import Settings
from rtspindle.config.checking import restore
from rtspindle.config.loading import with_seed
from rtspindle.errors import InputError
from rtspindle.events import Event, mask
from rtspindle.fingerprints import digest
from rtspindle.session.format import (
    MANIFEST_NAME,
    SESSION_VERSION,
    UNBLINDED_NAME,
    Manifest,
    engine_name,
    recording_path,
    with_own_profile,
)
from rtspindle.session.outline import Outline, read_outline
from rtspindle.session.reading import Stretch, read_inputs
from rtspindle.sources.recording import Block, Recording, Selection, Signal, check_duration
from rtspindle.tables.events import EVENTS_NAME
from rtspindle.text import read_text

_MAX_MANIFEST_BYTES = 2**22


class Session(Recording):
    """Its signals are the channels that were detected on, in microvolts."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.name = folder.resolve().name
        manifest, self.settings = _read_manifest(folder)
        self.id = manifest.id
        self.recordings = _find_recordings(folder)

    @cached_property
    def outline(self) -> Outline:
        outline = read_outline(self.recordings, self.folder / EVENTS_NAME)
        check_duration(self.name, outline.next_s)
        return outline

    @property
    def signals(self) -> list[Signal]:  # type: ignore[override]
        if not self.outline.rates_hz:
            cause = " ".join(self.outline.notes) or "Check that the folder was copied whole."
            raise InputError(f"The session in {self.folder} holds no signal. {cause}")
        return [Signal(label, max(self.outline.rates_hz), "uV", "EEG") for label in self.outline.channels]

    @property
    def duration_s(self) -> float:  # type: ignore[override]
        return self.outline.next_s

    @property
    def start(self) -> datetime | None:  # type: ignore[override]
        started_at = self.outline.started_at
        return None if started_at is None else started_at.replace(tzinfo=None)

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        notes, rates_hz = list(self.outline.notes), self.outline.rates_hz
        if self.outline.lost_s:
            notes.append(
                f"The disk failed to keep {self.outline.lost_s:.0f} s of signal, which is now a gap."
            )
        if len(engines := self.outline.engines) > 1:
            notes.append(f"The session began on {engines[0]}, and was resumed on {'; '.join(engines[1:])}.")
        if len(rates_hz) > 1:
            notes.append(f"The sample rate changed. Plots and exports bring it all to {max(rates_hz):g} Hz.")
        return notes

    @property
    def was_unblinded(self) -> bool:
        return (self.folder / UNBLINDED_NAME).exists()

    @property
    def blinded(self) -> bool:
        protocol = self.settings.protocol
        return protocol is not None and protocol.blinded and not self.was_unblinded

    def events(self) -> list[Event]:
        """What the operator may see."""
        return [mask(event) for event in self.true_events()] if self.blinded else self.true_events()

    def true_events(self) -> list[Event]:
        return self.outline.events

    @property
    def other_engines(self) -> list[str]:
        """Those that it ran on, and that may decide otherwise than this one."""
        return [engine for engine in self.outline.engines if engine != engine_name()]

    def with_own_seed(self, settings: Settings) -> Settings:
        """A settings file that names no seed still describes the session that drew one."""
        return with_seed(settings, self.settings.protocol.seed if self.settings.protocol else None)

    def differences(self, settings: Settings) -> list[str]:
        """The keys that would change a decision and are not as they were in this session."""
        ours, theirs = _deciding_values(self.settings), _deciding_values(self.with_own_seed(settings))
        if (self.settings.protocol is None) != (settings.protocol is None):
            return ["protocol"]
        return [key for key in ours if ours[key] != theirs[key]]

    def select(self, channels: Sequence[str] = (), unit: str | None = None) -> Selection:
        """All the channels unless told otherwise. The unit was settled when they were recorded."""
        return super().select(channels or [signal.label for signal in self.signals], "uV")

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        rate_hz = max(self.outline.rates_hz)
        next_index = 0
        for stretch, samples in self._stretches(list(indices)):
            first = max(round(stretch.start_s * rate_hz), next_index)
            if stretch.rate_hz != rate_hz:
                samples = _interpolated(samples, stretch, first, rate_hz)
            yield Block(first / rate_hz, (first - next_index) / rate_hz, samples)
            next_index = first + len(samples)

    def _stretches(self, indices: list[int]) -> Iterator[tuple[Stretch, np.ndarray]]:
        for stretch in read_inputs(self.recordings):
            if isinstance(stretch, Stretch):
                yield stretch, stretch.samples_uv()[:, indices].astype(np.float64)


def _interpolated(samples: np.ndarray, stretch: Stretch, first: int, rate_hz: float) -> np.ndarray:
    # Rounded up, so that the next stretch can never seem to follow a gap.
    end = max(math.ceil((stretch.start_s + stretch.length / stretch.rate_hz) * rate_hz - 0.25), first + 1)
    positions = (np.arange(first, end) / rate_hz - stretch.start_s) * stretch.rate_hz
    return np.column_stack([np.interp(positions, np.arange(len(column)), column) for column in samples.T])


def _deciding_values(settings: Settings) -> dict[str, Any]:
    tables: dict[str, Any] = {"detector": settings.detector}
    if settings.protocol is not None:
        tables |= {"protocol": settings.protocol, "protocol.sound": settings.protocol.sound}
    values = {
        f"{name}.{key}": value
        for name, table in tables.items()
        for key, value in msgspec.structs.asdict(table).items()
        if key != "sound"
    }
    values["input.invert"] = settings.input.invert
    # Files may have moved since.
    if settings.detector.profile is not None and Path(settings.detector.profile).is_file():
        values["detector.profile"] = digest(settings.detector.profile)
    if settings.protocol is not None:
        values["protocol.sound.cue_files"] = settings.protocol.sound.names
    return values


def _find_recordings(folder: Path) -> list[Path]:
    numbers = [path.stem.removeprefix("recording-") for path in folder.glob("recording-*.xdf")]
    last = max((int(number) for number in numbers if number.isdecimal() and len(number) < 4), default=1)
    paths = [recording_path(folder, run) for run in range(1, last + 1)]
    missing = [path for path in paths if not path.exists()]
    if missing and last > 1:
        raise InputError(f"{missing[0]} is missing from the session. Check that the folder was copied whole.")
    return [] if missing else paths


def _read_manifest(folder: Path) -> tuple[Manifest, Settings]:
    path = folder / MANIFEST_NAME
    text = read_text(path, _MAX_MANIFEST_BYTES)
    try:
        content = json.loads(text)
        is_newer = content["format_version"] > SESSION_VERSION
        if not is_newer:
            manifest = msgspec.convert(content, Manifest)
            settings = restore(Settings, manifest.settings)
    except (ValueError, LookupError, TypeError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"{path} is damaged or was edited ({error}). Restore it from a copy.") from None
    if is_newer:
        raise InputError(
            f"{folder} has session format {content['format_version']}, and this release reads up to "
            f"{SESSION_VERSION}. Upgrade rtspindle."
        )
    return manifest, with_own_profile(settings, folder)


def open_session(folder: str | Path) -> Session:
    folder = Path(folder)
    if folder.name == MANIFEST_NAME and folder.is_file():
        folder = folder.parent
    if not folder.exists():
        raise InputError(f"There is no session folder {folder}. Check the path.")
    if not (folder / MANIFEST_NAME).is_file():
        raise InputError(
            f"{folder} is not a session: it has no {MANIFEST_NAME}. Give a folder that `run` wrote."
        )
    return Session(folder)
