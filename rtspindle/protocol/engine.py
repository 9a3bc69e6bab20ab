"""The protocol: a target proposes moments, the gates pass or withhold them, and each is allocated."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter

from rtspindle import events as kinds
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.detection.phase.aim import CROSSING, ROUNDING_S, Crossing
from rtspindle.events import Event
from rtspindle.protocol import allocation, schedule, staircase
from rtspindle.protocol.gates import INSTANT_S, ChannelState, Gates
from rtspindle.protocol.ledger import Ledger
from rtspindle.protocol.sieve import VERDICT
from rtspindle.protocol.status import ProtocolStatus, describe, switch_state
from rtspindle.protocol.targets import target_of
from rtspindle.protocol.targets.base import Moment
from rtspindle.protocol.trains import Train

# An arousal lasts 3 s or more, so a longer gap could hide one.
_UNSEEN_WAKING_S = 3.0
_OPPOSITE: dict[str | None, str] = {"upright": "inverted", "inverted": "upright"}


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
        self._target = target_of(settings)
        self.aim = self._target.aim()
        self._moment = Moment(math.inf)  # the one that waits, if the target is due
        self._train: Train | None = None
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
            merged += [event for event in together if event.kind not in (CROSSING, VERDICT)]
            if gap is not None:
                self._cancel(time_s, "gap", merged)
            self._observe(together, merged)
            if gap is not None:
                self._skip(time_s, gap.duration_s or 0.0)
            self._advance(time_s + INSTANT_S, stale_s, merged, instant_s=time_s)
        if now_s is not None:
            self._advance(now_s + INSTANT_S, stale_s, merged)
        return merged

    def offer(self, moment: Moment, *, late: bool) -> list[Event]:
        """Decides on a moment that comes from outside. The events up to its time must have been processed."""
        merged = self.process((), moment.time_s)
        self._moment = moment
        self._decide(moment.time_s, late, merged)
        return merged

    def withhold(self, time_s: float, reason: str) -> Event:
        event = Event(kinds.WITHHELD, time_s, self.channel, reason=reason)
        self.ledger.enter(event)
        return event

    def control(self, event: Event) -> list[Event]:
        """Obeys a `control` event, and returns those that follow. A refusal is written into the event."""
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
        elif event.state in ("rule_lost", "rule_back"):
            self.gates.rule_lost = event.state == "rule_lost"
        elif event.state in ("arm", "resume") and self.ledger.stopped:
            event.reason = "stopped"
        elif event.state == "arm":
            self._set_due("arm", math.inf)
        elif event.state in ("invert", "overrule"):
            event.channel, event.reason = self.channel, None if self.aim else "no_phase"
        self.ledger.enter(event)
        if self._train is not None and event.state in ("pause", "invert"):
            self._train.ended_by = "paused" if event.state == "pause" else "polarity"
        verdict = _OPPOSITE.get(self.ledger.polarity.get(self.channel)) if event.state == "invert" else None
        following: list[Event] = []
        if verdict:
            self._emit(Event(kinds.POLARITY, event.time, self.channel, state=verdict), following)
        return following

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
            polarity=self.gates.polarity(self.channel),
            target=self.settings.target,
            phase_deg=self.aim.phase_deg if self.aim else None,
        )

    @property
    def channels(self) -> tuple[str, ...]:
        """The trigger channel, then its stand-in if it has one."""
        return tuple(self._channels)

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
            if (
                is_trusted
                and self._train is not None
                and (event.kind, event.state) == (kinds.AROUSAL, "start")
            ):
                self._cancel(event.time, "arousal", merged)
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
                self._await(self._meet(event) if isinstance(event, Crossing) else self._target.propose(event))

    def _meet(self, crossing: Crossing) -> Moment | None:
        self._target.pass_time(
            crossing.time, not self.gates.sleeper(crossing.time, self._channels[self.channel])
        )
        return self._target.propose(crossing) if self._train is None else self._train.follow(crossing)

    def on_last_sample(self, moment: Moment) -> Moment:
        """A moment that is due ahead is decided at the last sample that leaves its lead."""
        if moment.due_s is None or moment.is_on_a_sample or self._rate_hz is None:
            return moment
        samples = math.floor((moment.time_s - self._origin_s) * self._rate_hz)
        time_s = self._origin_s + samples / self._rate_hz
        spare_s = min(max(moment.time_s - time_s, ROUNDING_S), 1 / self._rate_hz - ROUNDING_S)
        return Moment(time_s, True, time_s + (moment.due_s - moment.time_s) + spare_s)

    def _await(self, moment: Moment | None) -> None:
        if moment is not None:
            self._moment = moment = self.on_last_sample(moment)
            self._set_due("target", moment.time_s, exact=moment.is_on_a_sample)

    def _choose_channel(self) -> str:
        if self._backup is None or self._channels[self._primary].good:
            return self._primary
        return self._backup if self._channels[self._backup].good else self._primary

    def _cancel(self, time_s: float, reason: str, merged: list[Event]) -> None:
        if self._target.follows_signal and self._due_s["target"] < math.inf:
            self._set_due("target", math.inf)
            self._follow_train(None)
            merged.append(self.withhold(time_s, reason))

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
        moment, train, channel = self._moment, self._train, self._channels[self.channel]
        self._await(self._target.propose_after(time_s))
        if moment.due_s is not None:
            self._target.note_click(time_s, moment.due_s)
        reason = (
            self.gates.closed(time_s, channel, late=late)
            or (train.ended_by if train else None)
            or moment.reason
        )
        if reason is not None:
            self._follow_train(None)
            merged.append(self.withhold(time_s, reason))
            return
        if train is None:  # a train keeps one level
            if rise := staircase.step_up(self.settings, self.ledger, self.level_db, time_s, channel):
                self._emit(rise, merged)
            if self.settings.block_on_s is not None and self._block_on is None:
                self._enter_block(time_s, merged)
        is_sham = train.is_sham if train else allocation.is_next_a_sham(self.settings, self.ledger, time_s)
        trial = allocation.allocate(self.settings, self.ledger, time_s, self.channel, self.level_db, is_sham)
        trial.due_s = moment.due_s
        if (crossing := moment.crossing) is not None:
            trial.probability = crossing.probability and round(crossing.probability, 4)
            trial.amplitude_uv = crossing.amplitude_uv and round(crossing.amplitude_uv, 1)
        if self.settings.train is not None and moment.due_s is not None:
            lead_s = self.settings.phase_settings.lead_s
            train = train or Train(self.settings.train, lead_s, self.ledger.trains + 1, is_sham)
            trial.train, following = train.number, train.after(moment.due_s)
            self._follow_train(None if following is None else train)
            self._await(following)
        self._emit(trial, merged)

    def _follow_train(self, train: Train | None) -> None:
        self._train, self.gates.in_train = train, train is not None

    def _emit(self, event: Event, merged: list[Event]) -> None:
        self.ledger.enter(event)
        merged.append(event)
