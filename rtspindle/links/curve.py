"""ZMQ CURVE: one key pair for the detector, and one for all that may connect to it."""

import os
from pathlib import Path
from typing import NamedTuple

import zmq

from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.links.address import ZmqAddress, is_loopback

CLIENT_FILES = ("client.key_secret", "detector.key")
_KEY_FILE_LIMIT_BYTES = 4096


class Keys(NamedTuple):
    """One end's own pair, and the public key that the other end must hold the secret of."""

    public: bytes
    secret: bytes
    peer: bytes


def create_keys(folder: Path) -> None:
    """Write both pairs in ZMQ's own certificate format, readable only by their owner."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is already in use, and keys are never overwritten. Name a new folder.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in ("detector", "client"):
        public, secret = (key.decode() for key in zmq.curve_keypair())
        certificate = f'metadata\ncurve\n    public-key = "{public}"\n'
        _write_private(folder / f"{name}.key", certificate)
        _write_private(folder / f"{name}.key_secret", f'{certificate}    secret-key = "{secret}"\n')


def _write_private(path: Path, text: str) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(text)


def keys_for(address: ZmqAddress, settings: OutputSettings, *, detector: bool) -> Keys | None:
    """The keys for one end of a link, or None where the link may go without."""
    if settings.keys_dir is None:
        if is_loopback(address.host) or settings.allow_unauthenticated:
            return None
        raise InputError(
            f"{address} reaches beyond this machine, so it needs keys. Make them with `rtspindle keys DIR` "
            "and set output.keys_dir in the --config file. To let anyone on the network in instead, set "
            "output.allow_unauthenticated = true."
        )
    if not zmq.has("curve"):
        raise InputError("This pyzmq was built without CURVE. Install its wheel: pip install -U pyzmq.")
    own, peer = ("detector", "client") if detector else ("client", "detector")
    folder = Path(settings.keys_dir)
    secret = _read_key(folder / f"{own}.key_secret", "secret-key")
    return Keys(zmq.curve_public(secret), secret, _read_key(folder / f"{peer}.key", "public-key"))


def _read_key(path: Path, field: str) -> bytes:
    from rtspindle.text import read_text

    remedy = "Check output.keys_dir. `rtspindle keys DIR` makes the files and says which to copy."
    if not path.is_file():
        raise InputError(f"There is no key file {path}. {remedy}")
    for line in read_text(path, _KEY_FILE_LIMIT_BYTES).splitlines():
        name, _, value = line.partition("=")
        key = value.strip().strip('"').encode()
        if name.strip() == field and _is_key(key):
            return key
    raise InputError(f"{path} holds no valid {field}. {remedy}")


def _is_key(key: bytes) -> bool:
    from zmq.utils import z85

    try:
        return len(key) == 40 and z85.encode(z85.decode(key)) == key
    except Exception:  # z85 lets KeyError and struct.error through
        return False


def secure_client(socket: zmq.Socket, keys: Keys) -> None:
    socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys


class Gatekeeper:
    """Admits only the holder of the client key to the sockets of one context."""

    def __init__(self, context: zmq.Context, keys: Keys) -> None:
        # Imported here because it brings in asyncio, which a start without keys need not wait for.
        from zmq.auth.thread import ThreadAuthenticator

        self._keys = keys
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", self)

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._keys.peer

    def secure(self, socket: zmq.Socket) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._keys.public, self._keys.secret
        socket.curve_server = True
        socket.zap_domain = b"rtspindle"

    def close(self) -> None:
        self._authenticator.stop()
