"""What the operator is told about the protocol."""

from typing import Literal

import msgspec

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.protocol.gates import REASONS


class ProtocolStatus(msgspec.Struct):
    armed: bool  # a target would become a trial now, unless the last one was too recent
    reason: str
    level_db: float | None = None
    level_range_db: tuple[float, float] | None = None
    blinded: bool = False
    given: int = 0  # while blinded, stimuli and shams together
    withheld: int = 0
    state: Literal["unarmed", "armed", "paused", "finished"] = "unarmed"  # whatever the sleeper does
    level_scale: str | None = None
    level_climbs: bool = False
    polarity: str | None = None  # of the trigger channel: checking, upright, inverted or overruled
    is_turned: bool = False  # it is taken to be wired upside down
    target: str | None = None
    phase_deg: float | None = None  # where a phase is aimed at


def switch_state(gate: str | None) -> Literal["unarmed", "armed", "paused", "finished"]:
    if gate in ("stopped", "night_cap"):
        return "finished"
    return "unarmed" if gate == "not_armed" else "paused" if gate == "paused" else "armed"


def describe(settings: ProtocolSettings, gate: str | None) -> str:
    match gate:
        case None:
            return "Armed."
        case "not_armed" if settings.start_clock is not None:
            return f"Not armed until {settings.start_clock:%H:%M}."
        case "not_armed" if settings.start_s is not None:
            return f"Not armed until {settings.start_s:g} s after the first sample."
        case "not_armed":
            return "Not armed: waiting for the operator."
        case "paused":
            return "Paused by the operator."
        case "stopped" | "night_cap":
            return f"Finished: {REASONS[gate]}."
    return f"Armed, but waiting: {REASONS[gate]}."
