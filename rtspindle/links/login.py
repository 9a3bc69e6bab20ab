"""What an MQTT connection needs to prove: TLS for the broker's identity, a password for ours."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from rtspindle.config.addresses import MqttAddress, is_loopback
from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.text import read_text

PASSWORD_VARIABLE = "RTSPINDLE_MQTT_PASSWORD"
_PASSWORD_LIMIT_BYTES = 2**20
_MQTT_FIELD_LIMIT_BYTES = 65_535
_PASSWORD_PLACES = f"the variable {PASSWORD_VARIABLE} or a file named by output.mqtt_password_file"


@dataclass(frozen=True)
class Login:
    address: MqttAddress
    tls: ssl.SSLContext | None
    password: str | None = field(repr=False)
    # A broker on this machine may also listen to the network, so being local is not enough for commands.
    carries_commands: bool


def login_for(address: MqttAddress, settings: OutputSettings) -> Login:
    password = _password(address, settings)
    proven = address.tls and password is not None
    if not (proven or is_loopback(address.host) or settings.allow_unauthenticated):
        raise InputError(
            f"{address} is on another machine, so it needs TLS and a password. Write it as "
            f"mqtts://USER@{address.host} and put the password in {_PASSWORD_PLACES}. To go without, "
            "set output.allow_unauthenticated = true in the --config file."
        )
    tls = _tls_context(settings.mqtt_ca_file) if address.tls else None
    return Login(address, tls, password, password is not None or settings.allow_unauthenticated)


def _password(address: MqttAddress, settings: OutputSettings) -> str | None:
    if address.user is None:
        if settings.mqtt_password_file is not None:
            raise InputError(
                f"output.mqtt_password_file is set, but {address} names no user. Put USER@ before the host."
            )
        return None
    if settings.mqtt_password_file is None:
        password = os.environ.get(PASSWORD_VARIABLE, "")
    else:
        password = read_text(Path(settings.mqtt_password_file), _PASSWORD_LIMIT_BYTES).rstrip("\r\n")
    if len(password.encode(errors="replace")) > _MQTT_FIELD_LIMIT_BYTES or "\n" in password:
        raise InputError(f"The MQTT password must be one short line. Check {_PASSWORD_PLACES}.")
    if not password:
        raise InputError(f'No password for MQTT user "{address.user}". Put it in {_PASSWORD_PLACES}.')
    return password


def _tls_context(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"Cannot use {ca_file}: {cause}. Set output.mqtt_ca_file to the certificate that signed "
            "the broker's."
        ) from None
