"""The pipeline of a protocol whose target is a rule. It is as pure as the other: it only takes proposals."""

import heapq
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtspindle import events as kinds
from rtspindle.config import Settings
from rtspindle.events import Event
from rtspindle.pipeline import Pipeline
from rtspindle.protocol.engine import Protocol
from rtspindle.protocol.gates import INSTANT_S
from rtspindle.protocol.targets.base import Moment
from rtspindle.rules.blocks import Batch, Cutter
from rtspindle.session.format import Proposal

_GAP_KINDS = (kinds.GAP, kinds.SIGNAL, kinds.AROUSAL, kinds.SLEEP_STATE, kinds.STAGE)  # the detector's own


class RulePipeline(Pipeline):
    """Detection never waits for the rule, and the protocol does.

    `process` gives the detector's events at once. `decide` then takes the protocol as far as the rule has
    answered, so a decision is the same whenever the answer came.
    """

    protocol: Protocol

    def __init__(
        self,
        rate_hz: float,
        channels: Sequence[str],
        settings: Settings,
        *,
        block_s: float | None,
        **options: Any,
    ) -> None:
        """Without `block_s` no rule is running, and no blocks are cut."""
        self._cutter = Cutter(block_s, tuple(channels), is_turned=settings.input.invert) if block_s else None
        self._unseen: deque[Event] = deque()  # by the protocol
        self._ahead: list[tuple[float, float]] = []  # a heap: when to decide, and when it is due
        self.reached_s = self._stale_before_s = self._last_due_s = -math.inf
        super().__init__(rate_hz, channels, settings, **options)

    def process(self, chunk_uv: ArrayLike, stale_before_s: float | None = None) -> list[Event]:
        before_s, first_s = self.time_s, self.next_s
        events = self.detector.process(chunk_uv)
        self._unseen += events
        if stale_before_s is not None and stale_before_s > before_s:  # bounded as the journal has it
            self._stale_before_s = max(
                self._stale_before_s, min(stale_before_s, self.time_s + 0.5 / self.rate_hz)
            )
        if self._cutter is not None:
            self._cutter.note(events)
            self._cutter.add(first_s, np.reshape(chunk_uv, (-1, len(self.channels))))
        return events

    def take_batches(self) -> list[Batch]:
        return [] if self._cutter is None else self._cutter.take()

    def decide(self, until_s: float, proposals: Iterable[Proposal] = ()) -> list[Event]:
        """The protocol's events up to `until_s`, given the proposals of all blocks up to there."""
        decided: list[Event] = []
        late = 0
        for proposal in proposals:
            if proposal.is_late or not self.can_take(proposal):
                late += 1
                continue
            self._advance(proposal.time_s, decided)
            moment = self._moment(proposal)
            if moment.due_s is None:
                self._offer(moment, decided)
            else:
                heapq.heappush(self._ahead, (moment.time_s, moment.due_s))
        self._advance(until_s, decided)
        for _ in range(late):
            self._offer(Moment(self.reached_s, True, reason="late"), decided)
        return decided

    def can_take(self, proposal: Proposal) -> bool:
        return self.reached_s - INSTANT_S <= proposal.time_s <= self.time_s + INSTANT_S

    def gap(self, duration_s: float, rate_hz: float | None = None) -> list[Event]:
        before = self.decide(self.time_s)
        self._cancel(self.time_s, "gap", before)
        events = super().gap(duration_s, rate_hz)
        self.reached_s = self.time_s
        if self._cutter is not None:
            self._cutter.note(event for event in events if event.kind in _GAP_KINDS)
        return before + events

    def control(self, action: str, **details: Any) -> list[Event]:
        """It counts at once, so a decision from before it that is still open could only be out of date."""
        if action != "note":
            self._stale_before_s = max(self._stale_before_s, self.time_s - INSTANT_S)
        events = super().control(action, **details)
        if action == "rule_lost":
            self._cancel(self.time_s, "rule", events)
        return events

    def _start_detector(self, rate_hz: float, start_s: float) -> None:
        super()._start_detector(rate_hz, start_s)
        if self._cutter is not None:
            self._cutter.begin(start_s, self.rate_hz)

    def _moment(self, proposal: Proposal) -> Moment:
        now_s, lead_s = proposal.time_s, self.protocol.settings.rule_lead_s
        ahead_s = proposal.moment_s - now_s
        if abs(ahead_s) < 0.5 / self.rate_hz:
            return Moment(now_s, True)
        if ahead_s < lead_s - INSTANT_S:
            return Moment(now_s, True, reason="past" if ahead_s < 0 else "short_lead")
        time_s = max(proposal.moment_s - lead_s, now_s) + INSTANT_S / 2
        return self.protocol.on_last_sample(Moment(time_s, False, time_s + lead_s))

    def _advance(self, until_s: float, decided: list[Event]) -> None:
        """The events of an instant come before its moments."""
        until_s = min(until_s, self.time_s)
        while True:
            event_s = self._unseen[0].time if self._unseen else math.inf
            moment_s = self._ahead[0][0] if self._ahead else math.inf
            if min(event_s, moment_s) > until_s + INSTANT_S:
                break
            if event_s <= moment_s + INSTANT_S:
                self._show(event_s, decided)
            else:
                time_s, due_s = heapq.heappop(self._ahead)
                self._offer(Moment(time_s, True, due_s), decided)
        if self.protocol.next_due_s <= until_s + INSTANT_S:
            decided += self.protocol.process((), until_s)
        self.reached_s = max(self.reached_s, until_s)

    def _show(self, time_s: float, decided: list[Event]) -> None:
        together, channel = [], self.protocol.channel
        while self._unseen and self._unseen[0].time == time_s:
            together.append(self._unseen.popleft())
        shown = set(map(id, together))
        decided += [event for event in self.protocol.process(together) if id(event) not in shown]
        if any(
            (one.kind, one.channel) == (kinds.SIGNAL, channel) and one.state != "good" for one in together
        ):
            self._cancel(time_s, "signal", decided)

    def _offer(self, moment: Moment, decided: list[Event]) -> None:
        # The gate counts from decision to decision, and a sound that was decided ahead starts later.
        starts_s = moment.time_s if moment.due_s is None else moment.due_s
        is_too_soon = (
            moment.due_s is None
            and starts_s + INSTANT_S < self._last_due_s + self.protocol.settings.min_interval_s
        )
        reason = moment.reason or ("min_interval" if is_too_soon else None)
        events = self.protocol.offer(
            moment._replace(reason=reason), late=moment.time_s < self._stale_before_s
        )
        if any(event.kind in kinds.TRIAL_KINDS for event in events):
            self._last_due_s = starts_s
        decided += events

    def _cancel(self, time_s: float, reason: str, decided: list[Event]) -> None:
        decided += [self.protocol.withhold(time_s, reason) for _ in self._ahead]
        self._ahead.clear()
