"""The [protocol] table: when to stimulate, and with what. docs/protocols.md explains each key."""

import math
from datetime import time
from typing import Annotated, Literal

from msgspec import Meta

from rtspindle.config.phase import (
    LONGEST_SPINDLE_LEAD_MS,
    PHASE_TARGETS,
    SLOW_WAVE_TARGETS,
    PhaseSettings,
    TrainSettings,
)
from rtspindle.config.section import Section
from rtspindle.config.sound import SoundSettings
from rtspindle.config.spindles import SpindleSettings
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
    target: Literal[
        "onset", "offset", "warning", "random", "slow_wave", "expected_spindle", "spindle_phase", "rule"
    ] = "onset"
    delay_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    random_per_min: Annotated[float, Meta(ge=0.01, le=60)] = 4.0
    rule_lead_ms: Annotated[float, Meta(ge=20, le=1000)] = 60.0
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
    phase: PhaseSettings | None = None
    train: TrainSettings | None = None
    spindles: SpindleSettings | None = None

    @property
    def rule_lead_s(self) -> float:
        return self.rule_lead_ms / 1000

    @property
    def aims_at_phase(self) -> bool:
        return self.target in PHASE_TARGETS

    @property
    def phase_settings(self) -> PhaseSettings:
        return self.phase or PhaseSettings()

    @property
    def clicks(self) -> int:
        return 1 if self.train is None else self.train.clicks

    @property
    def alternates(self) -> bool:
        return self.train is not None and self.train.alternate

    @property
    def has_shams(self) -> bool:
        return bool(self.sham_fraction or self.block_on_s or self.alternates)

    @property
    def shortest_interval_s(self) -> float:
        """Between any two trials."""
        within_s = self.train.shortest_s if self.train is not None and self.clicks > 1 else math.inf
        return min(self.min_interval_s, within_s)

    @property
    def most_per_min(self) -> int:
        cycle_s = self.min_interval_s + (
            0.0 if self.train is None else (self.clicks - 1) * self.train.shortest_s
        )
        return min(self.max_per_min, self.clicks * math.ceil(60 / cycle_s))

    def check(self) -> None:
        self._check_timing()
        self._check_schedule()
        self._check_blocks()
        self._check_phase()
        self._check_train()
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
        if self.spindles is not None and self.target not in ("onset", "offset"):
            raise ValueError('[protocol.spindles] needs target = "onset" or "offset"')
        if self.spindles is not None and self.spindles.channels and self.channel is None:
            raise ValueError("also_on and not_on need channel, the one whose spindles they sort")
        if self.target == "random" and 60 / self.random_per_min <= self.min_interval_s:
            raise ValueError(
                f"random_per_min must be under {60 / self.min_interval_s:g} at this min_interval_s"
            )
        if self.sound.kind != "cues" and self.min_interval_s < self.sound.duration_s:
            raise ValueError(
                f"min_interval_s must be at least the sound's duration_s, {self.sound.duration_s:g}"
            )

    def _check_phase(self) -> None:
        phase = self.phase
        if phase is None:
            return
        if not self.aims_at_phase:
            raise ValueError(f"[protocol.phase] needs a target that has one: {', '.join(PHASE_TARGETS)}")
        if phase.method == "threshold" and self.target != "slow_wave":
            raise ValueError('method = "threshold" needs target = "slow_wave"')
        if self.target == "spindle_phase" and phase.per_min is not None:
            raise ValueError('target = "spindle_phase" takes every spindle. Remove per_min')
        if self.target == "spindle_phase" and phase.lead_ms > LONGEST_SPINDLE_LEAD_MS:
            raise ValueError(
                f"lead_ms must be {LONGEST_SPINDLE_LEAD_MS:g} or less: no spindle can be foreseen further"
            )
        if phase.per_min is not None and phase.per_min > 60 / self.min_interval_s:
            raise ValueError(
                f"per_min = {phase.per_min:g} needs a min_interval_s under {60 / phase.per_min:.3g}"
            )

    def _check_train(self) -> None:
        train = self.train
        if train is None:
            return
        if self.target not in SLOW_WAVE_TARGETS:
            raise ValueError('[protocol.train] needs target = "slow_wave" or "expected_spindle"')
        if train.clicks > min(self.max_per_min, self.max_per_night):
            raise ValueError(
                f"max_per_min and max_per_night count clicks, so each must be {train.clicks} or more"
            )
        if self.sound.kind != "cues" and self.shortest_interval_s < self.sound.duration_s:
            raise ValueError(
                f"a train's clicks can be {train.shortest_s:g} s apart, so duration_s must be no longer"
            )
        if train.alternate and (self.sham_fraction or self.block_on_s):
            raise ValueError(
                "alternate makes every second train a sham. Remove it, or sham_fraction and the blocks"
            )
        if train.alternate and self.blinded and self.first_block != "random":
            raise ValueError(
                'blinded needs first_block = "random", or the operator could count which train is on'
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
