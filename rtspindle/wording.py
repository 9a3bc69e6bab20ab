"""Events in words, for the terminal, the page and the report. Give it only what the operator may see."""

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


def describe(event: Event) -> str | None:
    """None for the kinds that are too frequent to read; events.tsv has them."""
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
            return f"Signal on {event.channel}: {plain(event.state)}"
        case events.SLEEP_STATE:
            return f"Sleep state: {sleep_name(event.state)}"
        case events.GAP:
            return f"Gap: {event.duration_s or 0:.2f} s of signal are missing"
        case events.LINK if event.state == "down":
            return f"LOST the {event.text}. {event.reason or ''}"
        case events.LINK:
            return f"The {event.text} is up"
        case events.SESSION:
            return f"Session {event.state}" + (f". {event.text}" if event.text else "")
        case events.CONTROL:
            return _describe_control(event)
    return None


def _describe_control(event: Event) -> str | None:
    if event.state not in (*_CONTROLS, "level", "note"):
        return None
    if events.is_refusal(event):
        return f'"{event.state}" was refused: {plain(event.reason)}'
    if event.state == "level":
        return f"Level set to {event.level_db:g} dB"
    if event.state == "note":
        return f"Note: {event.text}"
    return _CONTROLS[event.state] + (f". {event.text}" if event.text else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def plain(name: str | None) -> str:
    return (name or "").replace("_", " ")


def sleep_name(state: str | None) -> str:
    return "N2/N3" if state == "nrem" else "not N2/N3"


def event_label(event: Event) -> str:
    """An event as one short annotation. Events of a kind share a label, which is how viewers group them."""
    words = (event.kind, event.state, event.reason if event.state is None else None)
    label = "/".join(word for word in words if word)
    return f"{label}: {event.text}" if event.text else label
