"""Carries out admitted trials: at once, or at their moment, for which they wait while the loop goes on."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from rtspindle.events import Event
from rtspindle.stimulator import reports
from rtspindle.stimulator.bank import Prepared
from rtspindle.stimulator.gate import Gate, Permit, Refused
from rtspindle.stimulator.lead import Leads, needed_lead_ms
from rtspindle.stimulator.rig import Booking, Rig

# On Windows a wait for a message may overrun by one 16 ms tick, so the last stretch is slept in steps.
_NEAR_S = 0.02
_STEP_S = 0.001


class _Waiting(NamedTuple):
    command: Event
    permit: Permit
    sound: Prepared | None
    booking: Booking


class Agenda:
    """`report` gets each command with its answer. The ceilings on rate keep the moments in order."""

    def __init__(self, rig: Rig, gate: Gate, report: Callable[[Event, Event], None]) -> None:
        self.leads = Leads()
        self._rig, self._gate, self._report = rig, gate, report
        self._waiting: list[_Waiting] = []

    def take(self, command: Event, permit: Permit, sound: Prepared | None) -> None:
        """Raises Refused."""
        samples, code = sound.samples if sound else None, command.code or 0
        if permit.due_at is None:
            delivery = self._rig.deliver(samples, code, permit.deadline)
            self._gate.count(permit)
            self._report(command, reports.delivered(command, permit, sound, delivery))
            return
        spare_s = permit.due_at - time.perf_counter() - self._rig.needs_s()
        lead_s = permit.due_at - permit.sent_at if command.due_s is None else command.due_s - command.time
        self.leads.note(lead_s, spare_s)
        if spare_s < 0:
            details = {"needed_lead_ms": self.leads.needed_ms}
            self._report(command, reports.dropped(command, "short_lead", details))
            return
        self._waiting.append(_Waiting(command, permit, sound, self._rig.book(samples, code, permit.due_at)))
        self._gate.count(permit)

    def needed_lead_ms(self, amplifier_delay_s: float) -> int:
        """Until a timed trial has come, the age of the samples and the link's delay are not known."""
        return self.leads.needed_ms or needed_lead_ms([self._rig.most_need_s() + amplifier_delay_s])

    def free_s(self) -> float:
        """How long the caller may wait for something else, before it calls `advance` again."""
        if not self._waiting:
            return math.inf
        return max(self._waiting[0].booking.pulse_at - _NEAR_S - time.perf_counter(), 0.0)

    def advance(self, *, may_rest: bool) -> None:
        """Waits for a few milliseconds at most, and for a pulse."""
        for waiting in self._waiting[:]:
            if report := self._outcome(waiting):
                self._waiting = [each for each in self._waiting if each is not waiting]
                self._report(waiting.command, report)
        if may_rest and not self.free_s():
            time.sleep(_STEP_S)

    def _outcome(self, waiting: _Waiting) -> Event | None:
        try:
            delivery = self._rig.advance(waiting.booking)
        except Refused as refusal:
            self._gate.uncount(waiting.permit)
            return reports.dropped(waiting.command, refusal.reason)
        return delivery and reports.delivered(waiting.command, waiting.permit, waiting.sound, delivery)

    def cancel(self, reason: str) -> None:
        for waiting in self._waiting:
            waiting.booking.cancel(reason)

    def finish(self) -> None:
        self.cancel("cancelled")
        while self._waiting:
            self.advance(may_rest=False)
            time.sleep(_STEP_S)
