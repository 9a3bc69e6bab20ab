from rtspindle.config.section import Section


class ProtocolSettings(Section, frozen=True):
    target: str = "onset"
