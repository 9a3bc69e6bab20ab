"""From a command to the samples to play, within the stimulator's own ceiling on level."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.events import SHAM, Event
from rtspindle.stimulator.audio import Device
from rtspindle.stimulator.gate import Refused
from rtspindle.stimulator.levels import UNITS, Levels
from rtspindle.stimulator.sounds import PROBE, Samples, build_sounds, headroom_dbfs, probe_sound

_ROUNDING_DB = 1e-6
_THRESHOLD_KEEPS = timedelta(hours=18)


class Prepared(NamedTuple):
    samples: Samples
    level_dbfs: float
    duration_s: float


def at_level(sound: Samples, level_dbfs: float) -> Samples:
    return sound * np.float32(10 ** (level_dbfs / 20))


class Bank:
    def __init__(self, protocol: ProtocolSettings, limits: StimulatorSettings, device: Device) -> None:
        self._protocol = protocol
        self._limits = limits
        self._device = device
        self.sounds = build_sounds(protocol.sound, device.rate_hz)
        self._headroom_dbfs = min(map(headroom_dbfs, self.sounds))
        self.identity = protocol.sound.identify()
        self._probe = probe_sound(device.rate_hz)
        self.load_levels()

    def load_levels(self) -> None:
        path = Path(self._limits.levels_file) if self._limits.levels_file else None
        self.levels = Levels.load(path, self._device.label, self._protocol.sound)
        self.ceiling_dbfs, self._ceiling_key = self.levels.ceiling(self._limits)
        if self._headroom_dbfs < self.ceiling_dbfs:
            self.ceiling_dbfs, self._ceiling_key = self._headroom_dbfs, ""

    def check_protocol(self) -> None:
        """Refuse before lights-out what would otherwise be dropped all night."""
        sound = self._protocol.sound
        loudest_db = sound.level_range_db[1]
        loudest_dbfs = self.levels.to_dbfs(loudest_db, sound.level_scale)
        if loudest_dbfs is None:
            raise InputError(
                f'Levels are in {UNITS[sound.level_scale]}, which has not been measured for "'
                f'{sound.signature}" on "{self._device.label}". Set levels_file under [stimulator] '
                "and run `rtspindle stimulate --test`."
            )
        if loudest_dbfs > self.ceiling_dbfs + _ROUNDING_DB:
            limit = f"{self._ceiling_key} allows" if self._ceiling_key else "it clips above"
            raise InputError(
                f"The protocol may play at {self.levels.describe(loudest_dbfs)}, but {limit} "
                f"{self.levels.describe(self.ceiling_dbfs)}. Lower level_db or max_level_db."
            )
        for name, samples in zip(sound.names, self.sounds, strict=True):
            if (length_s := len(samples) / self._device.rate_hz) > self._protocol.min_interval_s + 0.001:
                raise InputError(
                    f"The cue {name} lasts {length_s:.2f} s, longer than the protocol's min_interval_s. "
                    "Raise that, or shorten the cue."
                )

    def warnings(self) -> list[str]:
        found = []
        if self._device.follows_system:
            found.append(
                f'"{self._device.name}" follows the system\'s choice of output, which may change in the '
                "night. Name the sound card itself if you can."
            )
        if self.levels.loudest is None:
            missing = (
                f" in {self._limits.levels_file}"
                if self._limits.levels_file
                else ", as no levels_file is named"
            )
            found.append(
                f'"{self._device.name}" has no meter reading{missing}, so max_level_spl limits nothing. '
                "`rtspindle stimulate --test` takes one."
            )
        elif "spl" not in self.levels.measured:
            found.append(
                f'This sound has no meter reading. Its ceiling comes from "{self.levels.loudest.sound}". '
                "`rtspindle stimulate --test` takes one."
            )
        threshold = self.levels.measured.get("threshold")
        in_use = self._protocol.sound.level_scale == "threshold"
        if in_use and threshold and datetime.now(UTC) - threshold.measured > _THRESHOLD_KEEPS:
            found.append(
                f"The hearing threshold dates from {threshold.measured:%Y-%m-%d %H:%M}. For another "
                "participant, run `rtspindle stimulate --test` again."
            )
        return found

    def prepare(self, command: Event) -> Prepared:
        """Raises Refused. A sham takes every step that its stimulus would, with a gain of zero."""
        sound = self._pick(command)
        scale = (command.details or {}).get("level_scale")
        if command.level_db is None or not isinstance(scale, str):
            raise Refused("malformed")
        level_dbfs = self.levels.to_dbfs(command.level_db, scale)
        if level_dbfs is None:
            raise Refused("not_calibrated")
        if not level_dbfs <= self.ceiling_dbfs + _ROUNDING_DB:
            raise Refused("level_ceiling")
        samples = at_level(sound, -np.inf if command.kind == SHAM else level_dbfs)
        return Prepared(samples, level_dbfs, len(sound) / self._device.rate_hz)

    def _pick(self, command: Event) -> Samples:
        if command.sound == PROBE:
            return self._probe
        settings = self._protocol.sound
        index = (command.details or {}).get("index")
        known = (
            type(index) is int and 0 <= index < len(self.sounds) and settings.names[index] == command.sound
        )
        if not known or command.duration_s not in (None, settings.duration_s):
            raise Refused("unknown_sound")
        assert index is not None
        return self.sounds[index]
