"""Events in words, for the terminal, the page and the report. Give it only what the operator may see."""

import re

from rtspindle import events
from rtspindle.events import Event

TRIAL_NAMES = {events.STIMULUS: "Stimuli", events.SHAM: "Shams", events.TRIAL: "Trials"}
LEVEL_UNITS = {"full_scale": "dBFS", "spl": "dB SPL", "threshold": "dB SL"}
_CONTROLS = {
    "arm": "Armed",
    "pause": "Paused",
    "resume": "Resumed",
    "unblind": "Unblinded",
    "stop": "The stop time has come",
    "invert": "The trigger channel is turned over",
    "overrule": "The polarity check is overruled",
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
        case events.STAGE:
            return f"Stage: {stage_name(event.state)}"
        case events.POLARITY:
            way = "UPSIDE DOWN" if event.state == "inverted" else "the right way up"
            return f"Polarity: {event.channel} looks {way}"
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
    if event.state not in (*_CONTROLS, "level", "note", "stage"):
        return None
    if events.is_refusal(event):
        return f'"{event.state}" was refused: {plain(event.reason)}'
    if event.state == "level":
        return f"Level set to {event.level_db:g} dB" + (f". {event.text}" if event.text else "")
    if event.state == "stage" and event.duration_s is None:
        return "The stage is the detector's again"
    if event.state == "stage":
        return f"Stage stated as {event.text} for {event.duration_s:g} s"
    if event.state == "note":
        return f"Note: {event.text}"
    return _CONTROLS[event.state] + (f". {event.text}" if event.text else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def plain(name: str | None) -> str:
    return (name or "").replace("_", " ")


def stage_name(stage: str | None) -> str:
    return "not N2 or N3" if stage in (None, "other") else str(stage)


def event_label(event: Event) -> str:
    """An event as one short annotation. Events of a kind share a label, which is how viewers group them."""
    words = (event.kind, event.state, event.reason if event.state is None else None)
    label = "/".join(word for word in words if word)
    return f"{label}: {event.text}" if event.text else label


def describe_inversion(channel: str) -> str:
    """For the operator of a live session."""
    return (
        f"{channel} looks upside down, so stimuli are withheld: they would meet the opposite phase. "
        "Type `invert` to turn it over, or `overrule` if you know that it is positive up."
    )


def describe_interference(channel: str, name: str) -> str:
    """What is costing detections on a channel, and the remedy."""
    mastoid = re.search(r"(?i)[-_ :]([am])([12])\b", channel)
    other = (
        f"the other mastoid, {mastoid[1]}{3 - int(mastoid[2])}, or both"
        if mastoid
        else "the other mastoid, or both"
    )
    cause, remedy = {
        "heartbeat": ("Heartbeat spikes", f"Refer it to {other}, or move the reference higher."),
        "muscle": ("Muscle activity", f"Support the head, loosen a tight cap, or refer it to {other}."),
        "mains": ("Mains hum", "Re-gel it, its reference and the ground, and keep power cables away."),
    }.get(name, (name, ""))
    return f"{cause} on {channel} may cost detections. {remedy}"
