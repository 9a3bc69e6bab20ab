"""The real `run` and `stimulate`, with keys, TLS and a password."""

import os
import subprocess

import pytest

from rtspindle.config.output import OutputSettings
from rtspindle.links.client import Command, connect
from rtspindle.links.curve import create_keys
from rtspindle.links.login import PASSWORD_VARIABLE
from tests.support.cli import COMMAND, rtspindle
from tests.support.live import BUSY_PROTOCOL, Run, Sender, unique_name
from tests.support.stimulator import OneBytePort
from tools.broker import Broker

PASSWORD = "correct-horse"


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="the trigger box is a pseudo-terminal")
def test_a_guarded_night_is_armed_and_delivered_and_its_folder_holds_no_secret(tmp_path, monkeypatch):
    create_keys(tmp_path / "keys")
    (tmp_path / "password").write_text(PASSWORD)
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    name, heard = unique_name(), []
    with Broker(tmp_path, login=("lab", PASSWORD), tls=True) as broker, OneBytePort() as box:
        config = f"""{BUSY_PROTOCOL}
            [stimulator]
            box = "one-byte"
            max_late_ms = 2000
            [output]
            keys_dir = "keys"
            mqtt = "{broker.url}"
            mqtt_password_file = "password"
            mqtt_ca_file = "broker.crt"
        """
        sender = Sender(name)
        stimulate = ["stimulate", "--config", tmp_path / "config.toml", "--connect", broker.url]
        with (
            Run(tmp_path, "--stream", name, config=config) as run,
            connect(run.address, OutputSettings(keys_dir=str(tmp_path / "keys"))) as operator,
            subprocess.Popen(
                [*COMMAND, *stimulate, "--serial-port", box.name, "--with-parent"],
                stdin=subprocess.PIPE,
            ),
        ):

            def has_heard(kind):
                while received := operator.receive(0):
                    heard.append(received.event.kind)
                return kind in heard

            sender.begin()
            sender.stream_until(lambda: has_heard("heartbeat") and operator.send(Command("arm")))
            sender.stream_until(lambda: has_heard("delivered"), lambda: run.output)
            run.process.terminate()
            assert run.process.wait(120) == 0
    assert box.codes[0] == 1
    assert run.messages == []  # from the subscriber that has no keys
    secrets = [path.read_text().split('"')[-2] for path in (tmp_path / "keys").glob("*_secret")]
    written = [path.read_bytes() for path in run.folder.rglob("*") if path.is_file()] + [run.output.encode()]
    assert len(written) > 3
    assert not any(secret.encode() in content for secret in [PASSWORD, *secrets] for content in written)


def test_a_password_on_the_command_line_is_refused_before_anything_is_written(tmp_path):
    result = rtspindle("run", "--mqtt", f"mqtts://lab:{PASSWORD}@127.0.0.1", "--out", tmp_path / "session")
    assert result.returncode == 1
    assert PASSWORD_VARIABLE in result.stderr
    assert PASSWORD not in result.stdout + result.stderr
    assert not (tmp_path / "session").exists()
