"""What the operator sees of a running session: the terminal, and the monitor's heartbeats and traces."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtspindle import events
from rtspindle.events import Event, mask
from rtspindle.links.messages import Heartbeat
from rtspindle.live.driver import Driver
from rtspindle.live.silence import SilenceWatch
from rtspindle.pipeline import Pipeline
from rtspindle.process.console import Console
from rtspindle.protocol.status import ProtocolStatus
from rtspindle.wording import (
    clock,
    counted,
    describe,
    describe_interference,
    describe_inversion,
    plain,
    stage_name,
)

_ENSEMBLE_EVERY_S = 1.0
_TOLD_LOSS = 0.001  # the share of the samples
_LOSING = "Packets are being lost, and are bridged. If the amplifier is wireless, bring its receiver nearer."


class Display:
    def __init__(self, driver: Driver, console: Console, quiet_until_s: float = 0.0) -> None:
        """Nothing before `quiet_until_s` of signal is printed."""
        self._driver, self._console, self._quiet_until_s = driver, console, quiet_until_s
        self._timeline = driver.recorder.past.timeline
        protocol = driver.settings.protocol
        self._sound = None if protocol is None else protocol.sound.identify()
        self._silence = SilenceWatch(self._timeline)
        self._troubles: list[str] = []
        self._has_told_of_loss = False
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
        pipeline = self._driver.pipeline
        trigger_channel = pipeline.trigger_channel if pipeline else None
        before, self._trigger_channel = self._trigger_channel or trigger_channel, trigger_channel
        for event in happened:
            self._timeline.add(event)
            is_shown = event.channel in (None, trigger_channel) and event.kind != events.SESSION
            if is_shown and event.time >= self._quiet_until_s:
                self._say(event.time, describe(mask(event) if self._driver.recorder.blinded else event))
        if pipeline and before != trigger_channel:
            signal = plain(self._timeline.state(events.SIGNAL, before))
            self._say(
                pipeline.time_s, f"The trigger channel is now {trigger_channel}. Signal on {before}: {signal}"
            )

    def _say(self, time_s: float, text: str | None) -> None:
        if text:
            self._console.say(f"{clock(time_s)}  {text}")

    def complete(self, beat: Heartbeat) -> None:
        """Adds the state of the session. The status line is redrawn from the same facts."""
        recorder, pipeline = self._driver.recorder, self._driver.pipeline
        beat.blinded, beat.has_protocol = recorder.blinded, recorder.settings.protocol is not None
        beat.plan, beat.cautions, beat.sound, beat.folder = (
            self._plan,
            self._cautions,
            self._sound,
            str(recorder.folder),
        )
        if pipeline is None:
            self._console.status = "Waiting for the amplifier..."
            return
        beat.status = status = pipeline.status()
        if status.armed and "amplifier" in beat.problems:
            status.armed, status.reason = False, "Armed, but waiting: there is no fresh data."
        beat.channels, beat.trigger_channel = pipeline.channels, pipeline.trigger_channel
        beat.signal = {name: self._timeline.state(events.SIGNAL, name) for name in pipeline.channels}
        beat.mains_uv = dict(
            zip(pipeline.channels, pipeline.detector.mains_uv().round(2).tolist(), strict=True)
        )
        beat.sleep_state = self._timeline.state(events.SLEEP_STATE, pipeline.trigger_channel)
        beat.stage = self._timeline.state(events.STAGE, pipeline.trigger_channel)
        self._silence.check(pipeline.time_s, pipeline.trigger_channel, is_armed=status.state == "armed")
        beat.silence = self._silence.warning
        mixed_in = zip(pipeline.channels, pipeline.detector.interference(), strict=True)
        beat.interference = {channel: names for channel, names in mixed_in if names}
        found = beat.interference.get(pipeline.trigger_channel, ())
        troubles = [describe_interference(pipeline.trigger_channel, name) for name in found]
        if status.polarity == "inverted":
            troubles.append(describe_inversion(pipeline.trigger_channel))
        self._tell_of_troubles([*troubles, *filter(None, [beat.silence])])
        lost_share = self._timeline.lost_share(pipeline.trigger_channel, pipeline.time_s)
        line = self._status_line(pipeline, beat, status)
        if lost_share >= _TOLD_LOSS:
            line += f" | {lost_share:.1%} of samples lost"
            if not self._has_told_of_loss:
                self._say(pipeline.time_s, _LOSING)
            self._has_told_of_loss = True
        self._console.status = line

    def _tell_of_troubles(self, troubles: list[str]) -> None:
        for trouble in troubles:
            if trouble not in self._troubles:
                self._console.say(f"WARNING: {trouble}")
        self._troubles = troubles

    def _status_line(self, pipeline: Pipeline, beat: Heartbeat, status: ProtocolStatus) -> str:
        """The worst news comes first, since a narrow terminal cuts the end off."""
        channel = pipeline.trigger_channel
        parts = [
            clock(pipeline.time_s),
            *(f"NO {link.upper()}" for link, up in beat.links.items() if up is False),
        ]
        if beat.links["amplifier"] and "amplifier" in beat.problems:
            parts.append(f"DATA {beat.data_age_s:.1f} s LATE")
        stated = self._timeline.stated_at(pipeline.time_s)
        stage = f"{stage_name(stated)} (stated)" if stated else stage_name(beat.stage)
        parts += [f"{channel} {plain(beat.signal[channel])}", stage]
        counts = counted(self._timeline.count(events.SPINDLE_ONSET, channel), "spindle")
        if beat.has_protocol:
            given = counted(status.given, "trial") if status.blinded else f"{status.given} given"
            parts.append(status.reason.removesuffix("."))
            counts += f", {given}, {status.withheld} withheld"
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
        if chunks := self._driver.newest_uv:
            timing = {
                "channel": pipeline.trigger_channel,
                "rate_hz": pipeline.rate_hz,
                "newest_s": pipeline.time_s,
            }
            payload["as_wired"] = timing | {"values_uv": np.concatenate(chunks)}
            chunks.clear()
        if now >= self._ensemble_due:
            self._ensemble_due = now + _ENSEMBLE_EVERY_S
            times_s, ttv, trials = pipeline.detector.ensemble_ttv(index)
            payload["ensemble_ttv"] = {"times_s": times_s, "ttv": ttv, "trials": trials}
        return payload
