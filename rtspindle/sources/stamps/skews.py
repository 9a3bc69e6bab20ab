"""Lasting steps in jittered timestamps.

A sample's skew is its timestamp less its time by count. Jitter scatters the skew, drift tilts it, and a stall
lifts it until the sender has caught up. Only missing samples lift it at once and for good.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtspindle.detection.loss import LONGEST_S as LONGEST_LOSS_S
from rtspindle.sources.stamps.habits import is_bunched

CATCH_UP_S = 10.0  # samples that were only late are back on time within this
SIDE_S = 1.5  # a level is measured over this much signal
_SAME_PACKET_S = 2e-6  # liblsl counts a chunk's timestamps back from its last, to this precision
_DRIFT_BLOCK_S = 0.125
_UNKNOWN_DRIFT = 0.03
_QUARTILE_ERROR = 1.36  # of a normal sample's quartile, in SDs of its mean
_LEAST_EVIDENCE_S = 0.08
_SMALL_JITTER_S = 0.001
_LEAST_FALL_S, _WIDEST_SCATTER_S = 0.002, 0.05
_LEAST_STALL_S = 0.015


def quantile(values: NDArray, share: float) -> float:
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


def _blocks(values: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    return values[len(values) % length :].reshape(-1, length)


def _quartiles(values: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    return np.partition(_blocks(values, length), length // 4)[:, length // 4]


def _lowest_from(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.minimum.accumulate(values[::-1])[::-1]


class Step(NamedTuple):
    sample: int  # the first one after it
    size_s: float
    error_s: float
    floor_rise_s: float  # of the lowest skew
    is_recent: bool  # little signal has followed it


class Skews:
    """The skews of jittered timestamps, with their drift taken out."""

    def __init__(self, stamps_s: NDArray[np.float64], rate_hz: float) -> None:
        self._rate_hz, self._side = rate_hz, max(round(SIDE_S * rate_hz), 8)
        self._first_s = stamps_s.item(0)
        numbers = np.arange(len(stamps_s))
        bunched = is_bunched(stamps_s, rate_hz)
        intervals_s = np.diff(stamps_s)
        inside = bunched[:-1] | (np.abs(intervals_s - quantile(intervals_s, 0.5)) < _SAME_PACKET_S)
        lengths = np.diff(np.flatnonzero(~inside))
        self._packet = int(quantile(lengths, 0.5)) if len(lengths) > 2 else 1
        is_fixed = self._packet > 1 and np.count_nonzero(lengths % self._packet) <= 0.2 * len(lengths)
        self.fixed_packet = self._packet if is_fixed else None  # samples that are stamped together
        skews_s = stamps_s - self._first_s - numbers / rate_hz
        self._ends_in_backlog = False  # a bunch that is too long for a packet, and may go on
        if np.count_nonzero(bunched) > len(bunched) / 3:  # a shared timestamp is the last sample's
            skews_s = skews_s[np.minimum.accumulate(np.where(bunched, len(numbers), numbers)[::-1])[::-1]]
            last_bunch = int(np.append(0, np.flatnonzero(~bunched[:-1]) + 1)[-1])
            self._ends_in_backlog = len(numbers) - last_bunch > 1.5 * self._packet + _DRIFT_BLOCK_S * rate_hz
        self._block = self._packet * math.ceil(_DRIFT_BLOCK_S * rate_hz / self._packet)
        self._raw_skews_s = skews_s
        self._take_out(*self._rough_drift())
        # A program that paces itself by sleeping loses a little time with each packet, and never makes it up.
        falls = np.diff(skews_s[:: self._packet]) < 0
        self.never_catches_up = self.jitter_s > _SAME_PACKET_S and np.count_nonzero(falls) < 0.05 * len(falls)

    def _take_out(self, drift_s: float, error_s: float) -> None:
        """A drift for each sample, unless jitter could explain it."""
        drift_s *= drift_s**2 / (drift_s**2 + (2 * error_s) ** 2)
        self.period_s, self._drift_error_s = 1 / self._rate_hz + drift_s, error_s
        self._skews_s = skews_s = self._raw_skews_s - drift_s * np.arange(len(self._raw_skews_s))
        self._lasting_s = np.empty(len(skews_s))
        reach = max(round(CATCH_UP_S * self._rate_hz), 8)
        for start in range(0, len(skews_s), reach):
            self._lasting_s[start : start + reach] = _lowest_from(skews_s[start : start + 2 * reach])[:reach]
        changes_s = np.diff(skews_s[:: self._packet])
        self.jitter_s = quantile(np.abs(changes_s), 0.5) / 0.95 if len(changes_s) else 0.0
        # A delay may also wander slowly. Only its falls can be told from losses.
        changes_s = np.diff(_quartiles(skews_s, max(self._side // 3, self._packet)))
        falls_s = -changes_s[changes_s < 0]
        self._wander_s = quantile(falls_s, 0.5) if len(falls_s) > 2 else 0.0

    def newest_s(self, since: int) -> float:
        """Where the last timestamp would be without jitter, going by the samples from `since` on."""
        level_s = quantile(self._skews_s[max(since, len(self._skews_s) - self._side) :], 0.25)
        return self._first_s + level_s + (len(self._skews_s) - 1) * self.period_s

    def steps(self, least_s: float, sds: float) -> list[Step]:
        """Steps bias the drift that is measured across them, so it is measured again between them."""
        steps = self._sure_steps(least_s, sds)
        if steps and self.jitter_s > _SMALL_JITTER_S and (drift := self._drift_between(steps)):
            self._take_out(*drift)
            steps = self._sure_steps(least_s, sds)
        while steps and not self._has_lasted(steps[-1]):
            steps.pop()
        return steps

    def _sure_steps(self, least_s: float, sds: float) -> list[Step]:
        """Starts from every rise that the skew never undoes, and drops the least sure until all are sure."""
        rises = np.flatnonzero(np.diff(self._lasting_s) > max(least_s, self.jitter_s) / 2) + 1
        cuts = [0, *rises.tolist(), len(self._skews_s)]
        judged = [self._judge(cuts[k : k + 3], least_s, sds) for k in range(len(rises))]
        sureness = np.array([sure for sure, _ in judged])
        while judged and sureness[weakest := int(sureness.argmin())] < 1:
            del cuts[weakest + 1], judged[weakest]
            sureness = np.delete(sureness, weakest)
            for k in range(max(weakest - 1, 0), min(weakest + 1, len(judged))):
                judged[k] = self._judge(cuts[k : k + 3], least_s, sds)
                sureness[k] = judged[k][0]
        return [step for _, step in judged]

    def _judge(self, cuts: list[int], least_s: float, sds: float) -> tuple[float, Step]:
        """How sure the middle cut is, where 1 is sure enough, and its step."""
        start, cut, end = cuts
        # A short stretch has one level for both of its ends, so that its error cancels in the sum.
        is_short = cut - start <= 2 * self._side
        before_s = self._skews_s[start if is_short else cut - self._side : cut]
        after_s = self._skews_s[cut : end if end - cut <= 2 * self._side else cut + self._side]
        level_s = self._level_s(before_s, start) if is_short and start else quantile(before_s, 0.25)
        size_s = self._level_s(after_s, cut) - level_s
        share = min(self._packet / len(before_s), 1) + min(self._packet / len(after_s), 1)
        error_s = max(_QUARTILE_ERROR * self.jitter_s * math.sqrt(share), self._wander_s, _SAME_PACKET_S)
        error_s = math.hypot(error_s, self._drift_error_s * (len(before_s) + len(after_s)) / 2)
        floor_rise_s = self._lasting_s.item(cut) - float(before_s.min())
        step = Step(cut, size_s, error_s, floor_rise_s, len(self._skews_s) - cut < self._side / 2)
        return size_s / max(sds * error_s, least_s), step

    def _level_s(self, skews_s: NDArray[np.float64], cut: int) -> float:
        """The lower quartile, unless a stall holds that far above where the skew will settle."""
        quartile_s, floor_s = quantile(skews_s, 0.25), self._lasting_s.item(cut)
        return quartile_s if quartile_s - floor_s < 5 * self.jitter_s + _LEAST_STALL_S else floor_s

    def _has_lasted(self, step: Step) -> bool:
        """Or else it may be a stall that the timestamps end too soon to show the end of."""
        after_s = self._skews_s[step.sample :]
        scatter_s = min(3 * max(self.jitter_s, self._wander_s), _WIDEST_SCATTER_S) + _LEAST_FALL_S
        low = np.flatnonzero(after_s <= after_s.min() + scatter_s)
        if low[0] > low[-1] / 2:  # it has not been at its floor for as long as it took to get there
            return False
        if len(after_s) < _LEAST_EVIDENCE_S * self._rate_hz or self._ends_in_backlog:
            return False
        if step.size_s > 1.25 * LONGEST_LOSS_S or len(after_s) >= CATCH_UP_S * self._rate_hz:
            return True
        return step.sample >= self._side / 2 and step.floor_rise_s > 1.25 * self.stall_s(
            step.sample, len(after_s)
        )

    def stall_s(self, cut: int, length: int) -> float:
        """The highest rise shortly before `cut` that lasted for `length` samples, and was then made up."""
        length = min(length, self._side // 2, cut)
        floors_s = _blocks(self._skews_s[max(cut - round(CATCH_UP_S * self._rate_hz), 0) : cut], length).min(
            axis=1
        )
        undone_s = floors_s - _lowest_from(floors_s)
        return float(undone_s[undone_s < LONGEST_LOSS_S].max())

    def _rough_drift(self) -> tuple[float, float]:
        """For each sample, and its error. What looks like a step is left out."""
        changes_s = np.diff(_quartiles(self._raw_skews_s, self._block))
        if len(changes_s) < 3:
            return 0.0, _UNKNOWN_DRIFT / self._rate_hz
        excess_s = changes_s - quantile(changes_s, 0.5)
        spread_s = quantile(np.abs(excess_s), 0.5) / 0.675 + _SAME_PACKET_S
        smooth = np.abs(excess_s) <= 3.5 * spread_s
        span = np.count_nonzero(smooth) * self._block
        return float(changes_s[smooth].sum()) / span, spread_s * math.sqrt(
            1 + np.count_nonzero(~smooth)
        ) / span

    def _drift_between(self, steps: list[Step]) -> tuple[float, float] | None:
        """The one slope that fits all the stretches, each at a level of its own."""
        levels_s = _quartiles(self._skews_s, self._block)
        starts = len(self._skews_s) - self._block * np.arange(len(levels_s), 0, -1)
        cuts = np.array([step.sample for step in steps])
        stretches = cuts.searchsorted(starts - self._packet)
        kept = stretches == cuts.searchsorted(starts + self._block + self._packet)
        kept &= levels_s - self._lasting_s[starts] < 6 * self.jitter_s + _LEAST_STALL_S
        stretches, counts = stretches[kept], np.bincount(stretches[kept]).clip(1)
        x, y = (
            one[kept] - (np.bincount(stretches, one[kept]) / counts)[stretches] for one in (starts, levels_s)
        )
        if np.count_nonzero(x) < 10:
            return None
        slope_s = float(x @ y / (x @ x))
        error_s = 1.5 * float(np.std(y - slope_s * x)) / math.sqrt(x @ x)
        return self.period_s - 1 / self._rate_hz + slope_s, error_s + 1e-12
