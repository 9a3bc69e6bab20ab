"""What the stimulator answers. docs/stimulator.md describes each field."""

from typing import Any

from rtspindle import events
from rtspindle.events import Event
from rtspindle.stimulator.bank import Prepared
from rtspindle.stimulator.gate import Permit
from rtspindle.stimulator.rig import Delivery


def delivered(command: Event, permit: Permit, sound: Prepared | None, delivery: Delivery) -> Event:
    """The same for a sham as for a stimulus."""
    details: dict[str, Any] = {"delay_ms": round(1000 * (delivery.starts_at - permit.sent_at), 2)}
    if permit.due_at is not None:
        details["error_ms"] = round(1000 * (delivery.starts_at - permit.due_at), 3)
    if sound is not None:
        details["level_dbfs"] = round(sound.level_dbfs, 2)
    if delivery.pulse is not None:
        details["pulse"] = delivery.pulse
    if delivery.pulse_offset_s is not None:
        details["pulse_offset_ms"] = round(1000 * delivery.pulse_offset_s, 2)
    return Event(
        events.DELIVERED,
        command.time,
        duration_s=sound.duration_s if sound else None,
        trial=command.trial,
        level_db=command.level_db,
        details=details,
        session=command.session,
        lsl_time=permit.clock.to_sender(delivery.starts_at),
    )


def dropped(command: Event, reason: str, details: dict[str, Any] | None = None) -> Event:
    return Event(
        events.DROPPED,
        command.time,
        reason=reason,
        trial=command.trial,
        details=details,
        session=command.session,
    )


def describe(report: Event) -> str:
    if report.kind == events.DROPPED:
        return f"dropped ({report.reason})"
    details = report.details or {}
    pulse = f", pulse {details['pulse']}" if details.get("pulse") not in (None, "sent") else ""
    when = "on time" if "error_ms" in details else f"after {details['delay_ms']:.1f} ms"
    return f"delivered {when}{pulse}"
