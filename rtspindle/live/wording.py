"""What the terminal says. Give it only events that the operator may see."""

from typing import Any

from rtspindle import events
from rtspindle.events import Event

_CONTROLS = {
    "arm": "Armed",
    "pause": "Paused",
    "resume": "Resumed",
    "unblind": "Unblinded",
    "stop": "The stop time has come",
}


def clock(time_s: float) -> str:
    minutes, seconds = divmod(max(int(time_s), 0), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def event_line(event: Event) -> str | None:
    """None for the kinds that are too frequent to read; events.tsv has them."""
    text = describe(event)
    return text and f"{clock(event.time)}  {text}"


def switch_line(time_s: float, old: str | None, old_signal: str | None, new: str | None) -> str:
    return f"{clock(time_s)}  The trigger channel is now {new}. Signal on {old}: {_plain(old_signal)}"


def describe(event: Event) -> str | None:
    match event.kind:
        case events.SPINDLE_OFFSET:
            return (
                f"Spindle on {event.channel}: {event.duration_s or 0:.1f} s, "
                f"{event.frequency_hz or 0:.1f} Hz, {event.amplitude_uv or 0:.0f} µV"
            )
        case events.STIMULUS | events.SHAM | events.TRIAL:
            return f"Trial {event.trial}" + ("" if event.kind == events.TRIAL else f": {event.kind}")
        case events.DROPPED:
            return f"Trial {event.trial} was NOT delivered ({event.reason})"
        case events.SIGNAL:
            return f"Signal on {event.channel}: {_plain(event.state)}"
        case events.SLEEP_STATE:
            return f"Sleep state: {_sleep(event.state)}"
        case events.GAP:
            return f"Gap: {event.duration_s or 0:.2f} s of signal are missing"
        case events.LINK if event.state == "down":
            return f"LOST the {event.text}. {event.reason or ''}"
        case events.LINK:
            return f"The {event.text} is up"
        case events.CONTROL:
            return _describe_control(event)
    return None


def _describe_control(event: Event) -> str | None:
    if event.state not in (*_CONTROLS, "level", "note"):
        return None
    if event.reason in ("out_of_range", "no_protocol", "stopped"):
        return f'"{event.state}" was refused: {_plain(event.reason)}'
    if event.state == "level":
        return f"Level set to {event.level_db:g} dB"
    return f"Note: {event.text}" if event.state == "note" else _CONTROLS[event.state]


def status_line(time_s: float, spindles: int, details: dict[str, Any]) -> str:
    """The worst news comes first, since a narrow terminal cuts the end off."""
    status, channel = details["status"], details["trigger_channel"]
    if status is None:
        return "Waiting for the amplifier..."
    parts = [clock(time_s), *(f"NO {link.upper()}" for link, up in details["links"].items() if up is False)]
    if details["links"]["amplifier"] and "amplifier" in details["problems"]:
        parts.append(f"DATA {details['data_age_s']:.1f} s LATE")
    parts += [f"{channel} {_plain(details['signal'][channel])}", _sleep(details["sleep_state"])]
    counts = _counted(spindles, "spindle")
    if details["has_protocol"]:
        given = _counted(status["given"], "trial") if status["blinded"] else f"{status['given']} given"
        parts.append(status["reason"].removesuffix("."))
        counts += f", {given}, {status['withheld']} withheld"
    return " | ".join([*parts, counts])


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _plain(name: str | None) -> str:
    return (name or "").replace("_", " ")


def _sleep(state: str | None) -> str:
    return "N2/N3" if state == "nrem" else "not N2/N3"
