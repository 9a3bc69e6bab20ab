"""The path that every sample takes: convert, detect, publish, and only then record."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np
from pylsl import local_clock

from rtspindle import events
from rtspindle.events import Event
from rtspindle.links.publisher import Publisher
from rtspindle.live.driver import Driver
from rtspindle.live.rule import LiveRule
from rtspindle.live.watch import SuspendWatch
from rtspindle.pipeline import Pipeline
from rtspindle.rules.pipeline import RulePipeline
from rtspindle.sources.lsl.amplifier import Connection
from rtspindle.sources.lsl.clock import Chunk
from rtspindle.sources.lsl.sample_clock import SampleClock

_AHEAD_S = 0.1  # samples that come this much before their time are sped up


class Feed:
    _clock: SampleClock  # from the first connection on

    def __init__(
        self,
        driver: Driver,
        publisher: Publisher,
        observe: Callable[[Sequence[Event]], None],
        rule: LiveRule | None = None,
    ) -> None:
        self.connection: Connection | None = None
        self.signal_s = 0.0  # taken in by this run, gaps included
        self.age_s = 0.0
        self.sent_trial = 0
        self.longest_compute_s = 0.0
        self._driver, self._recorder = driver, driver.recorder
        self._publisher, self._observe = publisher, observe
        self._max_age_s = driver.settings.input.max_age_s
        self._delay_s = driver.settings.input.delay_ms / 1000
        self._suspend = SuspendWatch()
        self._rule = rule
        self._newest: tuple[float, Chunk] | None = (
            None  # with a rule: the LSL time of 0 s, and the last chunk
        )
        self._keeps_raw, self._last_raw = False, np.empty(0)
        self.lsl_time: float | None = None  # the newest sample's

    @property
    def time_s(self) -> float:
        return 0.0 if self._driver.pipeline is None else self._driver.pipeline.time_s

    def emit(self, happened: Sequence[Event], lsl_time: float | None = None) -> None:
        """For events that no sample caused. They are stamped with the present unless they say otherwise."""
        self._publisher.blinded = self._recorder.blinded
        for event in happened:
            event.lsl_time = event.lsl_time or lsl_time or local_clock()
            self._publisher.publish(event)
        self._recorder.record(happened)
        self._observe(happened)

    def connect(self, connection: Connection) -> None:
        stream, is_first = connection.stream, self.connection is None
        self.connection = connection
        self._clock = SampleClock(stream.rate_hz, self._max_age_s)
        self._keeps_raw = not connection.convert.keeps_everything
        if self._keeps_raw:
            self._recorder.keep_raw(stream.labels, stream.units, stream.rate_hz)
        if is_first:
            self.emit(self._driver.start(stream.rate_hz, connection.convert.montage.names, stream.name))
        else:
            self._skip(connection.gap_s, stream.rate_hz)

    def take(self, chunk: Chunk, offset_s: float | None, until_s: float) -> None:
        """`offset_s` brings timestamps to our clock, if anything does. Signal past `until_s` is left out."""
        connection, pipeline = self.connection, self._driver.pipeline
        assert connection is not None and pipeline is not None
        if chunk.gap_s:
            self._skip(chunk.gap_s)
        samples, timestamps, rate_hz = chunk.samples, chunk.timestamps, pipeline.rate_hz
        stale_before_s = self._stale_before_s(chunk, pipeline)
        if self.signal_s + len(samples) / rate_hz > until_s:
            room = max(round((until_s - self.signal_s) * rate_hz), 0)
            samples, timestamps, self.signal_s = samples[:room], timestamps[:room], until_s
            if not room:
                return
        else:
            self.signal_s += len(samples) / rate_hz
        if offset_s is None:
            stamps = self._clock.stamp_by_arrival(pipeline.next_s, len(samples), chunk.received_at)
        else:
            stamps = timestamps + offset_s if offset_s else timestamps
        raw = self._raw(samples, chunk.lost) if self._keeps_raw else None
        began = local_clock()
        happened = self._driver.process(connection.convert(samples), stamps, stale_before_s, raw)
        newest_s = pipeline.time_s
        self.lsl_time = self._clock.smoothed(newest_s, stamps.item(-1))
        if happened:
            self._publish(happened, self.lsl_time - newest_s, chunk)
        if self._rule is not None:
            assert isinstance(pipeline, RulePipeline)
            self._newest = self.lsl_time - newest_s, chunk
            self._rule.send(pipeline.take_batches(), began, chunk.received_at - chunk.age_s + self._max_age_s)
        if not chunk.lost:
            self._clock.add(newest_s - (len(samples) - 1) / rate_hz, timestamps, offset_s, chunk.received_at)
        self.age_s = chunk.age_s
        self.longest_compute_s = max(self.longest_compute_s, local_clock() - began)

    def follow_rule(self, *, may_wait: bool = True) -> bool:
        """Decides as far as the rule has answered. True while the protocol is waiting for an answer."""
        rule, pipeline, now = self._rule, self._driver.pipeline, local_clock()
        if rule is None or pipeline is None or self._newest is None:
            return False
        proposals = rule.collect(now)
        awaited_s = rule.awaited_s(now) if may_wait else math.inf
        if happened := self._driver.decide(awaited_s - 1 / pipeline.rate_hz, proposals):
            self._publish(happened, *self._newest)
        return awaited_s < math.inf

    def _raw(self, samples: np.ndarray, lost: bool) -> np.ndarray:
        """Integers have no NaN, so there a lost sample repeats the one before it."""
        if not lost:
            self._last_raw = samples
        elif self._last_raw.dtype.kind == "i":
            return self._last_raw[-1:].repeat(len(samples), axis=0)
        return samples

    def _stale_before_s(self, chunk: Chunk, pipeline: Pipeline) -> float | None:
        now = local_clock()
        if self._suspend.has_just_woken(now, time.time()):
            return math.inf
        allowed_s = self._max_age_s - (now - chunk.received_at)
        if chunk.oldest_age_s <= allowed_s and chunk.age_s <= allowed_s:
            return None
        newest_s = pipeline.next_s + (len(chunk.samples) - 1) / pipeline.rate_hz
        return newest_s - (allowed_s - chunk.age_s) if chunk.age_s <= allowed_s else math.inf

    def _publish(self, happened: list[Event], lsl_origin: float, chunk: Chunk) -> None:
        overdue = []
        for event in happened:
            event.lsl_time = lsl_origin + event.time
            if event.due_s is not None:
                due_at = self._due_at(event.due_s, event.time, lsl_origin, chunk)
                event.details = {**(event.details or {}), "due_at": due_at}
            if (
                event.kind in events.TRIAL_KINDS
                and chunk.age_s + local_clock() - chunk.received_at > self._max_age_s
            ):
                # We were held up after the decision. It stays in the record, but no device may hear of it.
                overdue.append(Event(events.DROPPED, event.time, trial=event.trial, reason="late"))
            else:
                self._publisher.publish(event)
                self.sent_trial = event.trial or self.sent_trial
        self._recorder.record(happened)
        self._observe(happened)
        if overdue:
            self.emit(overdue)

    def _due_at(self, due_s: float, decided_s: float, lsl_origin: float, chunk: Chunk) -> float:
        """When `due_s` happens at the scalp. A sped-up stream has no such moment, so its lead is kept."""
        taken_at, by_arrival = self._clock.taken_at(due_s), chunk.received_at + due_s - decided_s
        if math.isnan(taken_at):
            taken_at = lsl_origin + due_s
        if self._clock.is_sped_up or not taken_at < by_arrival + _AHEAD_S:
            return by_arrival
        return taken_at - self._delay_s

    def _skip(self, gap_s: float, rate_hz: float | None = None) -> None:
        self.follow_rule(may_wait=False)
        self._clock.skip()
        self.signal_s += gap_s
        self.emit(self._driver.gap(gap_s, rate_hz), self.lsl_time)
