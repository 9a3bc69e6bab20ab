from rtspindle.config.addresses import parse_mqtt, parse_zmq
from rtspindle.config.section import Name, Section


class OutputSettings(Section, frozen=True):
    """Where events go, and who may connect. Secrets are named here but never held: this is saved."""

    zmq: str = "tcp://127.0.0.1:5556"
    mqtt: str | None = None
    markers: bool = True
    keys_dir: Name | None = None
    mqtt_password_file: Name | None = None
    mqtt_ca_file: Name | None = None
    allow_unauthenticated: bool = False

    def check(self) -> None:
        parse_zmq(self.zmq)
        if self.mqtt is not None:
            parse_mqtt(self.mqtt)
