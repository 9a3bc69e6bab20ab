"""Which commands may be carried out. It reads no clock and touches no device."""

import collections
from typing import NamedTuple

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.events import Event
from rtspindle.stimulator.sender_clock import SenderClock

_REMEMBERED_SESSIONS = 64
_MAX_CLOCK_S = 1e12
_FURTHEST_AHEAD_S = 10.0
# Moments that lie exactly a ceiling apart in the signal may lie a little less apart on our clock.
_CLOCK_WOBBLE_S = 0.002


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
    due_at: float | None  # on our clock; None where the sound is for now
    starts_at: float  # as the ceilings on rate count it


def _instant(event: Event, key: str) -> float | None:
    value = (event.details or {}).get(key)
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
        sent_at = _instant(heartbeat, "sent_at")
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
        """Raises Refused. Call `count` once the command has been carried out, or waits for its moment."""
        if retained:
            raise Refused("retained")
        sent_at, due_at = _instant(command, "sent_at"), _instant(command, "due_at")
        if sent_at is None or command.session is None or command.trial is None:
            raise Refused("malformed")
        # Played now instead, it would be played at the wrong phase.
        is_timed = command.due_s is not None or (command.details or {}).get("due_at") is not None
        if is_timed and (due_at is None or abs(due_at - sent_at) > _FURTHEST_AHEAD_S):
            raise Refused("malformed")
        live = self.live_sessions(now)
        if command.session not in live:
            raise Refused("no_heartbeat")
        if len(live) > 1:
            raise Refused("two_sessions")
        if command.trial <= self._last_trial.get(command.session, command.trial - 1):
            raise Refused("repeated")
        clock = self._clocks[command.session]
        arrival = clock.soonest_arrival(sent_at)
        deadline = arrival + self._limits.max_late_ms / 1000
        if now > deadline or clock.is_from_the_future(sent_at, now):
            raise Refused("late")
        due_here = None if due_at is None else clock.to_local(due_at)
        if self._is_too_soon(now if due_here is None else due_here + _CLOCK_WOBBLE_S):
            raise Refused("rate_ceiling")
        starts_at = now if due_here is None else due_here
        return Permit(command.session, command.trial, clock, arrival, deadline, due_here, starts_at)

    def count(self, permit: Permit) -> None:
        self._last_trial[permit.session] = permit.trial
        self._given_at.append(permit.starts_at)

    def uncount(self, permit: Permit) -> None:
        """A trial dropped as it waited takes nothing from the ceilings. Its number stays used."""
        if permit.starts_at in self._given_at:
            self._given_at.remove(permit.starts_at)

    def _is_too_soon(self, starts_at: float) -> bool:
        given = self._given_at
        if len(given) == given.maxlen and starts_at - given[0] < 60:
            return True
        return bool(given) and starts_at - given[-1] < self._limits.min_interval_s
