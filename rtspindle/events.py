"""The messages that every part shares. docs/events.md describes each kind."""

from typing import Any, Literal, get_args

import msgspec

FORMAT_VERSION = 1
TOPIC_PREFIX = "rtspindle/"

SPINDLE_ONSET = "spindle_onset"
SPINDLE_OFFSET = "spindle_offset"
SPINDLE_WARNING = "spindle_warning"
SIGNAL = "signal"
SLEEP_STATE = "sleep_state"
STAGE = "stage"
AROUSAL = "arousal"
POLARITY = "polarity"
LOSS = "loss"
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
TELLING_KINDS = frozenset({STIMULUS, SHAM, DELIVERED, DROPPED, BLOCK})  # what a blinded operator may not see

OperatorAction = Literal["arm", "pause", "resume", "level", "note", "unblind", "stage", "invert", "overrule"]
OPERATOR_ACTIONS: tuple[OperatorAction, ...] = get_args(OperatorAction)
# What an operator or a lab's stager can state. All but N2 and N3 shut the gate. "auto" gives it back to us.
StatedStage = Literal["N2", "N3", "other", "W", "N1", "REM", "auto"]
NREM_STAGES = ("N2", "N3")
LONGEST_STATED_S = 3600.0
# A warning says that a spindle starts this long after it. A shorter lead is a detection, not a prediction.
WARNING_LEAD_S = (0.25, 1.25)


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
    due_s: float | None = None  # when a trial's sound should start, where that is not now
    train: int | None = None


def is_refusal(control: Event) -> bool:
    """Whether a `control` event says that its action was not done."""
    return control.reason not in (None, "schedule")


def mask(event: Event) -> Event:
    """The event with nothing that tells a stimulus from a sham. The original is left as it is."""
    if event.kind not in TELLING_KINDS:
        return event
    is_trial = event.kind in (STIMULUS, SHAM)
    # Copies what is known to be safe, so that a field added later is hidden by default.
    return Event(
        TRIAL if is_trial else event.kind,
        event.time,
        event.channel,
        trial=event.trial,
        level_db=event.level_db if is_trial else None,
        reason=event.reason if event.kind == DROPPED else None,
        session=event.session,
        seq=event.seq,
        lsl_time=event.lsl_time,
        due_s=event.due_s,
        train=event.train,
    )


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
