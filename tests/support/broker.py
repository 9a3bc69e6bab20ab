"""A real MQTT broker on a free loopback port: mosquitto where it is installed, else amqtt."""

import getpass
import json
import shutil
import socket
import subprocess
import sys
import time

import pytest

from tests.support.cli import free_port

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


class Broker:
    """`with Broker(tmp_path) as broker:` then `.url`, `.port`, `.kill()` and `.start()`."""

    def __init__(self, folder, *, login=None, tls=False):
        self.port = free_port()
        self.ca_file = str(folder / "broker.crt") if tls else None
        user = f"{login[0]}@" if login else ""
        self.url = f"{'mqtts' if tls else 'mqtt'}://{user}127.0.0.1:{self.port}"
        self.process = None
        if MOSQUITTO:
            self._command = [MOSQUITTO, "-c", self._configure_mosquitto(folder, login, tls)]
        elif login or tls:
            pytest.skip("mosquitto is not installed")
        else:
            config = {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
            self._command = [sys.executable, "-c", _AMQTT, json.dumps(config)]

    def _configure_mosquitto(self, folder, login, tls):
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

    def start(self):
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

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.kill()


def make_certificate(certificate, key):
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=broker"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    _run("openssl", *options.split(), *names, "-out", certificate, "-keyout", key)


def _run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    subprocess.run([program, *map(str, arguments)], check=True, capture_output=True)
