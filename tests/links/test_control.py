import json

import pytest

from rtspindle.events import Event
from rtspindle.links.control import Command, Inbox, seal


def heartbeat(sent_at, session="night"):
    return Event("heartbeat", 0.0, details={"sent_at": sent_at}, session=session)


@pytest.fixture
def inbox():
    inbox = Inbox("night")
    inbox.note_heartbeat(100.0)
    inbox.note_heartbeat(200.0)
    return inbox


@pytest.mark.parametrize(
    ("action", "seen", "admitted"),
    [
        ("resume", heartbeat(199.0), True),
        ("resume", heartbeat(190.0), False),
        ("arm", heartbeat(190.0), False),
        ("pause", heartbeat(100.0), True),
        ("pause", heartbeat(99.0), False),
        ("resume", heartbeat(201.0), False),
        ("pause", heartbeat(200.0, "other bed"), False),
    ],
)
def test_a_command_must_answer_a_recent_heartbeat_of_this_session(inbox, action, seen, admitted):
    command = Command(action)
    assert inbox.admit(seal(command, seen), commands=True) == (command if admitted else None)


@pytest.mark.parametrize(
    "message",
    [
        Command("explode"),
        Command("level"),
        Command("level", level_db=float("nan")),
        Command("note", text="x" * 2001),
        Command("note", text="\ud800"),
        Event("stimulus", 1.0),
    ],
)
def test_what_the_detector_would_ignore_is_refused_at_the_sender(message):
    assert seal(message, heartbeat(200.0)) is None


def test_a_newer_format_is_not_obeyed(inbox):
    fields = json.loads(seal(Command("resume"), heartbeat(200.0)))
    assert inbox.admit(json.dumps(fields).encode(), commands=True) == Command("resume")
    assert inbox.admit(json.dumps(fields | {"version": 2}).encode(), commands=True) is None
