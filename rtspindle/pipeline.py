"""The detector and the protocol as one pure engine, shared by live runs and replays."""

import math
from collections.abc import Sequence
from datetime import datetime

from numpy.typing import ArrayLike

from rtspindle.config import Settings
from rtspindle.config.cautions import why_never
from rtspindle.detection.detector import Detector
from rtspindle.errors import InputError
from rtspindle.events import CONTROL, SLEEP_STATE, Event
from rtspindle.protocol.engine import Protocol
from rtspindle.protocol.gates import INSTANT_S
from rtspindle.protocol.ledger import Ledger
from rtspindle.protocol.status import NO_PROTOCOL, ProtocolStatus
from rtspindle.sources.montage import build_montage
from rtspindle.text import listing

OPERATOR_ACTIONS = ("arm", "pause", "resume", "level", "note", "unblind")
_ACTIONS = (*OPERATOR_ACTIONS, "stimulator_lost", "stimulator_back", "disk_lost", "disk_back")


def wanted_channels(settings: Settings, channels: Sequence[str] = ()) -> tuple[str, ...]:
    """The channels asked for, on the command line or else in the settings, and those the protocol needs."""
    protocol = settings.protocol
    needed = () if protocol is None else (protocol.channel, protocol.backup_channel)
    return tuple(dict.fromkeys(name for name in (*(channels or settings.input.channels), *needed) if name))


def _find_channel(wanted: str, channels: Sequence[str]) -> str:
    if wanted in channels:
        return wanted
    # A position would mean one channel in the amplifier and another among those picked from it.
    if not wanted.strip().isdigit():
        montage = build_montage(channels, [wanted], "the channels being detected")
        if montage.names[0] in channels:
            return montage.names[0]
    raise InputError(f'The protocol\'s channel "{wanted}" is not one of {listing(channels)}. Give its label.')


def trigger_channel_of(settings: Settings, channels: Sequence[str]) -> str:
    """The one that the protocol names, or else the first."""
    named = None if settings.protocol is None else settings.protocol.channel
    return _find_channel(named or channels[0], channels)


class Pipeline:
    """Does no I/O and reads no clock, so the same calls always give the same events."""

    def __init__(
        self,
        rate_hz: float,
        channels: Sequence[str],
        settings: Settings,
        *,
        live: bool,
        start_s: float = 0.0,
        ledger: Ledger | None = None,
    ) -> None:
        """`start_s` and `ledger` continue a session that was cut short."""
        self.channels = tuple(channels)
        self.settings = settings
        self.protocol = self._build_protocol(live, start_s, ledger)
        self._started_at: datetime | None = None
        self._follows_another = False
        self._start_detector(rate_hz, start_s)

    @property
    def time_s(self) -> float:
        """The time of the newest sample, or of the first before it has come."""
        return max(self.detector.time_s, self._first_s)

    @property
    def next_s(self) -> float:
        """The time that the next sample will have."""
        return max(self.detector.time_s + 1 / self.rate_hz, self._first_s)

    @property
    def trigger_channel(self) -> str:
        return self.channels[0] if self.protocol is None else self.protocol.channel

    def set_start_time(self, started_at: datetime) -> None:
        """Tells the clock time of the first sample, for protocols that start or stop by the clock."""
        self._started_at = started_at
        if self.protocol is not None:
            self.protocol.set_start_time(started_at)

    def process(self, chunk_uv: ArrayLike, stale_before_s: float | None = None) -> list[Event]:
        """Decisions timed before `stale_before_s` are withheld as late."""
        events = self.detector.process(chunk_uv)
        protocol = self.protocol
        if protocol is None or not (events or protocol.next_due_s < math.inf):
            return events
        now_s = self.detector.time_s
        if not events and now_s + INSTANT_S < protocol.next_due_s:
            return events
        return protocol.process(events, now_s, stale_before_s)

    def gap(self, duration_s: float, rate_hz: float | None = None) -> list[Event]:
        """Samples are missing, and those that follow may come at another rate."""
        events = self.detector.gap(duration_s)
        if self.protocol is not None:
            events = self.protocol.process(events)
        if rate_hz is not None and rate_hz != self.rate_hz:
            self._start_detector(rate_hz, self.next_s)
        if self._follows_another:
            self._follows_another = False
            # The new detector starts from nothing, and reports only changes.
            events += [Event(SLEEP_STATE, events[0].time, name, state="other") for name in self.channels]
        return events

    def control(self, action: str, *, level_db: float | None = None, text: str | None = None) -> list[Event]:
        """Every action is answered with a `control` event, which has a `reason` if it was not done."""
        if level_db is not None and (action != "level" or not math.isfinite(level_db)):
            level_db = None
        event = Event(CONTROL, self.time_s, state=action, level_db=level_db, text=text)
        if action not in _ACTIONS:
            event.state, event.reason = "unknown", "unknown_action"
        elif self.protocol is not None:
            self.protocol.control(event)
        elif action != "note":
            event.level_db, event.reason = None, "no_protocol"
        return [event]

    def status(self) -> ProtocolStatus:
        if self.protocol is None:
            return NO_PROTOCOL
        status, never = self.protocol.status(self.time_s), why_never(self.settings)
        if never and status.state == "armed":
            return status._replace(armed=False, reason=f"Armed, but to no effect: {never}.")
        return status

    def _build_protocol(self, live: bool, start_s: float, ledger: Ledger | None) -> Protocol | None:
        settings = self.settings.protocol
        if settings is None:
            return None
        channel = trigger_channel_of(self.settings, self.channels)
        backup = _find_channel(settings.backup_channel, self.channels) if settings.backup_channel else None
        if backup == channel:
            raise InputError(f'protocol.backup_channel is "{channel}" again. Name another electrode.')
        return Protocol(settings, channel, backup, live=live, ledger=ledger, start_s=start_s)

    def _start_detector(self, rate_hz: float, start_s: float) -> None:
        self.detector = Detector(rate_hz, self.channels, self.settings.detector, start_s=start_s)
        self.rate_hz, self._first_s = self.detector.sample_rate, start_s
        self._follows_another = start_s > 0
        if self.protocol is not None:
            self.protocol.restart(start_s, self.rate_hz)
            self.protocol.set_start_time(self._started_at)
