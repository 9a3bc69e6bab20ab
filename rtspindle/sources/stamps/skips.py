"""Finds where a stream skipped samples, and how many, from its timestamps alone."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtspindle.detection.loss import LONGEST_S as LONGEST_LOSS_S
from rtspindle.sources.stamps.skews import SIDE_S, Skews, Step, quantile

_ON_GRID_S = 20e-6  # timestamps that were computed, and not read from a clock, are this regular
# The standard errors that a step must reach. The figures here come from simulated senders.
_LOSSY_SDS = 3.5  # in a stream that is known to lose packets
_PACKET_SDS = 5.0  # in any other, for a whole number of packets
_ODD_SDS = 7.0  # for another size
_RECENT_SDS = 12.0  # with little signal after it
_LOSSY_AFTER = 3  # losses
_LEAST_ODD_LOSS_S = 0.015  # a smaller step that is no whole number of packets may be a change of delay
# Where the timestamps keep no steady rate, a shorter step is more likely the sender's stall than a loss.
_STEADY_RATE, _LONGEST_SLIP_S = 0.03, 0.1
_SUSPECT_SDS, _LEAST_SUSPECT_S = 3.2, 0.01


class Skips(NamedTuple):
    samples: NDArray[np.int64]  # the first one after each
    missing: NDArray[np.int64]
    sizes_s: NDArray[np.float64]  # by how much the timestamps step


class Pace(NamedTuple):
    """What to expect of the timestamps to come."""

    newest_s: float  # the last timestamp seen, had it no jitter
    period_s: float
    margin_s: float  # one that is later by more may follow a skip
    is_exact: bool = False


def is_loss(missing: NDArray[np.int64] | int, rate_hz: float) -> NDArray[np.bool_] | bool:
    """Whether the engine bridges so many samples. More are a gap."""
    return missing <= LONGEST_LOSS_S * rate_hz + 1 - 1e-6


def close_up(stamps_s: NDArray[np.float64], samples: NDArray[np.int64], sizes_s: NDArray[np.float64]) -> None:
    """Takes steps out of timestamps, in place."""
    if len(samples):
        stamps_s -= np.bincount(samples, sizes_s, len(stamps_s)).cumsum()


class SkipFinder:
    """Remembers the sizes that it has found, since a radio's packets are all alike."""

    def __init__(self, rate_hz: float, periods: tuple[float, float]) -> None:
        """Jittered timestamps tell nothing unless their period, over the stated one, is within `periods`."""
        self.packet = 1
        self._rate_hz, self._periods = rate_hz, periods
        self._sizes: deque[float] = deque(maxlen=31)
        self._unfilled = 0.0  # what rounding to whole samples has left over

    def find(
        self, stamps_s: NDArray[np.float64], first: int, until: int, *, exact_only: bool = False
    ) -> tuple[Skips, Pace]:
        """The skips before the samples `first` to `until`, of finite timestamps. The rest is evidence."""
        exact, period_s, all_exact = _exact_skips(stamps_s, self._rate_hz)
        stamps_s = stamps_s.copy()
        close_up(stamps_s, exact.samples, exact.sizes_s)
        wanted = (first <= exact.samples) & (exact.samples < until)
        exact = Skips(exact.samples[wanted], exact.missing[wanted], exact.sizes_s[wanted])
        if all_exact:
            return exact, Pace(stamps_s.item(-1), period_s, period_s / 2, is_exact=True)
        skews = Skews(stamps_s, self._rate_hz)
        self.packet, period_s = skews.fixed_packet or self._usual_size(), skews.period_s
        rate_error = abs(period_s * self._rate_hz - 1)
        if not self._periods[0] < period_s * self._rate_hz < self._periods[1]:
            return exact, Pace(stamps_s.item(-1), 1 / self._rate_hz, math.inf)
        is_steady = rate_error < _STEADY_RATE and not skews.never_catches_up
        least_s = max(period_s / 2, 0.0 if is_steady else _LONGEST_SLIP_S)
        steps = [] if exact_only else skews.steps(least_s, _LOSSY_SDS if self._is_lossy else _PACKET_SDS)
        period_s = skews.period_s
        sized = [(step.sample, self._missing(step, skews)) for step in steps if first <= step.sample < until]
        samples, missing = np.array([one for one in sized if one[1]], np.int64).reshape(-1, 2).T
        newest_s = skews.newest_s(since=samples.max(initial=0)) - float(missing.sum()) * period_s
        most_of_a_packet_s = min(0.7 * self.packet * period_s, _LONGEST_SLIP_S)
        margin_s = max(_SUSPECT_SDS * skews.jitter_s, most_of_a_packet_s, _LEAST_SUSPECT_S, least_s)
        order = np.argsort(np.r_[exact.samples, samples])
        columns = zip(exact, (samples, missing, missing * period_s), strict=True)
        return Skips._make(np.concatenate(pair)[order] for pair in columns), Pace(
            newest_s, period_s, margin_s
        )

    @property
    def _is_lossy(self) -> bool:
        return len(self._sizes) >= _LOSSY_AFTER

    def _usual_size(self) -> int:
        return round(median(self._sizes)) if self._is_lossy else 1

    def _missing(self, step: Step, skews: Skews) -> int:
        size, error = step.size_s / skews.period_s, step.error_s / skews.period_s
        packets = max(round(size / self.packet), 1) * self.packet
        is_whole = abs(size - packets) < min(4 * error + 0.05, 0.4 * self.packet)
        is_whole &= self.packet > 1 or error < 0.05
        if not is_loss(round(size), self._rate_hz):
            return packets if is_whole else round(min(size, 2**53))
        if not self._is_credible(step, skews, packets if is_whole else 0):
            return 0
        self._sizes.append(size)
        if is_whole:
            return packets
        missing = max(round(size + self._unfilled), 1)
        self._unfilled += size - missing
        return missing

    def _is_credible(self, step: Step, skews: Skews, whole_size: int) -> bool:
        sds = step.size_s / step.error_s
        if not whole_size and step.size_s < _LEAST_ODD_LOSS_S:
            return False
        if not step.is_recent:
            return self._is_lossy or whole_size > 1 or sds > _ODD_SDS
        # With so little to go on, only just what a lost packet would do is believed.
        if skews.fixed_packet and not 0 < 0.93 * whole_size * skews.period_s < step.floor_rise_s:
            return False
        return self._is_lossy or (sds > _RECENT_SDS and step.floor_rise_s > 2 * skews.stall_s(step.sample, 1))


def _exact_skips(stamps_s: NDArray[np.float64], rate_hz: float) -> tuple[Skips, float, bool]:
    """Skips on a grid need no more evidence. Also gives the grid's period, and whether all lie on it."""
    intervals_s = np.diff(stamps_s)
    period_s = quantile(intervals_s, 0.5) if len(intervals_s) else 1 / rate_hz
    if not 0.3 < period_s * rate_hz < 10:
        return Skips(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)), period_s, False
    odd = np.flatnonzero(np.abs(intervals_s - period_s) > min(_ON_GRID_S, period_s / 20))
    sizes_s = intervals_s[odd] - period_s
    missing = np.rint(np.clip(sizes_s / period_s, 0, 2**53))
    on_grid = (missing > 0) & (np.abs(sizes_s - missing * period_s) < _ON_GRID_S + 1e-4 * sizes_s)
    off_grid, reach = odd[~on_grid], SIDE_S * rate_hz
    on_grid &= off_grid.searchsorted(odd - reach) == off_grid.searchsorted(odd + reach)
    skips = Skips(odd[on_grid] + 1, missing[on_grid].astype(np.int64), sizes_s[on_grid])
    if not len(off_grid) and len(intervals_s) > len(odd):
        period_s = float(intervals_s.sum() - intervals_s[odd].sum()) / (len(intervals_s) - len(odd))
    return skips, period_s, not len(off_grid)
