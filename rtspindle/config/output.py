from rtspindle.config.section import Section


class OutputSettings(Section, frozen=True):
    zmq: str = "tcp://127.0.0.1:5556"
