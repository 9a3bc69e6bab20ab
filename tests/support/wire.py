"""A publisher and its subscribers in one process, over real sockets."""

import time
import uuid

from rtspindle.config.output import OutputSettings
from rtspindle.events import Event
from rtspindle.outputs.publisher import Publisher

PATIENCE_S = 30
GARBAGE = [
    b"",
    b"\xff\xfe\x00",
    b"null",
    b"resume",
    b'{"action": "resume"}',
    b'{"kind": "stimulus"}',
    b'{"kind": "stimulus", "time": "now"}',
    b'{"kind": "stimulus", "time": 1e999}',
    b'{"kind": "stimulus", "time": 1, "version": 2}',
    b'{"kind": "stimulus", "time": 1, "text": "\xff"}',
    b'{"kind": "stimulus", "time": 1, "details": {"a": ' + b"[" * 50_000,
]


def publisher(*, session=None, blinded=False, **settings):
    settings = {"zmq": "tcp://127.0.0.1:0", "markers": False} | settings
    return Publisher(OutputSettings(**settings), session or uuid.uuid4().hex, blinded=blinded)


def until(attempt):
    """The first true result."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := attempt()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


def join(sender, client):
    """Send heartbeats until the client is in step with the sender. Returns all else that it received."""
    others = []

    def in_step():
        mark = uuid.uuid4().hex
        sender.heartbeat(0.0, 0.0, {"mark": mark})
        while received := client.receive(0.2):
            if received.event and (received.event.details or {}).get("mark") == mark:
                return True
            if received.event and received.event.kind != "heartbeat":
                others.append(received)
        return False

    until(in_step)
    return others


def drain(sender, client):
    """Every event that reaches the client before one sent now."""
    sender.publish(Event("end", 0.0))
    events = []
    while (event := until(lambda: client.receive(0.1)).event).kind != "end":
        events.append(event)
    return events


def polled(sender, last):
    """Every message that reaches the sender before `last`."""
    messages = []
    until(lambda: messages.extend(sender.poll()) or last in messages)
    return messages[: messages.index(last)]
