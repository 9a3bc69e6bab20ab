"""Sets of time intervals, as n x 2 arrays of start and end in seconds."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.errors import InputError
from rtspindle.text import printable

Span = tuple[float, float]


def parse_span(text: str, called: str = "--span") -> Span:
    """FROM-TO in seconds. Either may be left out."""
    match = re.fullmatch(r"(\d+(?:\.\d*)?)? ?[-–:,] ?(\d+(?:\.\d*)?)?", text.strip())
    span = (float(match[1] or 0), float(match[2] or math.inf)) if match else (0.0, 0.0)
    if span[0] >= span[1]:
        raise InputError(
            f'{called} cannot be "{printable(text)}". Give a start and a later end in seconds, as in 0-1000.'
        )
    return span


def merge(intervals: ArrayLike) -> np.ndarray:
    """The union, sorted. Intervals that overlap or touch become one."""
    pairs = np.asarray(intervals, dtype=float).reshape(-1, 2)
    if not len(pairs):
        return pairs
    starts, ends = pairs[np.argsort(pairs[:, 0], kind="stable")].T
    reach = np.maximum.accumulate(ends)
    opens = np.r_[True, starts[1:] > reach[:-1]]
    return np.column_stack([starts[opens], reach[np.r_[opens[1:], True]]])


def intersect(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """The time that lies in both sets."""
    ours, theirs = merge(first), merge(second)
    lows = np.searchsorted(theirs[:, 1], ours[:, 0], side="right")
    highs = np.searchsorted(theirs[:, 0], ours[:, 1], side="left")
    pieces = [
        (max(start, other_start), min(end, other_end))
        for (start, end), low, high in zip(ours, lows, highs, strict=True)
        for other_start, other_end in theirs[low:high]
    ]
    return np.array(pieces, dtype=float).reshape(-1, 2)


def subtract(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """The time in the first set that is not in the second."""
    return intersect(first, np.r_[-np.inf, merge(second).ravel(), np.inf])


def total_s(intervals: ArrayLike) -> float:
    return float(np.diff(merge(intervals)).sum())


def contains(intervals: ArrayLike, times: ArrayLike) -> np.ndarray:
    """For each time, whether start <= time < end for some interval."""
    return np.searchsorted(merge(intervals).ravel(), np.asarray(times, dtype=float), side="right") % 2 == 1


def runs(flags: np.ndarray) -> np.ndarray:
    """The index ranges, end excluded, over which `flags` is true."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
