"""What the operator sees of a running session: the terminal, and the monitor's heartbeats and traces."""

import math
from collections.abc import Sequence
from typing import Any

from rtspindle import events
from rtspindle.events import Event
from rtspindle.live import wording
from rtspindle.live.console import Console
from rtspindle.outputs.session import SessionWriter
from rtspindle.pipeline import Pipeline
from rtspindle.protocol.blinding import mask

_ENSEMBLE_EVERY_S = 1.0


class Display:
    def __init__(self, session: SessionWriter, console: Console, quiet_until_s: float = 0.0) -> None:
        """Nothing before `quiet_until_s` of signal is printed or counted."""
        self._session, self._console, self._quiet_until_s = session, console, quiet_until_s
        self._spindles = 0
        self._trigger_channel: str | None = None
        self._signal: dict[str | None, str | None] = {}
        self._sleep: dict[str | None, str | None] = {}
        self._traced_s = self._ensemble_due = -math.inf

    def observe(self, happened: Sequence[Event]) -> None:
        pipeline = self._session.pipeline
        trigger_channel = pipeline.trigger_channel if pipeline else None
        before, self._trigger_channel = self._trigger_channel or trigger_channel, trigger_channel
        for event in happened:
            if event.kind == events.SIGNAL:
                self._signal[event.channel] = event.state
            elif event.kind == events.SLEEP_STATE:
                self._sleep[event.channel] = event.state
            if event.channel in (None, trigger_channel) and event.time >= self._quiet_until_s:
                self._spindles += event.kind == events.SPINDLE_OFFSET
                if line := wording.event_line(mask(event) if self._session.blinded else event):
                    self._console.say(line)
        if pipeline and before != trigger_channel:
            self._console.say(
                wording.switch_line(pipeline.time_s, before, self._signal.get(before), trigger_channel)
            )

    def heartbeat_details(self, health: dict[str, Any]) -> dict[str, Any]:
        """`health` with the state of the session added. The status line is redrawn from the same facts."""
        session, pipeline = self._session, self._session.pipeline
        details: dict[str, Any] = health | {
            "status": None,
            "blinded": session.blinded,
            "has_protocol": session.settings.protocol is not None,
            "folder": str(session.folder),
            "channels": [],
            "trigger_channel": None,
            "signal": {},
            "mains_uv": {},
            "sleep_state": None,
        }
        if pipeline is not None:
            details |= self._engine_details(pipeline, health["problems"])
        time_s = pipeline.time_s if pipeline else 0.0
        self._console.status = wording.status_line(time_s, self._spindles, details)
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
            "signal": {name: self._signal.get(name, "warming_up") for name in channels},
            "mains_uv": dict(zip(channels, mains_uv, strict=True)),
            "sleep_state": self._sleep.get(pipeline.trigger_channel, "other"),
        }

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
