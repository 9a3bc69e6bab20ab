"""What the operator sees of a running session: the terminal, and the monitor's heartbeats and traces."""

import math
from collections.abc import Sequence
from typing import Any

from rtspindle import events
from rtspindle.events import Event
from rtspindle.outputs.session import SessionWriter
from rtspindle.pipeline import Pipeline
from rtspindle.process.console import Console
from rtspindle.protocol.blinding import mask
from rtspindle.stimulator.sounds import identify
from rtspindle.wording import clock, counted, describe, plain, sleep_name

_ENSEMBLE_EVERY_S = 1.0


class Display:
    def __init__(self, session: SessionWriter, console: Console, quiet_until_s: float = 0.0) -> None:
        """Nothing before `quiet_until_s` of signal is printed."""
        self._session, self._console, self._quiet_until_s = session, console, quiet_until_s
        self._timeline = session.earlier
        protocol = session.settings.protocol
        self._sound = None if protocol is None else identify(protocol.sound)
        self._trigger_channel: str | None = None
        self._plan: str | None = None
        self._cautions: list[str] = []
        self._traced_s = self._ensemble_due = -math.inf

    def announce(self, plan: str | None, cautions: Sequence[str]) -> None:
        """Says what is new in these, and keeps them for the page."""
        if plan and plan != self._plan:
            self._console.say(plan)
        for caution in cautions:
            if caution not in self._cautions:
                self._console.say(f"WARNING: {caution}")
        self._plan, self._cautions = plan, list(cautions)

    def observe(self, happened: Sequence[Event]) -> None:
        pipeline = self._session.pipeline
        trigger_channel = pipeline.trigger_channel if pipeline else None
        before, self._trigger_channel = self._trigger_channel or trigger_channel, trigger_channel
        for event in happened:
            self._timeline.add(event)
            is_shown = event.channel in (None, trigger_channel) and event.kind != events.SESSION
            if is_shown and event.time >= self._quiet_until_s:
                self._say(event.time, describe(mask(event) if self._session.blinded else event))
        if pipeline and before != trigger_channel:
            signal = plain(self._timeline.state(events.SIGNAL, before))
            self._say(
                pipeline.time_s, f"The trigger channel is now {trigger_channel}. Signal on {before}: {signal}"
            )

    def _say(self, time_s: float, text: str | None) -> None:
        if text:
            self._console.say(f"{clock(time_s)}  {text}")

    def heartbeat_details(self, health: dict[str, Any]) -> dict[str, Any]:
        """`health` with the state of the session added. The status line is redrawn from the same facts."""
        session, pipeline = self._session, self._session.pipeline
        details: dict[str, Any] = health | {
            "status": None,
            "blinded": session.blinded,
            "has_protocol": session.settings.protocol is not None,
            "plan": self._plan,
            "cautions": self._cautions,
            "sound": self._sound,
            "folder": str(session.folder),
            "channels": [],
            "trigger_channel": None,
            "signal": {},
            "mains_uv": {},
            "sleep_state": None,
        }
        self._console.status = "Waiting for the amplifier..."
        if pipeline is not None:
            details |= self._engine_details(pipeline, health["problems"])
            self._console.status = self._status_line(pipeline.time_s, details)
        return details

    def _engine_details(self, pipeline: Pipeline, problems: dict[str, str]) -> dict[str, Any]:
        status, channels = pipeline.status(), pipeline.channels
        if status.armed and "amplifier" in problems:
            status = status._replace(armed=False, reason="Armed, but waiting: there is no fresh data.")
        mains_uv = pipeline.detector.mains_uv().round(2).tolist()
        return {
            "status": status._asdict(),
            "channels": channels,
            "trigger_channel": pipeline.trigger_channel,
            "signal": {name: self._timeline.state(events.SIGNAL, name) for name in channels},
            "mains_uv": dict(zip(channels, mains_uv, strict=True)),
            "sleep_state": self._timeline.state(events.SLEEP_STATE, pipeline.trigger_channel),
        }

    def _status_line(self, time_s: float, details: dict[str, Any]) -> str:
        """The worst news comes first, since a narrow terminal cuts the end off."""
        status, channel = details["status"], details["trigger_channel"]
        parts = [
            clock(time_s),
            *(f"NO {link.upper()}" for link, up in details["links"].items() if up is False),
        ]
        if details["links"]["amplifier"] and "amplifier" in details["problems"]:
            parts.append(f"DATA {details['data_age_s']:.1f} s LATE")
        parts += [f"{channel} {plain(details['signal'][channel])}", sleep_name(details["sleep_state"])]
        counts = counted(self._timeline.count(events.SPINDLE_ONSET, channel), "spindle")
        if details["has_protocol"]:
            given = counted(status["given"], "trial") if status["blinded"] else f"{status['given']} given"
            parts.append(status["reason"].removesuffix("."))
            counts += f", {given}, {status['withheld']} withheld"
            if dropped := self._timeline.dropped.total():
                counts += f", {dropped} not delivered"
        return " | ".join([*parts, counts])

    def telemetry(self, pipeline: Pipeline, now: float) -> dict[str, Any] | None:
        """The trigger channel's trace since the last call, or None where nothing is new."""
        index = pipeline.channels.index(pipeline.trigger_channel)
        trace = pipeline.detector.trace(index, self._traced_s)
        if not len(trace.time_s):
            return None
        self._traced_s = trace.time_s.item(-1)
        payload: dict[str, Any] = {"channel": pipeline.trigger_channel, **trace._asdict()}
        if now >= self._ensemble_due:
            self._ensemble_due = now + _ENSEMBLE_EVERY_S
            times_s, ttv, trials = pipeline.detector.ensemble_ttv(index)
            payload["ensemble_ttv"] = {"times_s": times_s, "ttv": ttv, "trials": trials}
        return payload
