"""Judges from timestamps and arrival times how late samples are, and fills in for those that are missing.

Pure: the caller reads the clock. Two estimates say when a sample was taken: its timestamp, and its
number at the nominal rate. Either can be wrong, so data is late while either one says so, until it is
clear that this one has only slipped. docs/amplifiers.md gives the rules from the user's side.
"""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtspindle.sources.lsl.missing import MissingWatch
from rtspindle.sources.stamps.skips import is_loss

# How fast an amplifier's clock may drift from ours, in seconds a second.
_DRIFT = 0.03
# A lag that holds still for _SETTLE_S, shrinking by less than _CATCH_UP_S, is no backlog being worked off.
_SETTLE_S = 3.0
_CATCH_UP_S = 0.1
# Timestamps that start further off than this count from another origin, such as 1970.
_FOREIGN_CLOCK_S = 60.0
# After a step in jittered timestamps, samples wait until it shows whether the sender only stalled.
_LOSS_HOLD_S, _GAP_HOLD_S = 0.12, 0.5
_BURST_S = 0.03  # a stalled sender's backlog is in by then


class Chunk(NamedTuple):
    samples: np.ndarray  # samples x all channels, as the amplifier sent them
    timestamps: np.ndarray
    gap_s: float  # missing before the first sample
    age_s: float  # of the newest sample, at `received_at`
    oldest_age_s: float
    received_at: float
    lost: bool = False  # these never came, and are NaN


class _Lag:
    """One estimate: how far behind our clock it runs, beyond what is usual for it."""

    def __init__(self, usual_s: float) -> None:
        self.usual_s = usual_s
        self.age_s = 0.0
        self._late_since = math.inf
        self._late_lag_s = 0.0

    def observe(self, lag_s: float, now: float, creep_s: float, limit_s: float) -> None:
        if lag_s - self.usual_s <= limit_s:
            self.usual_s = min(lag_s, self.usual_s + creep_s)
            self._late_since = math.inf
        elif self._late_since == math.inf or not -_CATCH_UP_S < lag_s - self._late_lag_s < limit_s:
            self._late_since, self._late_lag_s = now, lag_s
        self.age_s = lag_s - self.usual_s

    def has_settled(self, now: float) -> bool:
        return now - self._late_since >= _SETTLE_S

    def forgive(self) -> None:
        self.usual_s += self.age_s
        self.age_s = 0.0
        self._late_since = math.inf


class _Slippage:
    """Tells timestamps that fall behind little by little, as when they do not skip lost samples."""

    _PERIOD_S, _PERIODS, _RISING_PERIODS = 10.0, 12, 4
    _RISE_S = (0.015, 0.5)  # in a period: less is a crystal's drift, and more is a backlog
    _TOTAL_S = 0.3

    def __init__(self) -> None:
        self.is_steady = False
        self._least_lags_s = deque[float](maxlen=self._PERIODS)
        self._period_ends_at = math.nan

    def observe(self, lag_s: float, now: float) -> None:
        if not now < self._period_ends_at:
            rises_s = [later - earlier for earlier, later in pairwise(self._least_lags_s)]
            least_s, most_s = self._RISE_S
            is_gradual = sum(rise_s > least_s for rise_s in rises_s) >= self._RISING_PERIODS
            self.is_steady = is_gradual and max(rises_s) < most_s and sum(rises_s) > self._TOTAL_S
            self._least_lags_s.append(lag_s)
            self._period_ends_at = now + self._PERIOD_S
        elif lag_s < self._least_lags_s[-1]:
            self._least_lags_s[-1] = lag_s


class StreamClock:
    """Every sample that goes in comes out, once and in order."""

    def __init__(self, rate_hz: float, max_age_s: float, *, trust_timestamps: bool = True) -> None:
        self.rate_hz = rate_hz
        self._max_age_s = max_age_s
        self.trusts_stamps = trust_timestamps
        self._offset_s: float | None = None
        self._count = 0  # of the samples handed on, with those that are missing
        self._arrived = self._newest_taken_at = self._last_stamp = math.nan
        self._by_count = _Lag(math.inf)
        self._by_stamp = _Lag(0.0)
        self._stamps_were_fresh = False
        self._slippage = _Slippage()
        self._watch = MissingWatch(rate_hz)
        self._skips: list[tuple[int, int]] = []  # found, and not yet handed on
        self._held: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._review_at = self.held_until = math.inf

    @property
    def offset_s(self) -> float | None:
        """Added to a timestamp, this gives our LSL clock. None until it has been measured."""
        return self._offset_s

    @offset_s.setter
    def offset_s(self, offset_s: float) -> None:
        if self._offset_s is not None and abs(offset_s - self._offset_s) > self._max_age_s:
            self._by_stamp, self._stamps_were_fresh = _Lag(0.0), False
        self._offset_s = offset_s

    def feed(self, samples: np.ndarray, timestamps: np.ndarray, now: float) -> list[Chunk]:
        """Take what one pull gave. Samples may wait here, at the longest to `held_until`."""
        watch, count = self._watch, len(timestamps)
        witness = timestamps if self.trusts_stamps else now - np.arange(count)[::-1] / self.rate_hz
        watch.add(witness, now)
        rise_s = watch.suspects(witness.item(-1))
        if rise_s and (now >= self._review_at if self._held else watch.pace.is_exact):
            self._skips += watch.review(exact_only=not self._held)
            rise_s, self._review_at = watch.suspects(witness.item(-1)), now + _BURST_S
        if not (rise_s or self._held or self._skips):
            return [self._chunk(samples, timestamps, now)]
        if not self._held:
            oldest_s = min(count / self.rate_hz, now - self._arrived)
            hold_s = min(_LOSS_HOLD_S, 0.9 * self._max_age_s - oldest_s - rise_s)
            is_short = is_loss(int(min(rise_s, 1) * self.rate_hz), self.rate_hz)
            self.held_until = now + (max(hold_s, _BURST_S) if is_short else _GAP_HOLD_S)
            self._review_at = now + _BURST_S if is_short else math.inf
        self._held.append((samples, timestamps, now))
        return self.release(now) if rise_s else self._hand_on()

    def tend(self) -> None:
        """Call between pulls, when no sample waits for it."""
        if self._watch.is_due and not self._held:
            self._skips += self._watch.review()
            if self.trusts_stamps and not self._skips and self._slippage.is_steady:
                self.trusts_stamps, self._watch = False, MissingWatch(self.rate_hz)

    def release(self, now: float) -> list[Chunk]:
        """The samples that have waited long enough."""
        return self.flush() if now >= self.held_until else []

    def flush(self) -> list[Chunk]:
        if not self._held:
            return []
        self._skips += self._watch.review()
        return self._hand_on()

    def _hand_on(self) -> list[Chunk]:
        """The waiting samples, with NaN for each loss. A skip that was found too late comes before them."""
        held = self._held
        pieces, stamp_pieces, _ = zip(*held, strict=True)
        samples, timestamps, rate_hz = np.concatenate(pieces), np.concatenate(stamp_pieces), self.rate_hz
        missing_before = {0: 0}
        for number, missing in self._skips:
            at = max(number - self._watch.count + len(samples), 0)
            missing_before[at] = missing_before.get(at, 0) + missing
        self._held, self._skips, self.held_until = [], [], math.inf
        stamp_before, left = self._last_stamp, len(samples) + sum(missing_before.values())
        earlier = [self._chunk(*pull) for pull in held[:-1]]
        newest = self._chunk(*held[-1], missing=left - len(samples))
        first = earlier[0] if earlier else newest
        most_s = max(first.oldest_age_s + newest.received_at - first.received_at, newest.age_s)
        chunks = []
        starts = sorted(missing_before)
        for start, end in zip(starts, [*starts[1:], len(samples)], strict=True):
            missing, parts = missing_before[start], [(samples[start:end], timestamps[start:end], False)]
            gap_s = 0.0 if is_loss(missing, rate_hz) else missing / rate_hz
            if gap_s:
                left -= missing
            elif missing:
                ends = timestamps[start - 1] if start else stamp_before, timestamps[start]
                blank = np.full((missing, samples.shape[1]), np.nan, np.result_type(samples, np.float32))
                with np.errstate(invalid="ignore"):
                    parts.insert(0, (blank, np.linspace(*ends, missing + 2)[1:-1], True))
            for rows, stamps, lost in parts:
                oldest_age_s = min(newest.age_s + left / rate_hz, most_s)
                left -= len(rows)
                age_s = min(newest.age_s + left / rate_hz, most_s)
                chunks.append(Chunk(rows, stamps, gap_s, age_s, oldest_age_s, newest.received_at, lost))
        return chunks

    def _chunk(self, samples: np.ndarray, timestamps: np.ndarray, now: float, missing: int = 0) -> Chunk:
        count, newest = len(timestamps) + missing, timestamps.item(-1)
        if not self._count:
            self._arrived = now
        self._count += count
        age_s = self._age(newest, count, now)
        oldest_age_s = age_s + count / self.rate_hz
        if timestamps.item(0) > self._last_stamp - _CATCH_UP_S:
            # No sample is older than the one before it, which matters where a stream is sped up.
            oldest_age_s = min(oldest_age_s, now - self._newest_taken_at)
        self._newest_taken_at, self._last_stamp = now - age_s, newest
        return Chunk(samples, timestamps, 0.0, age_s, oldest_age_s, now)

    def _age(self, newest: float, count: int, now: float) -> float:
        by_count, by_stamp, limit_s = self._by_count, self._by_stamp, self._max_age_s
        # Neither a stall nor the burst after it earns any allowance for drift.
        creep_s = _DRIFT * min(now - self._arrived, count / self.rate_hz)
        self._arrived = now
        by_count.observe(now - self._count / self.rate_hz, now, creep_s, limit_s)
        stamp_age_s = 0.0
        if self.trusts_stamps and self._offset_s is not None and math.isfinite(newest):
            by_stamp.observe(now - newest - self._offset_s, now, creep_s, limit_s)
            self._slippage.observe(by_stamp.usual_s + by_stamp.age_s, now)
            if by_stamp.age_s <= limit_s:
                self._stamps_were_fresh = True
            elif self._stamps_slipped(now):
                by_stamp.forgive()
            stamp_age_s = by_stamp.age_s
        if stamp_age_s <= limit_s and by_count.has_settled(now):
            by_count.forgive()
        return max(by_count.age_s, stamp_age_s)

    def _stamps_slipped(self, now: float) -> bool:
        if not self._stamps_were_fresh:
            return self._by_stamp.age_s > _FOREIGN_CLOCK_S and self._by_stamp.has_settled(now)
        return self._by_count.age_s <= self._max_age_s and self._by_stamp.has_settled(now)
