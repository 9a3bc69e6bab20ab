"""What a protocol asks of the detector to aim at a phase, and what it gets back."""

from typing import Literal, NamedTuple

from rtspindle.events import Event

CROSSING = "crossing"
ROUNDING_S = 2e-6  # tables round times to a microsecond, and the lead must hold there too
CERTAIN_WITHIN_DEG = 45.0


class Aim(NamedTuple):
    method: Literal["slow_wave", "spindle", "trough"]
    phase_deg: float = 0.0
    lead_s: float = 0.06
    least_certainty: float = 0.0
    trough_uv: float = -80.0
    trough_to_peak_s: float | None = None  # None learns the sleeper's own


class Crossing(Event):
    """The wave will pass the phase at `due_s`. It is for the protocol alone, and is never published.

    `probability` is the certainty: the chance that the true phase will lie within CERTAIN_WITHIN_DEG.
    """

    spindle_probability: float = 0.0  # that one starts in the second after `due_s`
