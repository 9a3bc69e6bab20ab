"""What a level in dB SPL or above threshold means on this sound card, from `stimulate --test`."""

import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from rtspindle.config.protocol import SoundSettings
from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.text import read_text

_VERSION = 1
_MAX_BYTES = 5_000_000
UNITS = {"full_scale": "dBFS", "spl": "dB SPL", "threshold": "dB above threshold"}


class Measurement(msgspec.Struct, frozen=True):
    scale: Literal["spl", "threshold"]
    zero_dbfs: Annotated[float, msgspec.Meta(ge=-250, le=0)]  # the level that is 0 dB on this scale
    device: str
    sound: str
    measured: Annotated[datetime, msgspec.Meta(tz=True)]


class _Header(msgspec.Struct):
    version: int


class _LevelsFile(_Header):
    measurements: list[Measurement]


def sound_signature(sound: SoundSettings) -> str:
    """What a threshold or a meter reading depends on."""
    if sound.kind == "cues":
        return "cues " + ", ".join(sorted(set(sound.names)))
    rate = {"tone": f" {sound.frequency_hz:g} Hz", "modulated_noise": f" {sound.modulation_hz:g} Hz"}
    return f"{sound.kind}{rate.get(sound.kind, '')} {sound.duration_s:g} s"


def read_measurements(path: Path) -> list[Measurement]:
    if not path.exists():
        return []
    text = read_text(path, _MAX_BYTES)
    try:
        if msgspec.json.decode(text, type=_Header).version > _VERSION:
            raise InputError(
                f"{path} was written by a newer rtspindle. Upgrade, or name another levels_file."
            )
        return msgspec.json.decode(text, type=_LevelsFile).measurements
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a levels file: {error}. Name another levels_file, and run "
            "`rtspindle stimulate --test`."
        ) from None


def add_measurement(path: Path, measurement: Measurement) -> None:
    """Earlier measurements stay in the file."""
    content = _LevelsFile(_VERSION, [*read_measurements(path), measurement])
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    draft.write_bytes(msgspec.json.format(msgspec.json.encode(content)) + b"\n")
    draft.replace(path)


@dataclass(frozen=True)
class Levels:
    """The newest measurement on each scale, for one device and one sound."""

    measured: dict[str, Measurement]

    @classmethod
    def load(cls, path: Path | None, device: str, sound: SoundSettings) -> "Levels":
        wanted = (device, sound_signature(sound))
        measurements = read_measurements(path) if path else []
        return cls({each.scale: each for each in measurements if (each.device, each.sound) == wanted})

    def to_dbfs(self, level_db: float, scale: str) -> float | None:
        """None where the scale has not been measured."""
        if scale == "full_scale":
            return level_db
        return level_db + self.measured[scale].zero_dbfs if scale in self.measured else None

    def ceiling(self, limits: StimulatorSettings) -> tuple[float, str]:
        """The highest level allowed, in dBFS, and the setting that decides it."""
        by_meter = self.to_dbfs(limits.max_level_spl, "spl")
        if by_meter is not None and by_meter < limits.max_level_dbfs:
            return by_meter, "max_level_spl"
        return limits.max_level_dbfs, "max_level_dbfs"

    def describe(self, level_dbfs: float) -> str:
        others = [f"{level_dbfs - each.zero_dbfs:.1f} {UNITS[each.scale]}" for each in self.measured.values()]
        return ", ".join([f"{level_dbfs:.1f} dBFS", *others])
