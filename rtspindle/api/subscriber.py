"""`rtspindle.Subscriber`: a live run's trials for a lab's own device, behind our stimulator's checks."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Self, get_args

import msgspec

from rtspindle import __version__, events
from rtspindle.api.arguments import Config, as_settings, python_errors
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.links.client import Command, connect
from rtspindle.stimulator import reports
from rtspindle.stimulator.gate import Gate, Permit, Refused
from rtspindle.stimulator.lead import Leads
from rtspindle.stimulator.rig import Delivery

_POLL_S = 0.05
_HEARTBEAT_S = 1.0
_STEP_S = 0.001  # slept, since on Windows a wait for a lock may overrun by one 16 ms tick
_MOST_SLIP_S = 0.005  # 23° of a spindle's cycle
_LONGEST_DELAY_MS = 1000
_REMEMBERED_TRIALS = 100


class _Admitted(NamedTuple):
    trial: Event
    permit: Permit
    start_at: float  # when to hand it over, on time.perf_counter
    deadline: float


class Subscriber:
    """Gives each stimulus of a live run at the moment to act on it, and leaves out those that are unsafe.

    address: the one that `run` printed, or a broker's. The default is that of `config`.
    config: as for `replay`. The limits under [stimulator], and keys and logins under [output], apply.
    delay_ms: the device's own delay. A trial with a `due_s` comes this much before it.
    shams: give shams too. Look at each trial's `kind`, then.
    reports: act as the run's stimulator. The run then gives nothing while this program is away, and counts
        only the trials that it calls `delivered` for.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        config: Config | None = None,
        delay_ms: float = 0.0,
        shams: bool = False,
        reports: bool = False,
    ) -> None:
        if not 0 <= delay_ms <= _LONGEST_DELAY_MS:
            raise InputError(f"delay_ms must be from 0 to {_LONGEST_DELAY_MS}.")
        with python_errors():
            settings = as_settings(config)
            self._client = connect(address or settings.output.zmq, settings.output)
        self._delay_s, self._gives_shams, self._reports = float(delay_ms) / 1000, shams, reports
        self._gate, self._leads = Gate(settings.stimulator), Leads()
        self._waiting: deque[_Admitted] = deque()
        self._handed_over: deque[_Admitted] = deque(maxlen=_REMEMBERED_TRIALS)
        self._changed = threading.Condition()  # guards all that the two threads share
        self._is_closed = self._has_ended = False
        self._problem: str | None = "Waiting for the detector's heartbeats."
        self._heartbeat_due = -math.inf
        # A thread of our own times each heartbeat as it comes, however long the device takes.
        self._listener = threading.Thread(target=self._listen, name="rtspindle-subscriber", daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Event]:
        """Until the run ends, or `close`. It waits through a crash for the resumed run."""
        while not (self._has_ended or self._is_closed):
            if (trial := self.receive(_POLL_S)) is not None:
                yield trial
        self._has_ended = False

    @property
    def problem(self) -> str | None:
        """Why no trial can come now, or None."""
        return self._problem

    def receive(self, timeout_s: float = 0.0) -> Event | None:
        """The next trial, or None if none has come in that time. One that has come is waited for."""
        until = time.perf_counter() + timeout_s
        while (admitted := self._next_due(until)) is not None:
            if admitted.trial.kind == events.STIMULUS or self._gives_shams:
                return admitted.trial
            self.delivered(admitted.trial)
        return None

    def delivered(self, trial: Event) -> None:
        """Call it as the device is set off. The record has the stimulus start `delay_ms` later."""
        starts_at = time.perf_counter() + self._delay_s
        with self._changed:
            permit = next((one.permit for one in self._handed_over if one.trial is trial), None)
            if permit is None:
                raise InputError("delivered() takes a trial that this subscriber has just given.")
            self._send(reports.delivered(trial, permit, None, Delivery(starts_at, None, None)))

    def dropped(self, trial: Event, reason: str) -> None:
        """The device did not carry it out. `reason` goes into the record."""
        self._send(reports.dropped(trial, str(reason)))

    def state_stage(self, stage: events.StatedStage, duration_s: float | None = None) -> bool:
        """Overrule the detector's sleep stage, as the operator can. False if the run is out of reach."""
        try:
            seconds = None if duration_s is None else float(duration_s)
            command = msgspec.convert(
                {"action": "stage", "stage": str(stage), "duration_s": seconds}, Command
            )
        except (ValueError, TypeError, msgspec.ValidationError):
            raise InputError(
                f"A stage is one of {', '.join(get_args(events.StatedStage))}, "
                f"for up to {events.LONGEST_STATED_S:g} s."
            ) from None
        return self._problem is None and self._client.send(command)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._drop_all("cancelled")
            self._changed.notify_all()
        self._listener.join()

    def _next_due(self, until: float) -> _Admitted | None:
        while True:
            with self._changed:
                now = time.perf_counter()
                self._drop_overdue(now)
                if not self._waiting:
                    if now >= until or self._is_closed:
                        return None
                    self._changed.wait(min(until - now, _POLL_S))
                    continue
                wait_s = self._waiting[0].start_at - now
                if wait_s <= 0:
                    self._handed_over.append(self._waiting.popleft())
                    return self._handed_over[-1]
            time.sleep(min(wait_s, _STEP_S))

    def _listen(self) -> None:
        with self._client:
            while not self._is_closed:
                received = self._client.receive(_POLL_S)
                with self._changed:
                    if received is not None and received.event is not None and not self._is_closed:
                        self._handle(received.event, received.received_at, retained=received.retained)
                    self._tend(time.perf_counter())
            self._problem = "The subscriber was closed."
            self._beat()

    def _handle(self, event: Event, now: float, *, retained: bool) -> None:
        if event.kind in (events.STIMULUS, events.SHAM):
            try:
                self._admit(event, self._gate.admit(event, now, retained=retained), now)
            except Refused as refusal:
                self._drop(event, refusal.reason)
        elif retained:
            return
        elif event.kind == events.HEARTBEAT:
            self._gate.hear(event, now)
        elif (event.kind, event.state) in ((events.CONTROL, "pause"), (events.SESSION, "end")):
            self._has_ended |= event.kind == events.SESSION
            self._drop_all("cancelled")

    def _admit(self, trial: Event, permit: Permit, now: float) -> None:
        start_at, deadline = now, permit.deadline
        if permit.due_at is not None:
            start_at = permit.due_at - self._delay_s
            deadline = start_at + _MOST_SLIP_S
            lead_s = permit.due_at - permit.sent_at if trial.due_s is None else trial.due_s - trial.time
            self._leads.note(lead_s, start_at - now)
            if now > deadline:
                self._drop(trial, "short_lead", {"needed_lead_ms": self._leads.needed_ms})
                return
        self._gate.count(permit)
        self._waiting.append(_Admitted(trial, permit, start_at, deadline))
        self._changed.notify_all()

    def _tend(self, now: float) -> None:
        live, problem = self._gate.live_sessions(now), None
        if len(live) > 1:
            problem = "Two detectors are sending here. Stop one, or give each bed a broker of its own."
        elif not live:
            problem = self._client.problem or "Waiting for the detector's heartbeats."
        if problem is not None:
            self._drop_all("two_sessions" if live else "no_heartbeat")
        self._drop_overdue(now)
        if problem != self._problem or now >= self._heartbeat_due:
            self._problem = problem
            self._heartbeat_due = now + (_HEARTBEAT_S if self._beat() else _POLL_S)

    def _beat(self) -> bool:
        setup = {"version": __version__, "subscriber": True, "delay_ms": 1000 * self._delay_s}
        details = {"ready": self._problem is None, "problem": self._problem, "setup": setup}
        return self._send(Event(events.HEARTBEAT, 0.0, details=details))

    def _drop_overdue(self, now: float) -> None:
        while self._waiting and now > self._waiting[0].deadline:
            self._drop_first("late" if self._waiting[0].permit.due_at is None else "stalled")

    def _drop_all(self, reason: str) -> None:
        while self._waiting:
            self._drop_first(reason)

    def _drop_first(self, reason: str) -> None:
        admitted = self._waiting.popleft()
        self._gate.uncount(admitted.permit)
        self._drop(admitted.trial, reason)

    def _drop(self, trial: Event, reason: str, details: dict[str, int | None] | None = None) -> None:
        logging.getLogger("rtspindle").warning("Trial %s was dropped (%s).", trial.trial, reason)
        self._send(reports.dropped(trial, reason, details))

    def _send(self, report: Event) -> bool:
        return self._reports and self._client.send(report)
