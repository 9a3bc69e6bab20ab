"""Watches on the things that can fail without raising an error."""

import math
from typing import Any

from rtspindle.events import Event

_STIMULATOR_SILENCE_S = 2.5
_STIMULATOR_HUNG_S = 15.0
_LATE_FOR_S = 5.0
_SUSPENDED_S = 1.0
_WAKING_S = 15.0  # long enough to drain a backlog, or to reconnect and compare the clocks again
_RATE_WINDOW_S = 30.0
_RATE_TOLERANCE = 0.02


class StimulatorWatch:
    """A stimulator counts from the start if the settings name a device, else once it has been heard."""

    def __init__(self, *, expected: bool) -> None:
        self.in_use = expected
        self.was_heard = False
        self.setup: dict[str, Any] | None = None
        self._ready_at = self._complained_at = -math.inf
        self._heard_at = math.inf
        self._complaint = ""
        self._deaths = 0

    def hear(self, heartbeat: Event, now: float) -> None:
        details, self._heard_at = heartbeat.details or {}, now
        if details.get("ready"):
            if not self.was_heard:
                self._complained_at = -math.inf  # every stimulator starts by waiting for our heartbeats
            self.in_use = self.was_heard = True
            self._ready_at = now
            setup = details.get("setup")
            self.setup = setup if isinstance(setup, dict) else None
        elif self.in_use:
            self._complained_at = now
            self._complaint = str(details.get("problem") or "It is not ready.")

    def note_deaths(self, deaths: int) -> None:
        """Our own child's exit is news sooner than its silence is."""
        if deaths != self._deaths:
            self._deaths, self._ready_at, self._heard_at = deaths, -math.inf, math.inf

    def hangs(self, now: float) -> bool:
        """It has spoken since it last started, and then stopped for longer than reopening a device takes."""
        return now - self._heard_at > _STIMULATOR_HUNG_S

    def problem(self, now: float) -> str | None:
        # With two stimulators, one that is ready must not drown out one that is not.
        if self.was_heard and now - self._complained_at < _STIMULATOR_SILENCE_S / 2:
            return self._complaint
        if now - self._ready_at < _STIMULATOR_SILENCE_S:
            return None
        return self._complaint if now - self._complained_at < _STIMULATOR_SILENCE_S else "It does not answer."


class LateWatch:
    """Tells a stream that stays late from the ordinary catching up after a hiccup."""

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._fresh_at = math.inf

    def problem(self, age_s: float, now: float) -> str | None:
        if age_s <= self._max_age_s or self._fresh_at == math.inf:
            self._fresh_at = now
        if now - self._fresh_at < _LATE_FOR_S:
            return None
        return (
            f"Samples arrive more than {self._max_age_s:g} s late, so no stimulus is given. Check the "
            "network, or restart the amplifier's stream. If only its timestamps are wrong, set "
            "trust_timestamps = false under [input]."
        )


class SuspendWatch:
    """LSL's clock stands still while the computer sleeps, so a backlog would then pass for fresh samples."""

    def __init__(self) -> None:
        self._offset_s = math.nan
        self._woke_at = -math.inf

    def has_just_woken(self, now: float, unix_s: float) -> bool:
        before_s, self._offset_s = self._offset_s, unix_s - now
        if self._offset_s - before_s > _SUSPENDED_S:
            self._woke_at = now
        return now - self._woke_at < _WAKING_S


class RateWatch:
    """Notices a stream whose true rate is not the one it states, which shifts every frequency."""

    def __init__(self, rate_hz: float, signal_s: float, now: float) -> None:
        self._rate_hz = rate_hz
        self._signal_s, self._since = signal_s, now
        self._last_ratio = 1.0

    def warning(self, signal_s: float, now: float) -> str | None:
        """Speaks once, when two windows in a row agree: a stall or a burst upsets only one."""
        if now - self._since < _RATE_WINDOW_S:
            return None
        ratio, last_ratio = (signal_s - self._signal_s) / (now - self._since), self._last_ratio
        self._signal_s, self._since, self._last_ratio = signal_s, now, ratio
        if abs(ratio - 1) < _RATE_TOLERANCE or abs(ratio - last_ratio) > _RATE_TOLERANCE * ratio / 2:
            return None
        self._since = math.inf
        if 0.9 < ratio < 1:
            return (
                f"Only {ratio:.0%} of the samples come that the stream's {self._rate_hz:g} Hz promises. If a "
                "radio link is losing them, bring its receiver nearer. If not, correct the rate in the "
                "amplifier's program."
            )
        return (
            f"The stream states {self._rate_hz:g} Hz but runs at {ratio * self._rate_hz:.0f} Hz. Unless it "
            "is sped up on purpose, frequencies and times are off: check the amplifier's settings."
        )
