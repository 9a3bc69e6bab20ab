"""Judges from timestamps and arrival times how late samples are, and where some are missing.

Pure: the caller reads the clock. Two witnesses say when a sample was taken: its timestamp, and its
number at the nominal rate. Either can be wrong, so data is late while either one says so, until it is
clear that this one has only slipped. docs/faults.md gives the rules from the user's side.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# How fast an amplifier's clock may drift from ours, in seconds a second.
_DRIFT = 0.03
# A lag that holds still for _SETTLE_S, shrinking by less than _CATCH_UP_S, is no backlog being worked off.
_SETTLE_S = 3.0
_CATCH_UP_S = 0.1
# Timestamps that start further off than this count from another origin, such as 1970.
_FOREIGN_CLOCK_S = 60.0
# A shorter loss is bridged: restarting the detector would cost more than the splice does.
_LEAST_GAP_S = 0.2
_LONGEST_JUMP_S = 86_400.0
_HOLD_S = 0.5
_JITTER_MEMORY_S = 5.0


class Chunk(NamedTuple):
    samples: np.ndarray  # samples x all channels, as the amplifier sent them
    timestamps: np.ndarray
    gap_s: float  # missing before the first sample
    age_s: float  # of the newest sample, at `received_at`
    oldest_age_s: float
    received_at: float


class _Lag:
    """One witness: how far behind our clock it runs, beyond what is usual for it."""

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


class StreamClock:
    """Every sample that goes in comes out, once and in order."""

    def __init__(self, rate_hz: float, max_age_s: float, *, trust_timestamps: bool = True) -> None:
        self.rate_hz = rate_hz
        self._max_age_s = max_age_s
        self._trusted = trust_timestamps
        self._offset_s: float | None = None
        self._count = 0
        self._started = self._arrived = self._newest_taken_at = math.nan
        self._by_count = _Lag(math.inf)
        self._by_stamp = _Lag(0.0)
        self._stamps_were_fresh = False
        # Skew is a sample's timestamp less its time by count: it steps up where samples are missing.
        self._skew_s = math.nan
        self._skew_peak_s = self._earlier_skew_peak_s = -math.inf
        self._peak_since = -math.inf
        self._held: list[Chunk] = []
        self._skew_before_s = self._lag_before_s = self._jump_s = self._held_s = 0.0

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
        """Take what one pull gave. After a jump in the timestamps, samples wait here for up to 0.5 s."""
        count, newest = len(timestamps), timestamps.item(-1)
        if not self._count:
            self._started = self._arrived = now
        first_skew_s = timestamps.item(0) - (self._count + 1) / self.rate_hz
        self._count += count
        usual_peak_s = max(self._skew_peak_s, self._earlier_skew_peak_s)
        skew_before_s, self._skew_s = self._skew_s, newest - self._count / self.rate_hz
        peak_s = max(first_skew_s, self._skew_s)
        lag_before_s = self._arrived - (self._count - count) / self.rate_hz
        age_s = self._age(newest, count, now)
        oldest_age_s = age_s + count / self.rate_hz
        if first_skew_s > skew_before_s - _CATCH_UP_S:
            # No sample is older than the one before it, which matters where a stream is sped up.
            oldest_age_s = min(oldest_age_s, now - self._newest_taken_at)
        self._newest_taken_at = now - age_s
        chunk = Chunk(samples, timestamps, 0.0, age_s, oldest_age_s, now)

        jumped = self._trusted and peak_s - usual_peak_s > _LEAST_GAP_S and usual_peak_s > -math.inf
        if not jumped and not self._held:
            self._note_skew(peak_s, now)
            return [chunk]
        if not self._held:
            self._skew_before_s, self._lag_before_s = skew_before_s, lag_before_s
            self._jump_s, self._held_s = peak_s - usual_peak_s, 0.0
        self._held.append(chunk)
        # A sender that stamps samples as it pushes them jumps at a stall too, but then catches up.
        self._held_s += count / self.rate_hz
        had_time = self._held_s > 2 * self._jump_s + _HOLD_S
        return self.release(now) if jumped and not had_time else self.flush()

    def release(self, now: float) -> list[Chunk]:
        """The samples that have waited long enough."""
        return self.flush() if self._held and now - self._held[0].received_at >= _HOLD_S else []

    def flush(self) -> list[Chunk]:
        """The waiting samples, cut where the timestamps stepped up and never came back."""
        if not self._held:
            return []
        held, self._held = self._held, []
        samples = np.concatenate([chunk.samples for chunk in held])
        timestamps = np.concatenate([chunk.timestamps for chunk in held])
        age_s, now = held[-1].age_s, held[-1].received_at
        self._note_skew(self._skew_s, now)
        gaps = self._gaps(timestamps, now)
        chunks = []
        for start, end in pairwise(sorted({0, *gaps, len(samples)})):
            later_s = (len(samples) - end) / self.rate_hz + sum(s for at, s in gaps.items() if at >= end)
            ages_s = age_s + later_s, age_s + later_s + (end - start) / self.rate_hz
            chunks.append(
                Chunk(samples[start:end], timestamps[start:end], gaps.get(start, 0.0), *ages_s, now)
            )
        return chunks

    def _gaps(self, timestamps: np.ndarray, now: float) -> dict[int, float]:
        numbers = np.arange(self._count - len(timestamps) + 1, self._count + 1)
        lasting_skew_s = np.fmin.accumulate((timestamps - numbers / self.rate_hz)[::-1])[::-1]
        steps_s = np.diff(lasting_skew_s, prepend=self._skew_before_s)
        gaps = {int(at): float(steps_s[at]) for at in np.flatnonzero(steps_s > _LEAST_GAP_S)}
        if self._count / self.rate_hz > 1.5 * (now - self._started) + 1:
            # Faster than real time: our own clock can confirm nothing.
            return {at: gap_s for at, gap_s in gaps.items() if gap_s < _LONGEST_JUMP_S}
        waited_s = now - self._count / self.rate_hz - self._lag_before_s
        if sum(gaps.values()) <= waited_s + _LEAST_GAP_S:
            return gaps
        # Their clock was set forward: no more can be missing than the time that has really passed.
        return {max(gaps, key=gaps.__getitem__): waited_s} if gaps and waited_s > _LEAST_GAP_S else {}

    def _note_skew(self, skew_s: float, now: float) -> None:
        if now - self._peak_since > _JITTER_MEMORY_S:
            self._earlier_skew_peak_s, self._skew_peak_s, self._peak_since = self._skew_peak_s, -math.inf, now
        if self._skew_peak_s < skew_s < math.inf:
            self._skew_peak_s = skew_s

    def _age(self, newest: float, count: int, now: float) -> float:
        by_count, by_stamp, limit_s = self._by_count, self._by_stamp, self._max_age_s
        # Neither a stall nor the burst after it earns any allowance for drift.
        creep_s = _DRIFT * min(now - self._arrived, count / self.rate_hz)
        self._arrived = now
        by_count.observe(now - self._count / self.rate_hz, now, creep_s, limit_s)
        stamp_age_s = 0.0
        if self._trusted and self._offset_s is not None and math.isfinite(newest):
            by_stamp.observe(now - newest - self._offset_s, now, creep_s, limit_s)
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
