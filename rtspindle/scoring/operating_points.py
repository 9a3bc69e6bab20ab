"""Choosing the three onset thresholds from marked spindles."""

from collections.abc import Sequence

import numpy as np

from rtspindle.detection.sweep import onset_steps
from rtspindle.intervals import Span
from rtspindle.scoring.hits import OnsetScore, score_onsets

THRESHOLDS = np.arange(10, 98) / 100
_SMOOTHING = 11  # thresholds; one lucky spindle must not decide
BALANCED_F1_SHARE = 0.99  # the top is flat, and a lower threshold is quicker
FAST_F1_SHARE = 0.85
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
    """Each is the lowest that is good enough: fast and balanced by their F1, precise by its precision."""
    f1 = _smooth([score.f1 for score in scores])
    precision = _smooth([score.precision for score in scores])
    balanced = int(np.argmax(f1 >= BALANCED_F1_SHARE * f1.max()))
    fast = int(np.argmax(f1 >= FAST_F1_SHARE * f1.max()))
    precise = int(np.argmax(precision >= min(PRECISE_PRECISION, precision.max())))
    return THRESHOLDS[[fast, balanced, max(precise, balanced)]]
