"""The [protocol.spindles] table: which spindles count. docs/protocols.md explains each key."""

from typing import Annotated

from msgspec import Meta

from rtspindle.config.section import Name, Section

SIGMA_HZ = (10.0, 16.0)  # where a spindle's frequency is sought
_USUAL_WAIT_S = 0.2

Hertz = Annotated[float, Meta(gt=SIGMA_HZ[0], lt=SIGMA_HZ[1])]


class SpindleSettings(Section, frozen=True):
    also_on: tuple[Name, ...] = ()
    not_on: tuple[Name, ...] = ()
    min_hz: Hertz | None = None
    max_hz: Hertz | None = None
    wait_s: Annotated[float, Meta(ge=0, le=1)] | None = None

    @property
    def channels(self) -> tuple[str, ...]:
        return *self.also_on, *self.not_on

    @property
    def limits_frequency(self) -> bool:
        return self.min_hz is not None or self.max_hz is not None

    @property
    def watch_s(self) -> float:
        """How long after its onset a spindle is judged, at the soonest."""
        usual_s = _USUAL_WAIT_S if self.not_on or self.limits_frequency else 0.0
        return usual_s if self.wait_s is None else self.wait_s

    def check(self) -> None:
        if not (self.channels or self.limits_frequency):
            raise ValueError(
                "every spindle would count. Give also_on, not_on, min_hz or max_hz, or remove the table"
            )
        if self.min_hz is not None and self.max_hz is not None and self.min_hz >= self.max_hz:
            raise ValueError("min_hz must be under max_hz")
