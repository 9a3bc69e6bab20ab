"""Which commands may be carried out. It reads no clock and touches no device."""

import collections
from typing import NamedTuple

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.events import Event
from rtspindle.stimulator.sender_clock import SenderClock

_REMEMBERED_SESSIONS = 64
_MAX_CLOCK_S = 1e12


class Refused(Exception):
    """A command is dropped. The reasons are listed in docs/stimulator.md."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Permit(NamedTuple):
    session: str
    trial: int
    clock: SenderClock
    sent_at: float  # on our clock
    deadline: float


def _sent_at(event: Event) -> float | None:
    value = (event.details or {}).get("sent_at")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < _MAX_CLOCK_S:
        return None
    return float(value)


class Gate:
    def __init__(self, limits: StimulatorSettings) -> None:
        self._limits = limits
        self._clocks: dict[str, SenderClock] = {}
        self._last_trial: dict[str, int] = {}
        self._given_at: collections.deque[float] = collections.deque(maxlen=limits.max_per_min)

    def hear(self, heartbeat: Event, now: float) -> None:
        sent_at = _sent_at(heartbeat)
        if sent_at is None or heartbeat.session is None:
            return
        self._clocks.setdefault(heartbeat.session, SenderClock()).hear(sent_at, now)
        if len(self._clocks) > _REMEMBERED_SESSIONS:
            _, _, idlest = min(
                (each.is_alive(now), each.heard_at, name) for name, each in self._clocks.items()
            )
            del self._clocks[idlest]

    def live_sessions(self, now: float) -> list[str]:
        return [session for session, clock in self._clocks.items() if clock.is_alive(now)]

    def admit(self, command: Event, now: float, *, retained: bool) -> Permit:
        """Raises Refused. Call `count` once the command has been carried out."""
        if retained:
            raise Refused("retained")
        sent_at = _sent_at(command)
        if sent_at is None or command.session is None or command.trial is None:
            raise Refused("malformed")
        live = self.live_sessions(now)
        if command.session not in live:
            raise Refused("no_heartbeat")
        if len(live) > 1:
            raise Refused("two_sessions")
        if command.trial <= self._last_trial.get(command.session, command.trial - 1):
            raise Refused("repeated")
        clock = self._clocks[command.session]
        deadline = clock.to_local(sent_at) + self._limits.max_late_ms / 1000
        if now > deadline or clock.is_from_the_future(sent_at, now):
            raise Refused("late")
        if self._is_too_soon(now):
            raise Refused("rate_ceiling")
        return Permit(command.session, command.trial, clock, clock.to_local(sent_at), deadline)

    def count(self, permit: Permit, now: float) -> None:
        self._last_trial[permit.session] = permit.trial
        self._given_at.append(now)

    def _is_too_soon(self, now: float) -> bool:
        given = self._given_at
        if len(given) == given.maxlen and now - given[0] < 60:
            return True
        return bool(given) and now - given[-1] < self._limits.min_interval_s
