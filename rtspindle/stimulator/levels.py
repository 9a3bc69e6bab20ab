"""What a level in dB SPL or above threshold means on this sound card, from `stimulate --test`."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from rtspindle.config.sound import SoundSettings
from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.files import Versioned, decode_stored, replace_file
from rtspindle.stimulator.audio import card_name, is_same_output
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


class _LevelsFile(Versioned):
    measurements: list[Measurement]


def read_measurements(path: Path) -> list[Measurement]:
    if not path.exists():
        return []
    text, remedy = (
        read_text(path, _MAX_BYTES),
        "Name another levels_file, and run `rtspindle stimulate --test`.",
    )
    return decode_stored(path, text, _LevelsFile, _VERSION, "is not a levels file", remedy).measurements


def add_measurement(path: Path, measurement: Measurement) -> None:
    """Earlier measurements stay in the file."""
    content = _LevelsFile(_VERSION, [*read_measurements(path), measurement])
    replace_file(path, msgspec.json.format(msgspec.json.encode(content)) + b"\n")


@dataclass(frozen=True)
class Levels:
    """What has been measured on one device."""

    measured: dict[str, Measurement]  # the newest on each scale, for the sound in use
    loudest: Measurement | None  # of each sound's newest meter reading, the one that allows the least

    @classmethod
    def load(cls, path: Path | None, device: str, sound: SoundSettings) -> "Levels":
        stored = read_measurements(path) if path else []
        here = [each for each in stored if card_name(each.device) == card_name(device)]
        usable = [
            each for each in here if each.sound == sound.signature and is_same_output(each.device, device)
        ]
        readings = {(each.device, each.sound): each for each in here if each.scale == "spl"}
        return cls(
            {each.scale: each for each in usable},
            min(readings.values(), key=lambda each: each.zero_dbfs, default=None),
        )

    def to_dbfs(self, level_db: float, scale: str) -> float | None:
        """None where the scale has not been measured."""
        if scale == "full_scale":
            return level_db
        return level_db + self.measured[scale].zero_dbfs if scale in self.measured else None

    def ceiling(self, limits: StimulatorSettings) -> tuple[float, str]:
        """The highest level allowed, in dBFS, and what decides it.

        Every sound has the same RMS, so a reading of one holds for all, and no edit of the sound lifts it.
        """
        reading = self.loudest
        if reading is None or limits.max_level_dbfs <= limits.max_level_spl + reading.zero_dbfs:
            return limits.max_level_dbfs, "max_level_dbfs under [stimulator]"
        other = f', by the meter reading of "{reading.sound}" on {reading.measured:%Y-%m-%d},'
        cause = "max_level_spl under [stimulator]" + other * (reading != self.measured.get("spl"))
        return limits.max_level_spl + reading.zero_dbfs, cause

    def describe(self, level_dbfs: float) -> str:
        others = [f"{level_dbfs - each.zero_dbfs:.1f} {UNITS[each.scale]}" for each in self.measured.values()]
        return ", ".join([f"{level_dbfs:.1f} dBFS", *others])
