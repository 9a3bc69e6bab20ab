from rtspindle.config.section import Section


class InputSettings(Section, frozen=True):
    channels: tuple[str, ...] = ()
