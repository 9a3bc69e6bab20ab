"""ZMQ CURVE: one key pair for the detector, and one for all that may connect to it."""

import os
import struct
import threading
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from rtspindle.config.addresses import ZmqAddress, is_loopback
from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.text import read_text

CLIENT_FILES = ("client.key_secret", "detector.key")
_KEY_FILE_LIMIT_BYTES = 2**20
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_STOP = b"stop"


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
    try:
        return len(key) == 40 and z85.encode(z85.decode(key)) == key
    except (KeyError, ValueError, struct.error):
        return False


def secure_client(socket: zmq.Socket, keys: Keys) -> None:
    socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys


class Gatekeeper:
    """Admits only the holder of the client key to the sockets of one context, by answering ZAP requests.

    pyzmq's own ThreadAuthenticator needs tornado on Windows, whose default event loop cannot watch sockets.
    """

    def __init__(self, context: zmq.Context, keys: Keys) -> None:
        self._context = context
        self._keys = keys
        requests = context.socket(zmq.REP)
        requests.bind(_ZAP_ENDPOINT)
        self._thread = threading.Thread(target=self._answer, args=(requests,), name="zap", daemon=True)
        self._thread.start()

    def _answer(self, requests: zmq.Socket) -> None:
        expected = [b"CURVE", z85.decode(self._keys.peer)]
        with requests:
            while (request := requests.recv_multipart()) != [_STOP]:
                status = b"200" if request[5:] == expected else b"400"
                requests.send_multipart([*request[:2], status, b"", b"", b""])

    def secure(self, socket: zmq.Socket) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._keys.public, self._keys.secret
        socket.curve_server = True
        socket.zap_domain = b"rtspindle"

    def close(self) -> None:
        """Close the secured sockets first: with nobody answering, ZMQ admits any key."""
        with self._context.socket(zmq.REQ) as stopper:
            stopper.connect(_ZAP_ENDPOINT)
            stopper.send(_STOP)
            self._thread.join()
