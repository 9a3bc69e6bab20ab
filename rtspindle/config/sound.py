"""The [protocol.sound] table, and what tells one sound from another."""

import hashlib
from pathlib import PureWindowsPath
from typing import Annotated, Literal

from msgspec import Meta

from rtspindle.config.section import Section
from rtspindle.fingerprints import digest

Decibels = Annotated[float, Meta(ge=-120, le=100)]

# How far under its starting level the operator may turn the sound down.
LEVEL_SPAN_DB = 40.0


class SoundSettings(Section, frozen=True):
    kind: Literal["pink_noise", "tone", "modulated_noise", "cues"] = "pink_noise"
    duration_s: Annotated[float, Meta(ge=0.005, le=10)] = 0.05
    ramp_s: Annotated[float, Meta(ge=0, le=1)] = 0.005
    frequency_hz: Annotated[float, Meta(ge=20, le=16_000)] = 1000.0
    modulation_hz: Annotated[float, Meta(ge=0.5, le=100)] = 12.0
    cue_files: Annotated[tuple[str, ...], Meta(max_length=1000)] = ()
    cue_order: Literal["shuffled", "listed"] = "shuffled"
    level_db: Decibels = -40.0
    max_level_db: Decibels | None = None
    level_scale: Literal["full_scale", "spl", "threshold"] = "full_scale"

    def check(self) -> None:
        if (self.kind == "cues") != bool(self.cue_files):
            raise ValueError('kind = "cues" and cue_files go together: give both or neither')
        if self.kind != "cues" and 2 * self.ramp_s > self.duration_s:
            raise ValueError(f"ramp_s must be at most half of duration_s, so {self.duration_s / 2:g} or less")
        if self.level_range_db[1] < self.level_db:
            raise ValueError(f"max_level_db must be at least level_db, which is {self.level_db:g}")
        if self.level_scale == "full_scale" and self.level_range_db[1] > 0:
            raise ValueError(
                'level_db and max_level_db must be 0 or less, unless level_scale is "spl" or "threshold"'
            )

    @property
    def level_range_db(self) -> tuple[float, float]:
        """The levels that the operator may choose between."""
        return (
            self.level_db - LEVEL_SPAN_DB,
            self.level_db if self.max_level_db is None else self.max_level_db,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """What an event calls each sound. Its `details["index"]` is a position in this tuple."""
        # A Windows path splits at either slash, so a session's names are the same on every system.
        return tuple(PureWindowsPath(path).name for path in self.cue_files) or (self.kind,)

    @property
    def signature(self) -> str:
        """What a threshold or a meter reading depends on."""
        if self.kind == "cues":
            return "cues " + ", ".join(sorted(set(self.names)))
        rate = {"tone": f" {self.frequency_hz:g} Hz", "modulated_noise": f" {self.modulation_hz:g} Hz"}
        return f"{self.kind}{rate.get(self.kind, '')} {self.duration_s:g} s"

    def identify(self) -> dict[str, str | None]:
        """What two machines compare, to know that they mean one sound. `cues` is None if a file is absent."""
        name = f"{len(self.cue_files)} cues" if self.cue_files else self.signature
        try:
            cues: str | None = hashlib.sha256(" ".join(map(digest, self.cue_files)).encode()).hexdigest()[:16]
        except (OSError, ValueError):
            cues = None
        return {"sound": f"{name}, ramps of {self.ramp_s:g} s", "cues": cues}
