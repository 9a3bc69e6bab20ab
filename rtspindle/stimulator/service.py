"""The stimulator's loop: commands in, sounds and pulses out, reports back."""

import collections
import contextlib
import gc
import hashlib
import math
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import msgspec

from rtspindle import __version__, events
from rtspindle.config import Settings
from rtspindle.config.cautions import device_cautions
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.events import Event
from rtspindle.files import exclusively
from rtspindle.links.client import Client, connect
from rtspindle.process.interrupt import Stop
from rtspindle.stimulator import reports
from rtspindle.stimulator.agenda import Agenda
from rtspindle.stimulator.audio import card_name
from rtspindle.stimulator.bank import Bank
from rtspindle.stimulator.gate import Gate, Refused
from rtspindle.stimulator.rig import Rig
from rtspindle.stimulator.sounds import PROBE
from rtspindle.text import printable

Say = Callable[[str], None]

_POLL_S = 0.05
_HEARTBEAT_S = 1.0
_WARN_EVERY_S = 600.0
_THREAD_TURN_S = 0.0005  # the longest that another thread can hold up a pulse or the sound


def serve(address: str, settings: Settings, stop: Stop, *, say: Say, warn: Say, alone: bool = True) -> None:
    """Obey the detector at `address`. Unless we are `alone`, `run` has already warned of the settings."""
    with Rig(settings.stimulator) as rig:
        bank = None
        if rig.device is not None:
            bank = Bank(settings.protocol or ProtocolSettings(), settings.stimulator, rig.device)
            if settings.protocol is not None:
                bank.check_protocol()
        for warning in [*(bank.warnings() if bank else []), *(device_cautions(settings) if alone else ())]:
            warn(f"Warning: {warning}")
        with connect(address, settings.output) as client:
            Stimulator(client, rig, bank, settings, say, warn).run(stop)


class Stimulator:
    def __init__(
        self, client: Client, rig: Rig, bank: Bank | None, settings: Settings, say: Say, warn: Say
    ) -> None:
        self._client, self._rig, self._bank = client, rig, bank
        self._say, self._warn = say, warn
        self._limits = settings.stimulator
        self._gate = Gate(settings.stimulator)
        self._agenda = Agenda(rig, self._gate, self._report)
        self._amplifier_delay_s = settings.input.delay_ms / 1000
        self._is_blinded_here = settings.protocol is not None and settings.protocol.blinded
        self._open_session: str | None = None  # one whose heartbeats say that it is not blinded
        self._claims = contextlib.ExitStack()
        self._other_sounds: dict[str | None, str | None] = {}  # by session: how its sound differs from ours
        self._claimed: str | None = None
        self._session_time_s = 0.0
        self._heartbeat_due = -math.inf
        self._problem: str | None = ""
        self._counts: collections.Counter[str] = collections.Counter()
        self._underruns = 0
        self._warning_due: dict[str, float] = {}

    def run(self, stop: Stop) -> None:
        self._say(self._describe_devices())
        import_module("filelock")  # now, and not in the middle of the first trial
        gc.freeze()  # a full collection would hold up the audio thread
        sys.setswitchinterval(_THREAD_TURN_S)
        with self._claims:
            while not stop.requested:
                received = self._client.receive(min(self._agenda.free_s(), _POLL_S))
                if received is not None and received.event is not None:
                    self._handle(received.event, retained=received.retained)
                self._tend()
                self._agenda.advance(may_rest=received is None)
            self._agenda.finish()
        self._send_heartbeat("The stimulator was stopped.")
        self._say(
            f"Stopped. {self._counts[events.DELIVERED]} delivered, {self._counts[events.DROPPED]} dropped."
        )

    def _describe_devices(self) -> str:
        parts = []
        if self._rig.speaker is not None and self._bank is not None:
            label, buffer_ms = self._rig.speaker.device.label, 1000 * self._rig.speaker.buffer_s
            ceiling = self._bank.levels.describe(self._bank.ceiling_dbfs)
            parts.append(f'Sound on "{label}" with a {buffer_ms:.0f} ms buffer, at most {ceiling}.')
        if self._limits.serial_port:
            parts.append(f'Trigger box on "{self._limits.serial_port}".')
        return " ".join(parts)

    def _handle(self, event: Event, *, retained: bool) -> None:
        if event.kind in (events.STIMULUS, events.SHAM):
            self._obey(event, retained=retained)
        elif event.kind == events.HEARTBEAT and not retained:
            self._hear(event)
        elif (event.kind, event.state) in ((events.CONTROL, "pause"), (events.SESSION, "end")):
            self._fall_silent("cancelled")

    def _hear(self, heartbeat: Event) -> None:
        now = time.perf_counter()
        self._gate.hear(heartbeat, now)
        is_open = (heartbeat.details or {}).get("blinded") is False and not self._is_blinded_here
        self._open_session = heartbeat.session if is_open else None
        if self._gate.live_sessions(now) == [heartbeat.session]:
            self._session_time_s = heartbeat.time
        if heartbeat.session not in self._other_sounds:
            self._other_sounds[heartbeat.session] = self._compare_sounds(heartbeat.details or {})

    def _compare_sounds(self, details: dict[str, Any]) -> str | None:
        if self._bank is None or details.get("has_protocol") is False or details.get("sound") == PROBE:
            return None
        ours, theirs = self._bank.identity, details.get("sound")
        remedy = "Give both the same [protocol.sound] and cue files."
        if isinstance(theirs, dict) and theirs.get("sound") != ours["sound"]:
            sound = printable(str(theirs.get("sound")))
            return f"The detector's sound is {sound}, and this one is {ours['sound']}. {remedy}"
        if not isinstance(theirs, dict) or theirs.get("cues") is None:
            cause = (
                "does not have the cue files"
                if isinstance(theirs, dict)
                else "does not say what its sound is"
            )
            self._warn(f"Warning: the detector {cause}, so it cannot be checked against ours. {remedy}")
        elif theirs["cues"] != ours["cues"]:
            return f"The cue files here differ from the detector's. {remedy}"
        return None

    def _claim(self, session: str) -> None:
        """Two stimulators on one sound card would play each stimulus twice, louder than either allows."""
        if session != self._claimed and (device := self._rig.device) is not None:
            name = hashlib.sha256(f"{session}\n{card_name(device.label)}".encode()).hexdigest()[:24]
            refusal = (
                f'Another stimulator already plays this session on "{device.label}". `rtspindle run` starts '
                "one itself when the settings name a device."
            )
            self._claims.close()
            self._claims.enter_context(
                exclusively(Path(tempfile.gettempdir(), f"rtspindle-{name}.lock"), refusal)
            )
            self._claimed = session

    def _obey(self, command: Event, *, retained: bool) -> None:
        try:
            permit = self._gate.admit(command, time.perf_counter(), retained=retained)
            if not 0 <= (command.code or 0) <= 255:
                raise Refused("malformed")
            if self._other_sounds.get(permit.session):
                raise Refused("unknown_sound")
            self._claim(permit.session)
            self._agenda.take(command, permit, self._bank.prepare(command) if self._bank else None)
        except Refused as refusal:
            self._report(command, reports.dropped(command, refusal.reason))

    def _report(self, command: Event, report: Event) -> None:
        self._counts[report.kind] += 1
        self._client.send(report)
        is_open = command.session is not None and command.session == self._open_session
        self._say(
            f"{command.kind.capitalize() if is_open else 'Trial'} {command.trial}: {reports.describe(report)}"
        )
        if report.reason == "short_lead" and (complaint := self._agenda.leads.complaint()):
            self._warn_now_and_then("lead", complaint)

    def _fall_silent(self, reason: str) -> None:
        self._agenda.cancel(reason)
        self._rig.silence()

    def _tend(self) -> None:
        if self._agenda.free_s():  # or a ping could get in a pulse's way
            self._rig.tend()
        now = time.perf_counter()
        live = self._gate.live_sessions(now)
        if len(live) == 1:
            self._claim(live[0])
        problem = self._rig.problem or self._link_problem(live)
        if problem is not None:
            self._fall_silent(self._rig.lost or ("two_sessions" if len(live) > 1 else "no_heartbeat"))
        if problem != self._problem:
            self._say("Ready." if problem is None else f"Silent. {problem}")
        if problem != self._problem or now >= self._heartbeat_due:
            sent = self._send_heartbeat(problem)
            self._heartbeat_due = now + (_HEARTBEAT_S if sent else _POLL_S)
        self._problem = problem
        self._watch_underruns()

    def _watch_underruns(self) -> None:
        count = self._rig.speaker.underruns if self._rig.speaker else 0
        if count > self._underruns:
            self._warn_now_and_then(
                "underruns",
                "the sound card ran out of samples, which can break up a stimulus. "
                "Close other programs, or raise audio_buffer_ms.",
            )
        self._underruns = count

    def _warn_now_and_then(self, subject: str, warning: str) -> None:
        if (now := time.perf_counter()) >= self._warning_due.get(subject, -math.inf):
            self._warning_due[subject] = now + _WARN_EVERY_S
            self._warn(f"Warning: {warning}")

    def _link_problem(self, live: list[str]) -> str | None:
        if len(live) > 1:
            return "Two detectors are sending here. Stop one, or give each bed a broker of its own."
        return (
            self._other_sounds.get(live[0])
            if live
            else self._client.problem or "Waiting for the detector's heartbeats."
        )

    def _send_heartbeat(self, problem: str | None) -> bool:
        speaker = self._rig.speaker
        details = {
            "ready": problem is None,
            "problem": problem,
            **self._rig.health(),
            "underruns": speaker.underruns if speaker else None,
            "needed_lead_ms": self._agenda.needed_lead_ms(self._amplifier_delay_s),
            "setup": self._setup(),
        }
        return self._client.send(Event(events.HEARTBEAT, self._session_time_s, details=details))

    def _setup(self) -> dict[str, Any]:
        setup = {"version": __version__, "settings": msgspec.to_builtins(self._limits)}
        if self._bank is not None and self._rig.device is not None:
            setup["audio_device"] = self._rig.device.label
            setup["rate_hz"] = self._rig.device.rate_hz
            setup["zero_dbfs"] = {scale: each.zero_dbfs for scale, each in self._bank.levels.measured.items()}
        return setup
