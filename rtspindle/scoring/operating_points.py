"""Choosing the three onset thresholds from marked spindles."""

from collections.abc import Sequence

import numpy as np

from rtspindle.detection.sweep import onset_steps
from rtspindle.intervals import Span
from rtspindle.scoring.hits import OnsetScore, score_onsets

THRESHOLDS = np.arange(10, 98) / 100
_SMOOTHING = 11  # thresholds; one lucky spindle must not decide
FAST_F1_SHARE = 0.88
PRECISE_PRECISION = 0.83


def score_thresholds(
    times_s: np.ndarray, scores: np.ndarray, marks: np.ndarray, span: Span | None
) -> list[OnsetScore]:
    """One recording's score at each of THRESHOLDS."""
    return [score_onsets(times_s[onset_steps(scores, "network", each)], marks, span) for each in THRESHOLDS]


def pool(recordings: Sequence[Sequence[OnsetScore]]) -> list[OnsetScore]:
    return [sum(scores, OnsetScore()) for scores in zip(*recordings, strict=True)]


def _smooth(values: list[float]) -> np.ndarray:
    return np.convolve(np.pad(values, _SMOOTHING // 2, "edge"), np.full(_SMOOTHING, 1 / _SMOOTHING), "valid")


def choose_thresholds(scores: Sequence[OnsetScore]) -> np.ndarray:
    """Fast is the lowest with most of the best F1, balanced the best, precise the lowest precise enough."""
    f1 = _smooth([score.f1 for score in scores])
    precision = _smooth([score.precision for score in scores])
    balanced = int(f1.argmax())
    fast = int(np.argmax(f1 >= FAST_F1_SHARE * f1[balanced]))
    precise = int(np.argmax(precision >= min(PRECISE_PRECISION, precision.max())))
    return THRESHOLDS[[fast, balanced, max(precise, balanced)]]
