"""The [protocol.phase] and [protocol.train] tables. docs/phase.md explains each key."""

from typing import Annotated, Literal

from msgspec import Meta

from rtspindle.config.section import Section

SLOW_WAVE_TARGETS = ("slow_wave", "expected_spindle")
PHASE_TARGETS = (*SLOW_WAVE_TARGETS, "spindle_phase")
LONGEST_SPINDLE_LEAD_MS = 100.0  # a spindle's phase cannot be foreseen much further
FOLLOWING_WAVE_S = (0.5, 2.0)  # the periods of the slow band
_USUAL_PER_MIN = {"slow_wave": 8.0, "expected_spindle": 3.0}
_FORECAST_KEYS, _THRESHOLD_KEYS = ("phase_deg", "per_min", "certainty"), ("trough_uv", "trough_to_peak_s")

Certainty = Annotated[float, Meta(ge=0, le=0.99)]


class PhaseSettings(Section, frozen=True):
    phase_deg: Annotated[float, Meta(ge=-180, le=360)] = 0.0
    lead_ms: Annotated[float, Meta(ge=20, le=250)] = 60.0
    per_min: Annotated[float, Meta(ge=0.1, le=60)] | None = None
    certainty: Certainty | None = None
    min_amplitude_uv: Annotated[float, Meta(ge=0, le=500)] = 0.0
    method: Literal["forecast", "threshold"] = "forecast"
    trough_uv: Annotated[float, Meta(ge=-500, le=-5)] | None = None
    trough_to_peak_s: Annotated[float, Meta(ge=0.1, le=1.5)] | None = None
    check_polarity: bool = True

    def check(self) -> None:
        foreign = _THRESHOLD_KEYS if self.method == "forecast" else _FORECAST_KEYS
        if unused := [key for key in foreign if getattr(self, key)]:
            raise ValueError(
                f'method = "{self.method}" has no use for {" and ".join(unused)}. Remove one or the other'
            )
        if self.trough_to_peak_s is not None and self.trough_to_peak_s < self.lead_s + 0.04:
            raise ValueError(
                "trough_to_peak_s must be 0.04 s longer than the lead, since a trough is seen only after it"
            )

    @property
    def lead_s(self) -> float:
        return self.lead_ms / 1000

    def rate_for(self, target: str) -> float | None:
        """Trials or trains a minute, or None where no rate is kept."""
        if self.method == "threshold" or (self.certainty is not None and target == "slow_wave"):
            return self.per_min
        return self.per_min or _USUAL_PER_MIN.get(target)


class TrainSettings(Section, frozen=True):
    clicks: Annotated[int, Meta(ge=1, le=10)] = 2
    interval_s: Annotated[float, Meta(ge=0.3, le=10)] | None = None  # None follows the waves
    certainty: Certainty | None = None
    alternate: bool = False

    def check(self) -> None:
        if self.certainty is not None and self.interval_s is not None:
            raise ValueError("certainty is for clicks that follow the waves. Remove it, or interval_s")

    @property
    def shortest_s(self) -> float:
        """Between two of its clicks."""
        return self.interval_s or FOLLOWING_WAVE_S[0]
