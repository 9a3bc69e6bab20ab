"""Messages that go back to the detector: the operator's commands and the stimulator's reports."""

import math
from typing import Annotated, get_args

import msgspec

from rtspindle import events
from rtspindle.events import Event

# Outside "rtspindle/#", so that no subscriber takes a stimulator's heartbeat for the detector's.
MQTT_TOPIC = "rtspindle-control"
MESSAGE_LIMIT_BYTES = 65_536
BATCH_LIMIT = 64  # messages taken in at a time, so that a flood cannot hold up detection
TEXT_LIMIT = 2000
COMMAND_LIFETIME_S = 5.0
_TYPED_STAGES = {name.lower(): name for name in get_args(events.StatedStage)} | {"wake": "W", "r": "REM"}
_REPORT_KINDS = frozenset({events.DELIVERED, events.DROPPED, events.HEARTBEAT})


class Command(msgspec.Struct, frozen=True, omit_defaults=True):
    action: events.OperatorAction
    level_db: float | None = None
    text: Annotated[str, msgspec.Meta(max_length=TEXT_LIMIT)] | None = None
    stage: events.StatedStage | None = None
    duration_s: Annotated[float, msgspec.Meta(gt=0, le=events.LONGEST_STATED_S)] | None = None  # of a stage

    @property
    def is_complete(self) -> bool:
        if self.action == "level":
            return self.level_db is not None and math.isfinite(self.level_db)
        return {"note": bool(self.text), "stage": self.stage is not None}.get(self.action, True)

    @property
    def words(self) -> str | None:
        """The `text` of the event that answers it."""
        return self.stage if self.action == "stage" else self.text


def parse_command(line: str) -> Command | None:
    """A command as it is typed: "pause", "level -35", "note lights off", "stage N3 120"."""
    word, _, rest = line.strip().partition(" ")
    action, rest = word.lower(), rest.strip()
    fields: dict[str, object] = {"action": action}
    try:
        if action == "level":
            fields["level_db"] = float(rest.lower().removesuffix("db").replace(",", "."))
        elif action == "note":
            fields["text"] = rest[:TEXT_LIMIT]
        elif action == "stage":
            stage, _, seconds = rest.lower().partition(" ")
            fields["stage"] = _TYPED_STAGES[stage]
            fields["duration_s"] = float(seconds.removesuffix("s")) if seconds else None
        elif rest:
            return None
        command = msgspec.convert(fields, Command)
    except (ValueError, KeyError, msgspec.ValidationError):
        return None
    return command if command.is_complete else None


class Envelope(msgspec.Struct, frozen=True):
    """A message, and the detector's last heartbeat that its sender had seen. That dates it."""

    version: int
    session: str
    heartbeat_at: float
    command: Command | None = None
    report: Event | None = None


_decoder = msgspec.json.Decoder(Envelope)


def seal(message: Command | Event, heartbeat: Event) -> bytes | None:
    """The bytes to send, or None where the detector would not accept them."""
    command, report = (message, None) if isinstance(message, Command) else (None, message)
    sent_at = (heartbeat.details or {}).get("sent_at")
    fields = {"session": heartbeat.session, "heartbeat_at": sent_at, "command": command, "report": report}
    try:
        payload = msgspec.json.encode({"version": events.FORMAT_VERSION, **fields})
    except UnicodeEncodeError:
        return None
    return payload if _unseal(payload) else None


def _unseal(payload: bytes) -> Envelope | None:
    if len(payload) > MESSAGE_LIMIT_BYTES:
        return None
    try:
        envelope = _decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    if envelope.version != events.FORMAT_VERSION:
        return None
    if envelope.command is not None:
        return envelope if envelope.command.is_complete else None
    return envelope if envelope.report is not None and envelope.report.kind in _REPORT_KINDS else None


class Inbox:
    """Keeps out garbage, messages for another session, and commands that were held up on the way."""

    def __init__(self, session_id: str) -> None:
        self._session_id = session_id
        self._first_heartbeat_at = math.inf
        self._last_heartbeat_at = -math.inf

    def note_heartbeat(self, sent_at: float) -> None:
        self._first_heartbeat_at = min(self._first_heartbeat_at, sent_at)
        self._last_heartbeat_at = sent_at

    def admit(self, payload: bytes, *, commands: bool) -> Command | Event | None:
        envelope = _unseal(payload)
        if envelope is None or envelope.session != self._session_id:
            return None
        if not self._first_heartbeat_at <= envelope.heartbeat_at <= self._last_heartbeat_at:
            return None
        if envelope.command is None:
            return envelope.report
        fresh = self._last_heartbeat_at - envelope.heartbeat_at <= COMMAND_LIFETIME_S
        # A late pause or note does no harm; a late resume would start sounds that nobody expects.
        harmless = envelope.command.action in ("pause", "note")
        return envelope.command if commands and (fresh or harmless) else None
