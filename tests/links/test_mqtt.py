import contextlib
import json
import queue
import signal
import time

import pytest
from paho.mqtt import client as paho
from paho.mqtt.publish import multiple

from rtspindle.config.addresses import parse_mqtt
from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.events import Event, encode
from rtspindle.links import control
from rtspindle.links.client import Command, connect
from rtspindle.links.login import PASSWORD_VARIABLE, login_for
from rtspindle.links.mqtt import MESSAGE_LIFETIME_S
from tests.support.live import wait_until
from tests.support.wire import GARBAGE, drain, join, polled, publisher
from tools.broker import Broker, make_certificate

PASSWORD = "pä ss:/@#"


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker"), login=("lab", PASSWORD), tls=True) as broker:
        yield broker


@contextlib.contextmanager
def linked(url, **settings):
    with publisher(mqtt=url, **settings) as sender, connect(url, OutputSettings(**settings)) as client:
        join(sender, client)
        yield sender, client


def inject(broker, topic, payloads, retain=False):
    multiple([(topic, payload, 1, retain) for payload in payloads], "127.0.0.1", broker.port)


def test_plain_subscriber_gets_the_same_json_and_nothing_is_retained(broker):
    messages = queue.Queue()
    plain = paho.Client(paho.CallbackAPIVersion.VERSION2)
    plain.on_connect = lambda *_: plain.subscribe("rtspindle/#")
    plain.on_subscribe = lambda *_: messages.put("subscribed")
    plain.on_message = lambda _, __, message: messages.put(message)
    with linked(broker.url) as (sender, client):
        sender.publish(Event("stimulus", 1.0))
        drain(sender, client)
        plain.connect("127.0.0.1", broker.port)
        plain.loop_start()
        assert messages.get(timeout=30) == "subscribed"
        event = Event("spindle_onset", 2.0, "Cz", lsl_time=5.0)
        sender.publish(event)
    message = messages.get(timeout=30)  # sent although the publisher closed at once
    plain.disconnect()
    plain.loop_stop()
    assert message.topic == "rtspindle/spindle_onset"
    assert json.loads(message.payload) == json.loads(encode(event))


def test_broker_killed_and_restarted_replays_nothing(broker):
    with linked(broker.url) as (sender, client), connect(sender.address, OutputSettings()) as over_zmq:
        join(sender, over_zmq)
        broker.kill()
        sender.publish(Event("stimulus", 1.0))
        wait_until(lambda: sender.links() == {"broker": False} and client.problem)
        assert not client.send(Event("dropped", 1.0))
        sender.publish(Event("stimulus", 2.0))
        assert [event.time for event in drain(sender, over_zmq)] == [1.0, 2.0]
        # The subscriber must be back first, or it would miss a replay and prove nothing.
        link = sender._mqtt
        link._loop.call_soon_threadsafe(wait_until, lambda: client.problem is None)
        broker.start()
        while not link.connected:
            sender.publish(Event("stimulus", 3.0))
            time.sleep(0.01)
        assert len(join(sender, client)) <= 1  # the one that may have crossed the reconnection
        sender.publish(Event("stimulus", 4.0))
        assert [event.time for event in drain(sender, client)] == [4.0]


def test_broker_may_start_after_the_detector(tmp_path):
    broker = Broker(tmp_path)
    with publisher(mqtt=broker.url) as sender, connect(broker.url, OutputSettings()) as client:
        assert sender.links() == {"broker": False}
        assert str(broker.port) in sender.problem
        with broker:
            join(sender, client)
            assert (sender.links(), sender.problem) == ({"broker": True}, None)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")
def test_frozen_broker_holds_up_nothing_and_gets_no_stimulus_that_waited(broker):
    with linked(broker.url) as (sender, client):
        broker.process.send_signal(signal.SIGSTOP)
        for _ in range(200):  # more than the system's socket buffers hold
            sender.publish(Event("filler", 0.0, text="x" * 200_000))
        sender.publish(Event("stimulus", 1.0))
        time.sleep(MESSAGE_LIFETIME_S)
        broker.process.send_signal(signal.SIGCONT)
        assert {received.event.kind for received in join(sender, client)} <= {"filler"}


def test_garbage_is_skipped_at_both_ends(broker):
    with linked(broker.url, allow_unauthenticated=True) as (sender, client):
        inject(broker, "rtspindle/stimulus", [*GARBAGE, b"x" * 1_000_000, encode(Event("sham", 1.0))])
        inject(broker, control.MQTT_TOPIC, GARBAGE)
        assert drain(sender, client) == []
        assert client.send(Command("pause"))
        assert polled(sender, Command("pause")) == []


def test_a_retained_message_is_marked(broker):
    inject(broker, "rtspindle/stimulus", [encode(Event("stimulus", 1.0))], retain=True)
    with connect(broker.url, OutputSettings()) as client:
        assert wait_until(lambda: client.receive(0.1)).retained


def test_broker_without_a_password_carries_reports_but_no_commands(broker):
    with linked(broker.url) as (sender, client):
        assert not client.send(Command("resume"))
        sender.heartbeat(0.0, 0.0, {})
        (beat,) = drain(sender, client)
        inject(broker, control.MQTT_TOPIC, [control.seal(Command("resume"), beat)])
        report = Event("heartbeat", 7.0)
        assert client.send(report)
        assert polled(sender, report) == []
        assert drain(sender, client) == []


def test_two_beds_share_a_broker_under_their_own_prefixes(broker):
    with linked(f"{broker.url}/bed1") as (first, client), linked(f"{broker.url}/bed2") as (second, other):
        second.publish(Event("stimulus", 1.0))
        assert len(drain(second, other)) == 1
        assert drain(first, client) == []


@pytest.mark.parametrize("place", ["variable", "file"])
def test_tls_and_a_password_carry_commands(guarded, tmp_path, monkeypatch, place):
    settings = {"mqtt_ca_file": guarded.ca_file}
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD if place == "variable" else "the file comes first")
    if place == "file":
        (tmp_path / "password").write_text(f"{PASSWORD}\n", encoding="utf-16", newline="\r\n")
        settings["mqtt_password_file"] = str(tmp_path / "password")
    with linked(guarded.url, **settings) as (sender, client):
        assert client.send(Command("resume"))
        assert polled(sender, Command("resume")) == []


def test_wrong_password_stops_the_start(guarded, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "hunter2")
    with pytest.raises(InputError, match='refused user "lab"') as refusal:
        publisher(mqtt=guarded.url, mqtt_ca_file=guarded.ca_file)
    assert "hunter2" not in str(refusal.value)


def test_broker_with_an_untrusted_certificate_or_another_name_is_refused(guarded, tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    make_certificate(tmp_path / "other.crt", tmp_path / "other.pem")
    other_name = guarded.url.replace("127.0.0.1", "localhost")
    for url, ca_file in [(guarded.url, str(tmp_path / "other.crt")), (other_name, guarded.ca_file)]:
        with pytest.raises(InputError, match=r"not trusted.*mqtt_ca_file"):
            connect(url, OutputSettings(mqtt_ca_file=ca_file))


@pytest.mark.parametrize("text", ["mqtt://b.example", "mqtt://lab@b.example", "mqtts://b.example"])
def test_another_machine_needs_tls_and_a_password_or_the_switch(monkeypatch, text):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    with pytest.raises(InputError, match=r"TLS and a password.*allow_unauthenticated"):
        login_for(parse_mqtt(text), OutputSettings())
    assert login_for(parse_mqtt(text), OutputSettings(allow_unauthenticated=True)).carries_commands
    assert PASSWORD not in repr(login_for(parse_mqtt("mqtts://lab@b.example"), OutputSettings()))


def test_incomplete_login_names_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    (tmp_path / "text").write_text("not a certificate")
    for text, settings, message in [
        ("mqtts://lab@localhost", {}, PASSWORD_VARIABLE),
        ("mqtts://localhost", {"mqtt_password_file": "x"}, "names no user"),
        ("mqtts://lab@localhost", {"mqtt_password_file": str(tmp_path / "absent")}, "absent"),
        ("mqtts://localhost", {"mqtt_ca_file": str(tmp_path / "text")}, "no PEM certificate"),
        ("mqtts://localhost", {"mqtt_ca_file": str(tmp_path / "absent")}, "mqtt_ca_file"),
    ]:
        with pytest.raises(InputError, match=message):
            login_for(parse_mqtt(text), OutputSettings(**settings))


def test_a_refused_subscription_is_no_link(tmp_path):
    with (
        Broker(tmp_path, refusing=True) as broker,
        publisher(mqtt=broker.url) as sender,
        connect(broker.url, OutputSettings()) as client,
    ):
        assert sender.links() == {"broker": False}
        assert "refused the subscription to rtspindle-control" in sender.problem
        assert "refused the subscription to rtspindle/+" in client.problem
