"""Score onsets and warnings against reference spindles. docs/validation.md states the rules."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.events import WARNING_LEAD_S
from rtspindle.intervals import Span, contains, intersect, merge, total_s

EARLY_S = 0.1  # a marked start is no more exact than this


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


@dataclass(frozen=True)
class OnsetScore:
    """Counts that pool with `+`. A ratio over nothing is 0, and the median of no delays is NaN."""

    triggers: int = 0
    spindles: int = 0
    delays: tuple[float, ...] = ()

    def __add__(self, other: "OnsetScore") -> "OnsetScore":
        return OnsetScore(
            self.triggers + other.triggers, self.spindles + other.spindles, self.delays + other.delays
        )

    @property
    def hits(self) -> int:
        return len(self.delays)

    @property
    def precision(self) -> float:
        return _ratio(self.hits, self.triggers)

    @property
    def recall(self) -> float:
        return _ratio(self.hits, self.spindles)

    @property
    def f1(self) -> float:
        return _ratio(2 * self.hits, self.triggers + self.spindles)

    @property
    def median_delay_s(self) -> float:
        return float(np.median(self.delays)) if self.delays else math.nan


@dataclass(frozen=True)
class WarningScore:
    """Counts within N2 and N3 that pool with `+`. Chance stays each recording's own."""

    warnings: int = 0
    right: int = 0
    right_by_chance: float = 0.0
    nrem_s: float = 0.0

    def __add__(self, other: "WarningScore") -> "WarningScore":
        return WarningScore(
            self.warnings + other.warnings,
            self.right + other.right,
            self.right_by_chance + other.right_by_chance,
            self.nrem_s + other.nrem_s,
        )

    @property
    def precision(self) -> float:
        return _ratio(self.right, self.warnings)

    @property
    def chance(self) -> float:
        return _ratio(self.right_by_chance, self.warnings)

    @property
    def lift(self) -> float:
        return _ratio(self.right, self.right_by_chance)

    @property
    def per_min(self) -> float:
        return _ratio(60 * self.warnings, self.nrem_s)


class Matching(NamedTuple):
    """Sorted triggers, merged spindles, and for each trigger the index of the spindle it hit, or -1."""

    times: np.ndarray
    spindles: np.ndarray
    hit_index: np.ndarray

    @property
    def hit_times(self) -> np.ndarray:
        return self.times[self.hit_index >= 0]

    @property
    def false_times(self) -> np.ndarray:
        return self.times[self.hit_index < 0]

    @property
    def found(self) -> np.ndarray:
        return self.spindles[self.hit_index[self.hit_index >= 0]]

    @property
    def missed(self) -> np.ndarray:
        return np.delete(self.spindles, self.hit_index[self.hit_index >= 0], axis=0)

    @property
    def delays(self) -> np.ndarray:
        return self.hit_times - self.found[:, 0]

    def score(self, within: ArrayLike | None = None) -> OnsetScore:
        """The score of a part of the night. A hit belongs where its spindle starts, so parts add up."""
        if within is None:
            return OnsetScore(len(self.times), len(self.spindles), tuple(self.delays.tolist()))
        delays = self.delays[contains(within, self.found[:, 0])]
        false = int(contains(within, self.false_times).sum())
        spindles = int(contains(within, self.spindles[:, 0]).sum())
        return OnsetScore(len(delays) + false, spindles, tuple(delays.tolist()))


def match_onsets(times: ArrayLike, intervals: ArrayLike, span: Span | None = None) -> Matching:
    """Give each spindle to the first trigger from just before its start to its end.

    With a span (start, end), only the triggers and the spindles that start in it take part.
    """
    triggers, spindles = np.sort(np.asarray(times, dtype=float)), merge(intervals)
    if span is not None:
        triggers, spindles = triggers[contains(span, triggers)], spindles[contains(span, spindles[:, 0])]
    not_over = np.searchsorted(spindles[:, 1], triggers, side="left").tolist()
    begun = np.searchsorted(spindles[:, 0] - EARLY_S, triggers, side="right").tolist()
    hit_index = np.full(len(triggers), -1)
    first_free = 0
    for trigger, (low, high) in enumerate(zip(not_over, begun, strict=True)):
        candidate = max(low, first_free)
        if candidate < high:
            hit_index[trigger] = candidate
            first_free = candidate + 1
    return Matching(triggers, spindles, hit_index)


def score_onsets(times: ArrayLike, intervals: ArrayLike, span: Span | None = None) -> OnsetScore:
    return match_onsets(times, intervals, span).score()


def match_warnings(times: ArrayLike, intervals: ArrayLike, nrem: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The times of the warnings given in `nrem`, and of those that were first to foretell a spindle."""
    warnings = np.sort(np.asarray(times, dtype=float))
    warnings = warnings[contains(nrem, warnings)]
    opens, closes = _warning_windows(intervals).T
    first = warnings.searchsorted(np.asarray(opens))
    return warnings, warnings[first[np.searchsorted(warnings, closes, side="right") > first]]


def _warning_windows(intervals: ArrayLike) -> np.ndarray:
    return merge(merge(intervals)[:, :1] - WARNING_LEAD_S[::-1])


def score_warnings(times: ArrayLike, intervals: ArrayLike, nrem: ArrayLike) -> WarningScore:
    """Score the warnings given in `nrem`, which must already be cut to the scored span."""
    warnings, right = match_warnings(times, intervals, nrem)
    nrem_s = total_s(nrem)
    chance = _ratio(total_s(intersect(_warning_windows(intervals), nrem)), nrem_s)
    return WarningScore(len(warnings), len(right), chance * len(warnings), nrem_s)
