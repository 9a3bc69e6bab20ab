from typing import Annotated, Literal

from msgspec import Meta

from rtspindle.config.section import Name, Section


class StimulatorSettings(Section, frozen=True):
    """The devices, and the limits that the stimulator keeps whatever it is told."""

    audio_device: Name | None = None
    audio_buffer_ms: Annotated[float, Meta(ge=1, le=200)] = 20.0
    levels_file: Name | None = None
    serial_port: Name | None = None
    box: Literal["rtspindle", "one-byte", "cedrus"] = "rtspindle"
    baud: Annotated[int, Meta(ge=300, le=2_000_000)] = 115_200
    boot_s: Annotated[float, Meta(ge=0, le=10)] = 2.5  # Arduinos start their sketch up to 2 s after a reset
    pulse_ms: Annotated[int, Meta(ge=1, le=100)] = 10
    pulse_delay_ms: Annotated[float, Meta(ge=-100, le=500)] = 0.0
    max_level_dbfs: Annotated[float, Meta(ge=-120, le=0)] = -15.0
    max_level_spl: Annotated[float, Meta(ge=0, le=85)] = 70.0
    min_interval_s: Annotated[float, Meta(ge=0.25, le=3600)] = 1.0
    max_per_min: Annotated[int, Meta(ge=1, le=240)] = 30
    max_late_ms: Annotated[float, Meta(ge=1, le=2000)] = 100.0

    @property
    def names_device(self) -> bool:
        return self.audio_device is not None or self.serial_port is not None
