"""The signal in blocks of one length, however it arrived."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from operator import attrgetter

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtspindle.events import Event
from rtspindle.protocol.gates import INSTANT_S


@dataclass(frozen=True, eq=False, slots=True)
class RuleBlock:
    """What a rule's `propose` is given. All of it is the rule's own, to keep or to change."""

    time_s: float  # of its newest sample: the present
    samples_uv: NDArray[np.float64]  # samples x channels, NaN where missing
    sample_rate: float
    channels: tuple[str, ...]
    events: tuple[Event, ...]  # the detector's, on all channels, since the block before
    lead_s: float  # a moment that is not now must lie this far ahead, or further


class Batch(msgspec.Struct):
    """Whole blocks, packed for their way to the rule."""

    times_s: list[float]  # of each one's newest sample
    samples: bytes  # float32, which is what a session stores
    events: list[Event]
    rate_hz: float
    channels: tuple[str, ...]
    is_first: bool  # of a run, or at a new rate

    def blocks(self, lead_s: float) -> Iterator[RuleBlock]:
        samples_uv = np.frombuffer(self.samples, np.float32).reshape(
            len(self.times_s), -1, len(self.channels)
        )
        first = 0
        for time_s, samples in zip(self.times_s, samples_uv, strict=True):
            end = _count_until(self.events, time_s, first)
            events, first = tuple(self.events[first:end]), end
            yield RuleBlock(time_s, samples.astype(np.float64), self.rate_hz, self.channels, events, lead_s)


def _count_until(events: list[Event], time_s: float, first: int = 0) -> int:
    return bisect_right(events, time_s + INSTANT_S, first, key=attrgetter("time"))


class Cutter:
    """Blocks lie on a grid that begins at the first sample, so that a gap does not shift the later ones."""

    def __init__(self, block_s: float, channels: tuple[str, ...], *, is_turned: bool) -> None:
        self._block_s, self._channels, self._sign = block_s, channels, -1 if is_turned else 1
        self._events: list[Event] = []
        self._batches: list[Batch] = []

    def begin(self, first_s: float, rate_hz: float) -> None:
        self._first_s, self._rate_hz, self._is_first = first_s, rate_hz, True
        self._length = max(round(self._block_s * rate_hz), 1)
        self._held: list[NDArray[np.float32]] = []  # the start of the next block
        self._count = 0  # of samples since the first, the missing ones too

    def note(self, events: Iterable[Event]) -> None:
        """Copies, since the originals are stamped as they are published."""
        self._events += map(copy, events)

    def add(self, first_s: float, samples_uv: ArrayLike) -> None:
        """Note their events first. A block that lies wholly in a gap is left out."""
        first = round((first_s - self._first_s) * self._rate_hz)
        if first > self._count:
            self._pad(min(first - self._count, -self._count % self._length))
            if first > self._count:
                self._count = first - first % self._length
                self._pad(first - self._count)
        with np.errstate(over="ignore"):
            self._hold(self._sign * np.asarray(samples_uv, np.float32))

    def take(self) -> list[Batch]:
        batches, self._batches = self._batches, []
        return batches

    def _pad(self, count: int) -> None:
        self._hold(np.full((count, len(self._channels)), np.nan, np.float32))

    def _hold(self, samples_uv: NDArray[np.float32]) -> None:
        done, self._count = self._count // self._length, self._count + len(samples_uv)
        self._held.append(samples_uv)
        ends = range((done + 1) * self._length, self._count + 1, self._length)
        if not ends:
            return
        whole, rest = np.split(np.concatenate(self._held), [len(ends) * self._length])
        times_s = [self._first_s + (end - 1) / self._rate_hz for end in ends]
        known = _count_until(self._events, times_s[-1])
        batch = Batch(
            times_s, whole.tobytes(), self._events[:known], self._rate_hz, self._channels, self._is_first
        )
        self._batches.append(batch)
        self._held, self._events, self._is_first = [rest], self._events[known:], False
