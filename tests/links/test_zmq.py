import contextlib
import json
import socket

import numpy as np
import pytest
import zmq

from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.events import Event, encode
from rtspindle.links.client import Command, connect
from tests.support.cli import free_port
from tests.support.live import wait_until
from tests.support.wire import GARBAGE, drain, join, polled, publisher


@pytest.fixture
def pair():
    with publisher() as sender, connect(sender.address, OutputSettings()) as client:
        join(sender, client)
        yield sender, client


@pytest.fixture
def new_socket():
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        context.linger = 0
        yield lambda kind: stack.enter_context(context.socket(kind))


def plain_subscriber(socket, sender):
    socket.subscribe("rtspindle/")
    socket.connect(sender.address)
    wait_until(lambda: sender.heartbeat(0.0, 0.0, {}) or socket.poll(50))
    return socket


def test_default_is_loopback():
    assert OutputSettings().zmq == "tcp://127.0.0.1:5556"


def test_plain_pyzmq_gets_a_topic_and_a_json_object(new_socket):
    with publisher(session="night") as sender:
        subscriber = plain_subscriber(new_socket(zmq.SUB), sender)
        sender.publish(Event("spindle_onset", 12.5, "Cz/#µ", probability=0.75, lsl_time=99.0))
        frames = [subscriber.recv_multipart()]
        while frames[-1][0] == b"rtspindle/heartbeat" and subscriber.poll(30_000):
            frames.append(subscriber.recv_multipart())
    topic, payload = frames[-1]
    assert topic == b"rtspindle/spindle_onset"
    assert json.loads(payload) == {
        "version": 1,
        "session": "night",
        "seq": json.loads(frames[-2][1])["seq"] + 1,
        "kind": "spindle_onset",
        "channel": "Cz/#µ",
        "time": 12.5,
        "lsl_time": 99.0,
        "probability": 0.75,
    }


def test_stimuli_carry_the_senders_clock_and_the_record_does_not(pair):
    sender, client = pair
    stimulus = Event("stimulus", 1.0, details={"cue": 2})
    sender.heartbeat(0.5, 0.0, {})
    sender.publish(stimulus)
    beat, sent = drain(sender, client)
    assert sent.details["sent_at"] > beat.details["sent_at"]
    assert (sent.details["cue"], stimulus.details, stimulus.seq) == (2, {"cue": 2}, sent.seq)


def test_commands_and_reports_go_back(pair):
    sender, client = pair
    messages = [Command("level", level_db=-30.0), Event("delivered", 3.0, trial=1), Command("pause")]
    assert all(client.send(message) for message in messages)
    assert polled(sender, messages[-1]) == messages[:-1]


def test_telemetry_flows_only_while_wanted(pair):
    sender, client = pair
    assert not sender.telemetry_wanted
    client.telemetry = True
    wait_until(lambda: client.receive(0) or sender.telemetry_wanted)
    sender.telemetry({"eeg_uv": np.array([[1.5, np.nan]], np.float32)})
    assert wait_until(lambda: client.receive(0.1)).telemetry == {"eeg_uv": [[1.5, None]]}
    client.telemetry = False
    wait_until(lambda: client.receive(0) or not sender.telemetry_wanted)


def test_client_may_start_first_and_follows_a_restarted_detector():
    address = f"tcp://127.0.0.1:{free_port()}"
    with connect(address, OutputSettings()) as client:
        for _ in range(2):
            wait_until(lambda: not client.receive(0.01) and client.problem)
            assert "No detector" in client.problem
            assert not client.send(Command("resume"))
            with publisher(zmq=address) as sender:
                join(sender, client)
                assert client.problem is None
                assert client.send(Command("pause"))
                assert polled(sender, Command("pause")) == []


def test_stuck_subscriber_holds_up_nobody_and_is_not_owed_everything(pair, new_socket):
    sender, client = pair
    stuck = new_socket(zmq.SUB)
    stuck.rcvhwm, stuck.rcvbuf = 1, 4096
    plain_subscriber(stuck, sender)
    join(sender, client)
    for _ in range(16):
        for _ in range(1000):
            sender.publish(Event("spindle_onset", 0.0, text="x" * 2000))
        assert len(drain(sender, client)) == 1000
    kept = 0
    while stuck.poll(200):
        kept += stuck.recv_multipart()[0] == b"rtspindle/spindle_onset"
    assert 0 < kept < 16_000


def test_client_skips_garbage(new_socket):
    source = new_socket(zmq.XPUB)
    port = source.bind_to_random_port("tcp://127.0.0.1")
    with connect(f"tcp://127.0.0.1:{port}", OutputSettings()) as client:
        assert source.poll(30_000)
        stimulus = encode(Event("stimulus", 1.0))
        for payload in GARBAGE:
            source.send_multipart([b"rtspindle/stimulus", payload])
        source.send_multipart([stimulus])
        source.send_multipart([b"rtspindle/stimulus", stimulus, b"more"])
        source.send_multipart([b"rtspindle/sham", stimulus])
        source.send_multipart([b"\xff", stimulus])
        odd = Event("heartbeat", 2.0, details={"sent_at": "now", "control_port": [], "telemetry_port": -1})
        source.send_multipart([b"rtspindle/heartbeat", encode(odd)])
        assert wait_until(lambda: client.receive(0.1)).event == odd
        assert not client.send(Command("pause"))


def test_detector_skips_garbage(pair, new_socket):
    sender, client = pair
    sender.heartbeat(0.0, 0.0, {})
    (beat,) = drain(sender, client)
    port = beat.details["control_port"]
    with socket.create_connection(("127.0.0.1", port)) as browser:
        browser.sendall(b"GET / HTTP/1.1\r\n\r\n" * 20)
    pusher = new_socket(zmq.PUSH)
    pusher.connect(f"tcp://127.0.0.1:{port}")
    for payload in GARBAGE:
        pusher.send(payload)
    envelope = {"version": 1, "session": beat.session, "heartbeat_at": beat.details["sent_at"]}
    pusher.send_json(envelope | {"command": {"action": "pause"}})
    assert polled(sender, Command("pause")) == []


def test_busy_port_names_the_remedy():
    with publisher() as first, pytest.raises(InputError, match=r"Another rtspindle.*--zmq"):
        publisher(zmq=first.address)
