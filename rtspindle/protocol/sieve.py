"""Judges each spindle on a trigger channel by where else on the scalp it is seen, and by its frequency."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

from numpy.typing import NDArray

from rtspindle import events as kinds
from rtspindle.config.spindles import SpindleSettings
from rtspindle.events import Event
from rtspindle.protocol.frequency import BEFORE_ONSET_S, FrequencyMeter
from rtspindle.protocol.gates import INSTANT_S

VERDICT = "verdict"


class Verdict(Event):
    """For the protocol alone, and never published. `reason` says why the spindle does not count."""

    judged: Event | None = None  # its onset or its offset


class Sieve:
    """A spindle is under way on a channel from its onset to its offset, as the detector tells them."""

    def __init__(self, wanted: SpindleSettings, channel: str, rate_hz: float, *, at_offset: bool) -> None:
        self.channel, self._wanted, self._at_offset = channel, wanted, at_offset
        self._watch_s = math.ceil(wanted.watch_s * rate_hz - INSTANT_S) / rate_hz
        is_measured = wanted.limits_frequency and not at_offset
        self._meter = FrequencyMeter(rate_hz, BEFORE_ONSET_S + self._watch_s) if is_measured else None
        self._under_way: set[str | None] = set()
        self._good: set[str | None] = set()
        self._onset: Event | None = None  # of the spindle that has yet to be judged
        self._has_joined = self._has_spread = self._was_unseen = False
        self._judge_s = math.inf

    def process(self, events: Sequence[Event], samples_uv: NDArray | None, now_s: float) -> list[Verdict]:
        """`samples_uv` is the channel's chunk that ends at `now_s`, or None for a gap."""
        if self._meter is not None and samples_uv is not None:
            self._meter.add(samples_uv, now_s)
        verdicts: list[Verdict] = []
        for time_s, together in groupby(events, attrgetter("time")):
            if self._judge_s < time_s - INSTANT_S:
                verdicts += self._step(self._judge_s, ())
            verdicts += self._step(time_s, list(together))
        if self._judge_s <= now_s + INSTANT_S:
            verdicts += self._step(self._judge_s, ())
        if self._meter is not None and samples_uv is None:
            self._meter.forget()
        return verdicts

    def _step(self, time_s: float, together: Sequence[Event]) -> list[Verdict]:
        offset = None
        for event in together:
            self._observe(event)
            if (event.kind, event.channel) == (kinds.SPINDLE_OFFSET, self.channel):
                offset = event
        if self._onset is None:
            return []
        wanted = self._wanted
        self._has_joined |= offset is None and self._under_way.issuperset(wanted.also_on)
        self._has_spread |= not self._under_way.isdisjoint(wanted.not_on)
        self._was_unseen |= not self._good.issuperset(wanted.channels)
        if self._judge_s <= time_s + INSTANT_S:
            self._judge_s = math.inf
        is_ripe = not self._at_offset and self._judge_s == math.inf and self._has_joined
        is_cut_short = offset is None and self.channel not in self._under_way
        if not (is_ripe or offset or is_cut_short):
            return []
        verdict = Verdict(VERDICT, time_s, self.channel, judged=offset if self._at_offset else self._onset)
        verdict.reason = "signal" if is_cut_short else self._objection(time_s, offset)
        self._onset, self._judge_s = None, math.inf
        return [verdict] if verdict.judged else []

    def _observe(self, event: Event) -> None:
        if event.kind == kinds.SIGNAL and event.state == "good":
            self._good.add(event.channel)
        elif event.kind == kinds.SIGNAL:
            self._good.discard(event.channel)
            self._under_way.discard(event.channel)
        elif event.kind == kinds.SPINDLE_OFFSET:
            self._under_way.discard(event.channel)
        elif event.kind == kinds.SPINDLE_ONSET:
            self._under_way.add(event.channel)
            if event.channel == self.channel:
                self._onset, self._judge_s = event, event.time + self._watch_s
                self._has_joined = self._has_spread = self._was_unseen = False

    def _objection(self, time_s: float, offset: Event | None) -> str | None:
        if self._was_unseen:
            return "other_signal"
        if not self._has_joined:
            return "also_on"
        if self._has_spread:
            return "not_on"
        if not self._wanted.limits_frequency:
            return None
        if offset is not None or self._meter is None:
            hertz = (offset.frequency_hz if offset else None) or math.nan
        else:
            hertz = self._meter.frequency_hz(time_s)
        return (
            None if (self._wanted.min_hz or 0) <= hertz < (self._wanted.max_hz or math.inf) else "frequency"
        )
