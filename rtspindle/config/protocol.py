"""The [protocol] table: when to stimulate, and with what. docs/protocols.md explains each key."""

from datetime import time
from typing import Annotated, Literal

from msgspec import Meta

from rtspindle.config.section import Section
from rtspindle.config.sound import SoundSettings
from rtspindle.events import LONGEST_STATED_S, NREM_STAGES

Seconds = Annotated[float, Meta(ge=0, le=3600)]
SessionSeconds = Annotated[float, Meta(ge=0, le=7 * 86_400)]
BlockSeconds = Annotated[float, Meta(ge=1, le=86_400)]


class StaircaseSettings(Section, frozen=True):
    """A level that rises through undisturbed sleep, and falls after an arousal."""

    up_db: Annotated[float, Meta(gt=0, le=6)] = 1.0
    trials_per_step: Annotated[int, Meta(ge=1, le=100)] = 5
    down_db: Annotated[float, Meta(gt=0, le=40)] = 5.0
    arousal_within_s: Annotated[float, Meta(ge=1, le=30)] = 10.0


class ProtocolSettings(Section, frozen=True):
    target: Literal["onset", "offset", "warning", "random"] = "onset"
    delay_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    random_per_min: Annotated[float, Meta(ge=0.01, le=60)] = 4.0
    channel: str | None = None
    backup_channel: str | None = None

    start_s: SessionSeconds | None = None
    stop_s: SessionSeconds | None = None
    start_clock: time | None = None
    stop_clock: time | None = None

    require_nrem: bool = True
    stages: Annotated[tuple[Literal["N2", "N3"], ...], Meta(min_length=1)] = ("N2", "N3")
    stated_stage_s: Annotated[float, Meta(ge=1, le=LONGEST_STATED_S)] = 300.0
    nrem_s: Seconds = 30.0
    arousal_pause_s: Seconds = 10.0
    min_interval_s: Annotated[float, Meta(ge=0.25, le=3600)] = 2.5
    max_per_min: Annotated[int, Meta(ge=1, le=240)] = 24
    max_per_night: Annotated[int, Meta(ge=1, le=1_000_000)] = 5000

    sham_fraction: Annotated[float, Meta(ge=0, le=1)] = 0.0
    block_on_s: BlockSeconds | None = None
    block_off_s: BlockSeconds | None = None
    first_block: Literal["random", "on", "off"] = "random"
    seed: Annotated[int, Meta(ge=0)] | None = None  # as 0, but a new blinded session draws its own
    blinded: bool = False

    stimulus_code: Annotated[int, Meta(ge=1, le=255)] = 1
    sham_code: Annotated[int, Meta(ge=0, le=255)] | None = None
    sound: SoundSettings = SoundSettings()
    staircase: StaircaseSettings | None = None

    def check(self) -> None:
        self._check_timing()
        self._check_schedule()
        self._check_blocks()
        if not self.require_nrem and set(self.stages) != set(NREM_STAGES):
            raise ValueError("stages needs require_nrem = true. Remove one of the two")
        if self.staircase is not None and self.sound.level_range_db[1] <= self.sound.level_db:
            raise ValueError(
                "a staircase climbs from level_db to max_level_db. Set a higher one in [protocol.sound]"
            )
        if self.backup_channel is not None and self.channel is None:
            raise ValueError("backup_channel needs channel, the one that it stands in for")

    def _check_timing(self) -> None:
        if self.delay_s and self.target not in ("onset", "offset"):
            raise ValueError('delay_s needs target = "onset" or "offset"')
        if self.target == "random" and 60 / self.random_per_min <= self.min_interval_s:
            raise ValueError(
                f"random_per_min must be under {60 / self.min_interval_s:g} at this min_interval_s"
            )
        if self.sound.kind != "cues" and self.min_interval_s < self.sound.duration_s:
            raise ValueError(
                f"min_interval_s must be at least the sound's duration_s, {self.sound.duration_s:g}"
            )

    def _check_schedule(self) -> None:
        for name, seconds, clock in (
            ("start", self.start_s, self.start_clock),
            ("stop", self.stop_s, self.stop_clock),
        ):
            if seconds is not None and clock is not None:
                raise ValueError(f"give {name}_s or {name}_clock, not both")
            if clock is not None and clock.tzinfo is not None:
                raise ValueError(f"{name}_clock must be a local time with no zone, such as 23:30:00")
        if self.stop_s is not None and self.stop_s <= (self.start_s or 0):
            raise ValueError(f"stop_s must be later than the start, at {self.start_s or 0:g} s")

    def _check_blocks(self) -> None:
        if (self.block_on_s is None) != (self.block_off_s is None):
            raise ValueError("block_on_s and block_off_s go together: give both or neither")
        predictable = self.block_on_s != self.block_off_s or self.first_block != "random"
        if self.blinded and self.block_on_s is not None and predictable:
            raise ValueError(
                'blinded needs block_on_s equal to block_off_s and first_block = "random", '
                "or the clock would tell the operator which block is on"
            )
