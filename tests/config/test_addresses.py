import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtspindle.config.addresses import MqttAddress, is_loopback, parse_mqtt, parse_zmq
from rtspindle.errors import InputError


@pytest.mark.parametrize(
    ("text", "bound", "reached"),
    [
        ("tcp://localhost:5556", "tcp://127.0.0.1:5556", "tcp://127.0.0.1:5556"),
        (" TCP://*:5556/", "tcp://0.0.0.0:5556", "tcp://127.0.0.1:5556"),
        ("tcp://[::]:7", "tcp://[::]:7", "tcp://[::1]:7"),
    ],
)
def test_zmq_addresses_in_their_usual_spellings(text, bound, reached):
    address = parse_zmq(text)
    assert (str(address), str(address.for_connecting())) == (bound, reached)


def test_mqtt_address_gives_port_user_and_topic_prefix():
    assert parse_mqtt("mqtt://localhost") == MqttAddress("localhost", 1883, False, None, "")
    assert parse_mqtt("mqtts://a%40lab@b.example/x/y/") == MqttAddress(
        "b.example", 8883, True, "a@lab", "x/y/"
    )
    assert parse_mqtt("mqtt://me@[::1]:9") == MqttAddress("::1", 9, False, "me", "")


@pytest.mark.parametrize("text", ["", "5556", "localhost:5556", "tcp://h", "tcp://h:65536", "ipc:///tmp/x"])
def test_bad_zmq_address_shows_a_good_one(text):
    with pytest.raises(InputError, match=r"looks like tcp://127\.0\.0\.1:5556"):
        parse_zmq(text)


@pytest.mark.parametrize("text", ["h", "mqtt://", "mqtt://h:x", "mqtt://h:0", "mqtt://h/a/#", "mqtt://h/+"])
def test_bad_mqtt_address_shows_a_good_one(text):
    with pytest.raises(InputError, match="looks like mqtt://"):
        parse_mqtt(text)


@pytest.mark.parametrize(
    "text", ["mqtts://me:hunter2@h", "mqtt://me:a/hunter2@h", "me:hunter2@h", "mqtt://h?password=hunter2"]
)
def test_password_in_an_address_is_refused_and_not_repeated(text):
    with pytest.raises(InputError) as refusal:
        parse_mqtt(text)
    assert "hunter2" not in str(refusal.value)


@given(st.sampled_from(["tcp://", "mqtt://", "mqtts://"]), st.text("ab1.:/@[]*%é\0", max_size=12))
def test_any_text_is_an_address_or_is_refused(scheme, rest):
    parse = parse_zmq if scheme == "tcp://" else parse_mqtt
    try:
        address = parse(scheme + rest)
    except InputError:
        return
    assert parse(str(address))[:2] == address[:2]


def test_only_loopback_counts_as_this_machine():
    assert all(map(is_loopback, ["localhost", "127.0.0.1", "127.8.8.8", "::1"]))
    assert not any(map(is_loopback, ["0.0.0.0", "::", "127.0.0.1.example", "localhost.example", "eth0"]))
