"""ZMQ and MQTT addresses as users write them."""

import ipaddress
import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from rtspindle.errors import InputError

_ZMQ_FORM = "A ZMQ address looks like tcp://127.0.0.1:5556."
_MQTT_FORM = "An MQTT address looks like mqtt://127.0.0.1:1883 or mqtts://user@broker.example:8883/bed2."
_MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_HOST = re.compile(r"[\w.:%-]{1,253}", re.ASCII)
_ANY_HOST = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class ZmqAddress(NamedTuple):
    host: str
    port: int  # 0 binds any free port

    def __str__(self) -> str:
        return f"tcp://{_bracketed(self.host)}:{self.port}"

    def for_connecting(self) -> "ZmqAddress":
        """Where this machine reaches a socket that is bound to this address."""
        return self._replace(host=_ANY_HOST.get(self.host, self.host))


class MqttAddress(NamedTuple):
    host: str
    port: int
    tls: bool
    user: str | None
    prefix: str  # empty, or topic levels ending in "/"

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{_bracketed(self.host)}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_zmq(text: str) -> ZmqAddress:
    match = re.fullmatch(r"tcp://(\[[^\]]+\]|[^:/@]+):([0-9]{1,5}|\*)/?", text.strip(), re.IGNORECASE)
    if match:
        host = match[1].strip("[]").lower()
        host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)
        port = 0 if match[2] == "*" else int(match[2])
        if _HOST.fullmatch(host) and port <= 65535:
            return ZmqAddress(host, port)
    raise InputError(f'"{_without_login(text)}" cannot be used. {_ZMQ_FORM}')


def parse_mqtt(text: str) -> MqttAddress:
    unusable = InputError(f'"{_without_login(text)}" cannot be used. {_MQTT_FORM}')
    if re.search(r"://[^/]*:.*@", text):
        raise InputError(
            "The MQTT address holds a password, which would be saved with the session. Remove it, and "
            "put it in the variable RTSPINDLE_MQTT_PASSWORD or in a file named by output.mqtt_password_file."
        )
    try:
        parts = urlsplit(text.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise unusable from None
    if parts.scheme not in _MQTT_PORTS or not _HOST.fullmatch(host) or port == 0:
        raise unusable
    prefix = parts.path.strip("/")
    if "?" in text or "#" in text or not re.fullmatch(r"[\w./-]{0,100}", prefix):
        raise unusable
    user = unquote(parts.username) if parts.username else None
    return MqttAddress(
        host, port or _MQTT_PORTS[parts.scheme], parts.scheme == "mqtts", user, prefix and f"{prefix}/"
    )


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def _without_login(text: str) -> str:
    return re.sub(r"(?<=://).*@|^[^/]*@|\?.*", "", text)
