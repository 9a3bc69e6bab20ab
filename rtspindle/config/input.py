from typing import Annotated

from msgspec import Meta

from rtspindle.config.section import Name, Section


class InputSettings(Section, frozen=True):
    stream: Name | None = None
    channels: tuple[Name, ...] = ()
    unit: Name | None = None
    max_age_s: Annotated[float, Meta(ge=0.02, le=5)] = 0.25
    trust_timestamps: bool = True
    delay_ms: Annotated[float, Meta(ge=0, le=500)] = 0.0  # the amplifier's own, from scalp to timestamp
    invert: bool = False  # the channels are wired upside down
