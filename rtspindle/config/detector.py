from typing import Annotated, Literal

from msgspec import Meta

from rtspindle.config.section import Section


class DetectorSettings(Section, frozen=True):
    onset: Literal["network", "rms", "demodulation"] = "network"
    operating_point: Literal["balanced", "fast", "precise"] = "balanced"
    threshold: Annotated[float, Meta(gt=0, le=100)] | None = None
    band: Literal["full", "slow", "fast"] = "full"
    warning: Literal["adaptive", "logistic", "off"] = "adaptive"
    warnings_per_min: Annotated[float, Meta(ge=0.1, le=20)] = 3.0
    max_amplitude_uv: Annotated[float, Meta(ge=100, le=5000)] = 750.0
    profile: str | None = None

    def check(self) -> None:
        if self.onset == "network" and self.threshold is not None and self.threshold >= 1:
            raise ValueError('threshold is a probability when onset is "network", so it must be below 1')
        if self.band != "full" and self.onset != "demodulation":
            raise ValueError('band applies only when onset is "demodulation"; set that, or remove band')
