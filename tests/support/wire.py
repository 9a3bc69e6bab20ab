"""A publisher and its subscribers in one process, over real sockets."""

import threading
import uuid

from rtspindle.config.output import OutputSettings
from rtspindle.events import HEARTBEAT, Event
from rtspindle.links.publisher import Publisher
from tests.support.live import wait_until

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


class ScriptedDetector:
    """The real Publisher, which beats with `details` unless that is None. It answers no command."""

    def __init__(self, details, **settings):
        self.session = uuid.uuid4().hex
        self.publisher = publisher(session=self.session, **settings)
        self.address = settings.get("mqtt") or self.publisher.address
        self.details, self.health, self.reports = details, {}, []
        self._lock, self._done = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._beat)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._done.set()
        self._thread.join()
        self.publisher.close()

    def publish(self, *events):
        with self._lock:
            for event in events:
                self.publisher.publish(event)

    def send_trace(self, trace):
        def is_sent():
            with self._lock:
                return self.publisher.telemetry_wanted and not self.publisher.telemetry(trace)

        wait_until(is_sent, "a subscriber to the telemetry")

    def _beat(self):
        while not self._done.wait(0.05):
            with self._lock:
                if (details := self.details) is not None:
                    self.publisher.heartbeat(0.0, 0.0, details)
                for message in self.publisher.poll():
                    if isinstance(message, Event) and message.kind == HEARTBEAT:
                        self.health = message.details
                    else:
                        self.reports.append(message)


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

    wait_until(in_step)
    return others


def drain(sender, client):
    """Every event that reaches the client before one sent now."""
    sender.publish(Event("end", 0.0))
    events = []
    while (event := wait_until(lambda: client.receive(0.1)).event).kind != "end":
        events.append(event)
    return events


def polled(sender, last):
    """Every message that reaches the sender before `last`."""
    messages = []
    wait_until(lambda: messages.extend(sender.poll()) or last in messages)
    return messages[: messages.index(last)]
