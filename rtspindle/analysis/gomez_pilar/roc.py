"""How well one number tells two classes apart: ROC statistics by the .632 bootstrap (section 2.4)."""

from typing import NamedTuple

import numpy as np

REPLICATES = 1000
STATISTICS = ("auc", "sensitivity", "specificity", "accuracy")
_LEFT_OUT_WEIGHT = 0.632


class _Counts(NamedTuple):
    """How many cases of each class have each distinct value, in rising order of value."""

    negative: np.ndarray
    positive: np.ndarray

    def reversed(self) -> "_Counts":
        return _Counts(self.negative[::-1], self.positive[::-1])

    def area(self) -> float:
        below = self.negative.cumsum() - self.negative / 2
        return float(self.positive @ below / (self.positive.sum() * self.negative.sum()))

    def best_cut(self) -> int:
        """The first value called positive, at the point of the curve closest to perfect."""
        missed = (self.positive.cumsum() - self.positive) / self.positive.sum()
        false = 1 - (self.negative.cumsum() - self.negative) / self.negative.sum()
        drawn = self.positive + self.negative > 0
        return int(np.where(drawn, missed**2 + false**2, np.inf).argmin())

    def statistics(self, cut: int) -> np.ndarray:
        hits, rejections = self.positive[cut:].sum(), self.negative[:cut].sum()
        positives, negatives = self.positive.sum(), self.negative.sum()
        accuracy = (hits + rejections) / (positives + negatives)
        return np.array([self.area(), hits / positives, rejections / negatives, accuracy])


def area_under_curve(values: np.ndarray, is_positive: np.ndarray) -> float:
    distinct, ranks = np.unique(values, return_inverse=True)
    return _count(ranks, is_positive, np.ones(len(values)), len(distinct)).area()


def bootstrap_roc(values: np.ndarray, is_positive: np.ndarray) -> dict[str, float | str]:
    """Each statistic's median and quartiles. Direction and threshold come from the drawn cases alone."""
    known = np.isfinite(values)
    distinct, ranks = np.unique(values[known], return_inverse=True)
    is_positive = is_positive[known]
    if min(is_positive.sum(), (~is_positive).sum()) < 3:
        return {}
    generator = np.random.default_rng(0)
    replicates: list[list[float]] = []
    while len(replicates) < REPLICATES:
        draws = np.bincount(generator.integers(len(ranks), size=len(ranks)), minlength=len(ranks))
        drawn, left_out = (_count(ranks, is_positive, n, len(distinct)) for n in (draws, draws == 0))
        if all(counts.any() for counts in (*drawn, *left_out)):
            replicates.append(_replicate(drawn, left_out, distinct))
    lower, median, upper = np.percentile(replicates, [25, 50, 75], axis=0)
    row: dict[str, float | str] = {"direction": "higher" if median[-1] >= 0.5 else "lower"}
    row["threshold"] = median[-2]
    for index, name in enumerate(STATISTICS):
        row |= {name: median[index], f"{name}_q1": lower[index], f"{name}_q3": upper[index]}
    return row


def _replicate(drawn: _Counts, left_out: _Counts, distinct: np.ndarray) -> list[float]:
    rising = drawn.area() >= 0.5
    if not rising:
        drawn, left_out, distinct = drawn.reversed(), left_out.reversed(), distinct[::-1]
    cut = drawn.best_cut()
    blended = _LEFT_OUT_WEIGHT * left_out.statistics(cut) + (1 - _LEFT_OUT_WEIGHT) * drawn.statistics(cut)
    return [*blended, distinct[cut], float(rising)]


def _count(ranks: np.ndarray, is_positive: np.ndarray, weights: np.ndarray, distinct: int) -> _Counts:
    return _Counts(*np.bincount(ranks + distinct * is_positive, weights, 2 * distinct).reshape(2, -1))
