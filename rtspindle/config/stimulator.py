from rtspindle.config.section import Section


class StimulatorSettings(Section, frozen=True):
    audio_device: str | None = None
