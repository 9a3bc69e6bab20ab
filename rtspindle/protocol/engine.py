"""The protocol: a target proposes moments, the gates pass or withhold them, and each is allocated."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter

from rtspindle import events as kinds
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.events import Event
from rtspindle.protocol import allocation, schedule, staircase
from rtspindle.protocol.gates import INSTANT_S, ChannelState, Gates
from rtspindle.protocol.ledger import Ledger
from rtspindle.protocol.status import ProtocolStatus, describe, switch_state
from rtspindle.protocol.targets import TARGETS
from rtspindle.protocol.targets.base import Moment

# An arousal lasts 3 s or more, so a longer gap could hide one.
_UNSEEN_WAKING_S = 3.0


class Protocol:
    """Usable on its own: `Protocol(settings, "Cz").process(detector_events)` rehearses a whole night.

    With `live`, it waits to be armed by the operator or the start time. Without, only for a start time.
    """

    def __init__(
        self,
        settings: ProtocolSettings,
        channel: str,
        backup: str | None = None,
        *,
        live: bool = False,
        ledger: Ledger | None = None,
        start_s: float = 0.0,
    ) -> None:
        self.settings = settings
        self.ledger = ledger or Ledger()
        self.ledger.armed |= not live and settings.start_s is None and settings.start_clock is None
        self.channel = self._primary = channel
        self._backup = backup
        self._channels = {name: ChannelState(name) for name in (channel, backup) if name is not None}
        self.gates = Gates(settings, self.ledger, tuple(self._channels))
        self._target = TARGETS[settings.target](settings)
        self._origin_s = start_s
        self._rate_hz: float | None = None
        self._block_on: bool | None = None
        # What is due when. Of those due at one instant, the first here goes first.
        self._due_s = dict.fromkeys(("stop", "arm", "block", "target"), math.inf)
        self.next_due_s = math.inf
        self.restart(start_s)

    def restart(self, start_s: float, rate_hz: float | None = None) -> None:
        """A new detector begins at `start_s`. With its rate, timed decisions fall on its samples."""
        self._rate_hz = rate_hz
        self._channels = {name: ChannelState(name) for name in self._channels}
        self.ledger.end_arousals(start_s)
        self.channel = self._primary
        self._continue_at(start_s)
        self.set_start_time(None)

    def set_start_time(self, started_at: datetime | None) -> None:
        """Tells the clock time of the first sample, which `start_clock` and `stop_clock` need."""
        start_s, stop_s = schedule.start_and_stop_s(self.settings, started_at)
        self._set_due("arm", math.inf if self.ledger.armed else start_s)
        self._set_due("stop", math.inf if self.ledger.stopped else stop_s)

    def process(
        self, events: Sequence[Event], now_s: float | None = None, stale_before_s: float | None = None
    ) -> list[Event]:
        """The events, with the decisions made up to `now_s` (else the last event) merged in by time."""
        stale_s = -math.inf if stale_before_s is None else stale_before_s
        merged: list[Event] = []
        for time_s, group in groupby(events, attrgetter("time")):
            together = list(group)
            gap = next((event for event in together if event.kind == kinds.GAP), None)
            self._advance(time_s - INSTANT_S, stale_s, merged)
            merged += together
            if gap is not None:
                self._cancel(time_s, "gap", merged)
            self._observe(together, merged)
            if gap is not None:
                self._skip(time_s, gap.duration_s or 0.0)
            self._advance(time_s + INSTANT_S, stale_s, merged, instant_s=time_s)
        if now_s is not None:
            self._advance(now_s + INSTANT_S, stale_s, merged)
        return merged

    def control(self, event: Event) -> None:
        """Obeys a `control` event. What cannot be done is answered in the event itself."""
        if event.state == "level":
            low_db, high_db = self.settings.sound.level_range_db
            if event.level_db is None or not low_db <= event.level_db <= high_db:
                event.level_db, event.reason = self.level_db, "out_of_range"
        elif event.state == "stage":
            event.duration_s = (
                None if event.text == "auto" else event.duration_s or self.settings.stated_stage_s
            )
        elif event.state in ("stimulator_lost", "stimulator_back"):
            self.gates.stimulator_lost = event.state == "stimulator_lost"
        elif event.state in ("disk_lost", "disk_back"):
            self.gates.disk_lost = event.state == "disk_lost"
        elif event.state in ("arm", "resume") and self.ledger.stopped:
            event.reason = "stopped"
        elif event.state == "arm":
            self._set_due("arm", math.inf)
        self.ledger.enter(event)

    def status(self, time_s: float) -> ProtocolStatus:
        gate = self.gates.lasting(time_s, self._channels[self.channel])
        return ProtocolStatus(
            armed=gate is None,
            reason=describe(self.settings, gate),
            level_db=self.level_db,
            level_range_db=self.settings.sound.level_range_db,
            blinded=self.blinded,
            given=self.ledger.trials if self.blinded else self.ledger.stimuli,
            withheld=self.ledger.withheld,
            state=switch_state(gate),
            level_scale=self.settings.sound.level_scale,
            level_climbs=self.settings.staircase is not None,
        )

    @property
    def blinded(self) -> bool:
        return self.settings.blinded and not self.ledger.unblinded

    @property
    def level_db(self) -> float:
        return self.settings.sound.level_db if self.ledger.level_db is None else self.ledger.level_db

    def _observe(self, together: list[Event], merged: list[Event]) -> None:
        """Changes of state count before targets of the same instant, whatever their order."""
        for event in together:
            if event.channel in self._channels:
                self._channels[event.channel].observe(event)
                self.ledger.enter(event)
            is_trusted = event.channel in (self.channel, self._primary)
            if is_trusted and (fall := staircase.step_down(self.settings, self.ledger, self.level_db, event)):
                self._emit(fall, merged)
        if not self._channels[self.channel].good:
            self._cancel(together[0].time, "signal", merged)
        channel = self._choose_channel()
        if channel != self.channel:
            self._cancel(together[0].time, "signal", merged)
            self.channel = channel
        for event in together:
            if event.channel == channel:
                if reason := self._target.cancels(event):
                    self._cancel(event.time, reason, merged)
                self._await(self._target.propose(event))

    def _await(self, moment: Moment | None) -> None:
        if moment is not None:
            self._set_due("target", moment.time_s, exact=moment.is_on_a_sample)

    def _choose_channel(self) -> str:
        if self._backup is None or self._channels[self._primary].good:
            return self._primary
        return self._backup if self._channels[self._backup].good else self._primary

    def _cancel(self, time_s: float, reason: str, merged: list[Event]) -> None:
        if self._target.follows_signal and self._due_s["target"] < math.inf:
            self._set_due("target", math.inf)
            self._emit(Event(kinds.WITHHELD, time_s, self.channel, reason=reason), merged)

    def _skip(self, time_s: float, duration_s: float) -> None:
        """A gap is stamped with the time of the last sample before it."""
        next_s = time_s + duration_s + (0.0 if self._rate_hz is None else 1 / self._rate_hz)
        self._continue_at(next_s)
        if duration_s > _UNSEEN_WAKING_S:
            for channel in self._channels.values():
                channel.nrem_since_s = max(channel.nrem_since_s, next_s)

    def _continue_at(self, start_s: float) -> None:
        """The next sample is at `start_s`, so whatever fell due before it waits for it."""
        self._origin_s = start_s
        for name, due_s in self._due_s.items():
            self._set_due(name, due_s)
        self._await(self._target.propose_after(start_s))
        if self.ledger.first_trial_s is not None and self.settings.block_on_s and not self.ledger.stopped:
            self._set_due("block", start_s)

    def _set_due(self, name: str, due_s: float, *, exact: bool = False) -> None:
        if not exact:
            due_s = max(due_s, self._origin_s)
        if not exact and self._rate_hz is not None and due_s < math.inf:
            samples = math.ceil((due_s - self._origin_s - INSTANT_S / 2) * self._rate_hz)
            due_s = self._origin_s + samples / self._rate_hz
        self._due_s[name] = due_s
        self.next_due_s = min(self._due_s.values())

    def _advance(
        self, until_s: float, stale_s: float, merged: list[Event], instant_s: float | None = None
    ) -> None:
        while self.next_due_s <= until_s:
            time_s = self.next_due_s if instant_s is None else instant_s
            name = next(name for name, due_s in self._due_s.items() if due_s <= self.next_due_s + INSTANT_S)
            self._set_due(name, math.inf)
            if name == "target":
                self._decide(time_s, time_s < stale_s, merged)
            elif name == "block":
                self._enter_block(time_s, merged)
            else:
                self._emit(Event(kinds.CONTROL, time_s, state=name, reason="schedule"), merged)
            if name == "stop":
                self._set_due("arm", math.inf)
                self._set_due("block", math.inf)

    def _enter_block(self, time_s: float, merged: list[Event]) -> None:
        first_s = time_s if self.ledger.first_trial_s is None else self.ledger.first_trial_s
        block_on, end_s = allocation.block_at(self.settings, first_s, time_s)
        self._set_due("block", end_s)
        if block_on != self._block_on:
            self._block_on = block_on
            merged.append(Event(kinds.BLOCK, time_s, state="on" if block_on else "off"))

    def _decide(self, time_s: float, late: bool, merged: list[Event]) -> None:
        self._await(self._target.propose_after(time_s))
        reason = self.gates.closed(time_s, self._channels[self.channel], late=late)
        if reason is not None:
            self._emit(Event(kinds.WITHHELD, time_s, self.channel, reason=reason), merged)
            return
        if rise := staircase.step_up(
            self.settings, self.ledger, self.level_db, time_s, self._channels[self.channel]
        ):
            self._emit(rise, merged)
        if self.settings.block_on_s is not None and self._block_on is None:
            self._enter_block(time_s, merged)
        self._emit(
            allocation.allocate(self.settings, self.ledger, time_s, self.channel, self.level_db), merged
        )

    def _emit(self, event: Event, merged: list[Event]) -> None:
        self.ledger.enter(event)
        merged.append(event)
