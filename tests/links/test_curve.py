import contextlib
import os
import shutil

import pytest
import zmq
import zmq.auth

from rtspindle.config.addresses import parse_zmq
from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.links import control
from rtspindle.links.client import Command, connect
from rtspindle.links.curve import CLIENT_FILES, create_keys, keys_for
from tests.support.cli import free_port, rtspindle
from tests.support.live import wait_until
from tests.support.wire import drain, join, polled, publisher


@pytest.fixture
def keys(tmp_path):
    create_keys(tmp_path / "keys")
    return tmp_path / "keys"


@pytest.fixture
def other_keys(tmp_path, keys):
    """Knows the detector's public key, but has a secret of its own."""
    create_keys(tmp_path / "other")
    shutil.copy(keys / "detector.key", tmp_path / "other")
    return tmp_path / "other"


def test_keys_command_writes_private_standard_certificates_and_never_overwrites(tmp_path):
    folder = tmp_path / "lab keys"
    made = rtspindle("keys", folder)
    public, secret = zmq.auth.load_certificate(folder / "client.key_secret")
    assert zmq.curve_public(secret) == public
    assert zmq.auth.load_certificate(folder / "client.key") == (public, None)
    assert "keys_dir" in made.stdout
    assert secret.decode() not in made.stdout
    if os.name == "posix":
        assert (folder / "client.key_secret").stat().st_mode & 0o077 == 0
    again = rtspindle("keys", folder)
    assert again.returncode == 1
    assert "never overwritten" in again.stderr
    assert zmq.auth.load_certificate(folder / "client.key_secret") == (public, secret)


def test_the_two_copied_files_open_events_telemetry_and_control(tmp_path, keys):
    for name in CLIENT_FILES:  # as a Windows editor would save them
        (tmp_path / name).write_text((keys / name).read_text(), encoding="utf-8-sig", newline="\r\n")
    settings = OutputSettings(keys_dir=str(tmp_path))
    with publisher(keys_dir=str(keys)) as sender, connect(sender.address, settings, telemetry=True) as client:
        join(sender, client)
        wait_until(lambda: client.receive(0) or sender.telemetry_wanted)
        assert client.send(Command("resume"))
        assert polled(sender, Command("resume")) == []


@pytest.mark.parametrize("has_keys", [False, True])
def test_without_the_client_secret_nothing_is_heard(keys, other_keys, has_keys):
    settings = OutputSettings(keys_dir=str(other_keys) if has_keys else None)
    with publisher(keys_dir=str(keys)) as sender, connect(sender.address, settings) as client:

        def refused():
            sender.heartbeat(0.0, 0.0, {})
            assert client.receive(0.02) is None
            return "keys_dir" in client.problem

        wait_until(refused)


@pytest.mark.parametrize("has_keys", [False, True])
def test_without_the_client_secret_a_well_formed_command_is_not_obeyed(keys, other_keys, has_keys):
    with (
        publisher(keys_dir=str(keys)) as sender,
        connect(sender.address, OutputSettings(keys_dir=str(keys))) as client,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as pusher,
        pusher.get_monitor_socket(zmq.EVENT_DISCONNECTED) as disconnections,
    ):
        join(sender, client)
        sender.heartbeat(0.0, 0.0, {})
        (beat,) = drain(sender, client)
        pusher.linger, pusher.sndtimeo = 0, 0
        if has_keys:
            found = keys_for(
                parse_zmq(sender.address), OutputSettings(keys_dir=str(other_keys)), detector=False
            )
            pusher.curve_publickey, pusher.curve_secretkey, pusher.curve_serverkey = found
        pusher.connect(f"tcp://127.0.0.1:{beat.details['control_port']}")
        with contextlib.suppress(zmq.Again):  # already turned away
            pusher.send(control.seal(Command("resume"), beat))
        assert disconnections.poll(30_000)
        assert client.send(Command("pause"))
        assert polled(sender, Command("pause")) == []


def test_client_ignores_a_detector_with_other_keys_then_finds_the_right_one(tmp_path, keys):
    create_keys(tmp_path / "wrong")
    address = f"tcp://127.0.0.1:{free_port()}"
    with connect(address, OutputSettings(keys_dir=str(keys))) as client:
        for wrong in (None, str(tmp_path / "wrong")):
            with publisher(zmq=address, keys_dir=wrong) as sender:
                for _ in range(10):
                    sender.publish(Event("stimulus", 1.0))
                    assert client.receive(0.02) is None
        with publisher(zmq=address, keys_dir=str(keys)) as sender:
            assert join(sender, client) == []


@pytest.mark.parametrize("detector", [False, True])
@pytest.mark.parametrize("text", ["tcp://*:5556", "tcp://[::]:5556", "tcp://bedroom.example:5556"])
def test_beyond_loopback_needs_keys_or_the_switch(keys, text, detector):
    address = parse_zmq(text)
    with pytest.raises(InputError, match=r"rtspindle keys.*allow_unauthenticated"):
        keys_for(address, OutputSettings(), detector=detector)
    assert keys_for(address, OutputSettings(allow_unauthenticated=True), detector=detector) is None
    both = OutputSettings(keys_dir=str(keys), allow_unauthenticated=True)
    assert keys_for(address, both, detector=detector) is not None


@pytest.mark.parametrize("content", [None, "", 'secret-key = "short"', f'secret-key = "{"~" * 40}"'])
def test_missing_or_damaged_key_is_named(keys, content):
    path = keys / "detector.key_secret"
    path.unlink()
    if content is not None:
        path.write_text(content)
    with pytest.raises(InputError, match=r"detector\.key_secret.*keys_dir"):
        publisher(keys_dir=str(keys))
