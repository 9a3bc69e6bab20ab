"""The messages that every part shares. docs/events.md describes each kind."""

from typing import Any

import msgspec

FORMAT_VERSION = 1
TOPIC_PREFIX = "rtspindle/"

SPINDLE_ONSET = "spindle_onset"
SPINDLE_OFFSET = "spindle_offset"
SPINDLE_WARNING = "spindle_warning"
SIGNAL = "signal"
SLEEP_STATE = "sleep_state"
AROUSAL = "arousal"
GAP = "gap"
STIMULUS = "stimulus"
SHAM = "sham"
TRIAL = "trial"
WITHHELD = "withheld"
BLOCK = "block"
CONTROL = "control"
DELIVERED = "delivered"
DROPPED = "dropped"
LINK = "link"
SESSION = "session"
HEARTBEAT = "heartbeat"
TRIAL_KINDS = (STIMULUS, SHAM, TRIAL)


class Event(msgspec.Struct):
    """One thing that happened. A field that does not apply to its kind is None."""

    kind: str
    time: float  # seconds from the first sample to the newest sample used
    channel: str | None = None
    probability: float | None = None
    start_s: float | None = None
    duration_s: float | None = None
    amplitude_uv: float | None = None
    frequency_hz: float | None = None
    state: str | None = None
    reason: str | None = None
    trial: int | None = None
    sound: str | None = None
    level_db: float | None = None
    code: int | None = None
    text: str | None = None
    details: dict[str, Any] | None = None
    version: int = FORMAT_VERSION
    session: str | None = None
    seq: int | None = None
    lsl_time: float | None = None


def is_refusal(control: Event) -> bool:
    """Whether a `control` event says that its action was not done."""
    return control.reason not in (None, "schedule")


_ALWAYS_SENT = frozenset({"version", "session", "seq", "kind", "channel", "time", "lsl_time"})
_encoder = msgspec.json.Encoder()
_decoder = msgspec.json.Decoder(Event)


def encode(event: Event) -> bytes:
    fields = msgspec.structs.asdict(event)
    return _encoder.encode({k: v for k, v in fields.items() if v is not None or k in _ALWAYS_SENT})


def decode(payload: bytes) -> Event | None:
    """The event in a message, or None where the message is not one of ours."""
    try:
        event = _decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    return event if event.version == FORMAT_VERSION else None
