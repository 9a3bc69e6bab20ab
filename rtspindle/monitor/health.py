"""Puts a heartbeat into the words of the page: the headline, the alarms and the health panel."""

from typing import Any, NamedTuple

from rtspindle.links.messages import Heartbeat
from rtspindle.protocol.status import ProtocolStatus
from rtspindle.timeline import Trial
from rtspindle.wording import LEVEL_UNITS

_OLD_DATA_S = 0.25
_HIGH_MAINS_UV = 20.0
_BAD_SIGNAL_ALARM_S = 60.0
_DROPS_ALARM = 3

_ALARMS = {
    "amplifier": (
        "Amplifier lost",
        "Check its power, its cable and its LSL program. It reconnects by itself.",
    ),
    "stimulator": ("Stimulator lost", "No stimulus is given until it is back."),
    "broker": ("Broker lost", "MQTT subscribers get nothing until it is back."),
    "disk": ("Not recording", "No stimulus is given until the disk works again."),
    "rule": ("Rule failed", "No stimulus is given meanwhile. Recording goes on."),
}
_SIGNAL_TONES = {"good": "good", "warming_up": "caution"}
_SWITCHES = {"unarmed": ["arm", "pause"], "armed": ["pause"], "paused": ["resume", "pause"]}


class Headline(NamedTuple):
    state: str  # picks the colour
    title: str
    reason: str
    frozen: str = ""  # what to write over the traces, where they are not live


def headline(beat: Heartbeat, *, paused: bool) -> Headline:
    status = beat.status
    if status is None:
        return Headline("waiting", "Waiting", "The detector is waiting for the amplifier.", "No signal yet")
    frozen = "" if beat.links.get("amplifier") else "No new signal"
    # The detector's line begins with what our title says.
    why = status.reason.partition(": ")[2] or status.reason
    sentence = why[:1].upper() + why[1:]
    match _switch(beat, status, paused):
        case None:
            return Headline("detecting", "Detecting only", f"Nothing is stimulated: {why}", frozen)
        case "unarmed":
            reason = sentence if " until " in why else "No stimulus until you press Arm."
            return Headline("unarmed", "Not armed", reason, frozen)
        case "paused":
            return Headline("paused", "Paused", "No stimulus until you press Resume.", frozen)
        case "finished":
            return Headline("finished", "Stimulation finished", f"{sentence} Recording goes on.", frozen)
    if not status.armed:
        return Headline("holding", "Armed, but waiting", f"No stimulus now: {why}", frozen)
    unplayed = beat.links.get("stimulator") is None
    reason = "Stimuli are published, but no stimulator is connected." if unplayed else "Stimulation is on."
    return Headline("armed", "Armed", reason, frozen)


def _switch(beat: Heartbeat, status: ProtocolStatus, paused: bool) -> str | None:
    if not beat.has_protocol:
        return None
    # A pause before the start time holds the start back, but the detector calls that only unarmed.
    return "paused" if paused and status.state == "unarmed" else status.state


def actions(beat: Heartbeat, *, paused: bool) -> list[str]:
    if beat.status is None:
        return []
    switches = _SWITCHES.get(_switch(beat, beat.status, paused) or "")
    if switches is None:
        return ["note"]
    polarity = {None: [], "inverted": ["invert", "overrule"]}.get(beat.status.polarity, ["invert"])
    return [*switches, "level", "stage", "note", *polarity]


def level(beat: Heartbeat) -> dict[str, Any] | None:
    status = beat.status
    if status is None or status.level_db is None or status.level_range_db is None:
        return None
    lowest_db, highest_db = status.level_range_db
    unit = LEVEL_UNITS.get(status.level_scale or "", "dB")
    return {
        "db": status.level_db,
        "lowest_db": lowest_db,
        "highest_db": highest_db,
        "unit": unit,
        "climbs": status.level_climbs,
    }


def alarm(title: str, advice: str) -> dict[str, str]:
    return {"title": title, "advice": advice}


def alarms(beat: Heartbeat, bad_signal_s: float, answered: list[Trial]) -> list[dict[str, str]]:
    """Lost links, and the faults that would waste the night just as quietly."""
    if beat.status is None:
        return []
    found = [
        alarm(title, f"{beat.problems.get(link, '')} {advice}".strip())
        for link, (title, advice) in _ALARMS.items()
        if beat.links.get(link) is False
    ]
    if beat.links.get("amplifier") and "amplifier" in beat.problems:
        found.append(alarm("Data is late", beat.problems["amplifier"]))
    if beat.links.get("amplifier") and bad_signal_s >= _BAD_SIGNAL_ALARM_S:
        advice = f"{beat.trigger_channel} has not been good for over a minute. Check its electrodes."
        found.append(alarm("Bad signal", advice))
    if beat.status.polarity == "inverted":
        advice = (
            f"Stimuli on {beat.trigger_channel} are withheld: they would meet the opposite phase. "
            "Press Turn over, or Overrule if you know that it is positive up."
        )
        found.append(alarm("Upside down", advice))
    if [trial.outcome for trial in answered[:_DROPS_ALARM]] == ["dropped"] * _DROPS_ALARM:
        advice = f"The stimulator dropped the last {_DROPS_ALARM} trials: {answered[0].reason}."
        found.append(alarm("Not delivered", advice))
    if beat.silence:
        found.append(alarm("Nothing given", beat.silence))
    return found


def lead_cautions(answered: list[Trial]) -> list[str]:
    """Too short a lead may cost every second trial, and seldom three in a row."""
    needed_ms = [
        trial.needed_lead_ms for trial in answered if trial.outcome == "dropped" and trial.needed_lead_ms
    ]
    if len(needed_ms) < _DROPS_ALARM:
        return []
    return [
        f"{len(needed_ms)} of the last {len(answered)} trials came too late to play. "
        f"This set-up needs lead_ms = {needed_ms[0]:.0f} under [protocol.phase]."
    ]


def links(beat: Heartbeat) -> list[dict[str, str]]:
    shown = []
    for link, (lost, _) in _ALARMS.items():
        is_up = beat.links.get(link)
        if is_up is None and link == "rule":
            continue  # few sessions have one
        if is_up is None:
            shown.append({"text": f"No {link}", "tone": "off"})
        elif is_up:
            shown.append({"text": link.capitalize(), "tone": "good"})
        elif beat.status is None:
            shown.append({"text": f"{link.capitalize()}…", "tone": "caution"})
        else:
            shown.append({"text": lost, "tone": "bad"})
    return shown


def timing(beat: Heartbeat, lost_share: float) -> dict[str, Any]:
    is_old = (beat.data_age_s or 0) > _OLD_DATA_S
    tone = "bad" if "amplifier" in beat.problems else "caution" if is_old else ""
    return {
        "data_age_s": beat.data_age_s,
        "compute_ms": beat.compute_ms,
        "tone": tone,
        "lost_percent": round(100 * lost_share, 1),
    }


def channels(beat: Heartbeat) -> list[dict[str, Any]]:
    """The trigger channel first, then those in trouble, so that neither is scrolled out of sight."""
    rows = []
    for name in sorted(
        beat.signal, key=lambda name: (name != beat.trigger_channel, beat.signal[name] == "good")
    ):
        state, mains_uv = beat.signal[name], beat.mains_uv.get(name)
        mixed_in = beat.interference.get(name, ()) if state == "good" else ()
        rows.append(
            {
                "name": name,
                "signal": ", ".join(mixed_in) or state.replace("_", " "),
                "tone": "caution" if mixed_in else _SIGNAL_TONES.get(state, "bad"),
                "mains_uv": None if mains_uv is None else round(mains_uv),
                "mains_tone": "caution" if (mains_uv or 0) > _HIGH_MAINS_UV else "",
            }
        )
    return rows
