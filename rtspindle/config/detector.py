from typing import Annotated, Literal

from msgspec import Meta

from rtspindle.config.section import Section


class DetectorSettings(Section, frozen=True):
    onset: Literal["network", "rms", "demodulation"] = "network"
    operating_point: Literal["balanced", "fast", "precise"] | None = None
    threshold: Annotated[float, Meta(gt=0, le=100)] | None = None
    band: Literal["full", "slow", "fast"] = "full"
    warning: Literal["adaptive", "logistic", "off"] = "adaptive"
    warnings_per_min: Annotated[float, Meta(ge=0.1, le=20)] = 2.5
    profile: str | None = None
