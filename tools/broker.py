"""A real MQTT broker on a free loopback port: mosquitto where it is installed, else amqtt."""

import getpass
import json
import shutil
import socket
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Self
from unittest import SkipTest

# Debian installs it outside an ordinary user's PATH.
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
_AMQTT = """
import asyncio, json, sys
from amqtt.broker import Broker
async def main():
    await Broker(json.loads(sys.argv[1])).start()
    await asyncio.Event().wait()
asyncio.run(main())
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """`with Broker(tmp_path) as broker:` then `.url`, `.port`, `.kill()` and `.start()`."""

    process: subprocess.Popen[bytes]

    def __init__(
        self, folder: Path, *, login: tuple[str, str] | None = None, tls: bool = False, refusing: bool = False
    ) -> None:
        """A `refusing` one grants no subscription. That is amqtt, as mosquitto refuses in silence."""
        self.port = free_port()
        self.ca_file = str(folder / "broker.crt") if tls else None
        user = f"{login[0]}@" if login else ""
        self.url = f"{'mqtts' if tls else 'mqtt'}://{user}127.0.0.1:{self.port}"
        if MOSQUITTO and not refusing:
            self._command = [MOSQUITTO, "-c", self._configure_mosquitto(folder, login, tls)]
        elif login or tls:
            raise SkipTest("mosquitto is not installed")
        elif not find_spec("amqtt"):
            raise SkipTest("amqtt is not installed")
        else:
            config: dict[str, dict] = {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
            if refusing:
                config["plugins"]["amqtt.plugins.topic_checking.TopicAccessControlListPlugin"] = {
                    "acl": {"anonymous": ["nothing"]}
                }
            self._command = [sys.executable, "-c", _AMQTT, json.dumps(config)]

    def _configure_mosquitto(self, folder: Path, login: tuple[str, str] | None, tls: bool) -> str:
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1"]
        lines.append(f"allow_anonymous {'false' if login else 'true'}")
        if login:
            _run("mosquitto_passwd", "-c", "-b", folder / "broker.passwords", *login)
            lines.append(f"password_file {folder / 'broker.passwords'}")
        if tls:
            make_certificate(folder / "broker.crt", folder / "broker.pem")
            lines += [f"certfile {folder / 'broker.crt'}", f"keyfile {folder / 'broker.pem'}"]
        path = folder / f"mosquitto-{self.port}.conf"
        path.write_text("\n".join(lines) + "\n")
        return str(path)

    def start(self) -> None:
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
                return
            except OSError:
                time.sleep(0.02)
        self.kill()
        raise RuntimeError(f"The broker did not start: {self._command}")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()


def make_certificate(certificate: Path, key: Path) -> None:
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=broker"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    _run("openssl", *options.split(), *names, "-out", certificate, "-keyout", key)


def _run(program: str, *arguments: object) -> None:
    if not shutil.which(program):
        raise SkipTest(f"{program} is not installed")
    subprocess.run([program, *map(str, arguments)], check=True, capture_output=True)
