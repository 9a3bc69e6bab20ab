"""Turns a stream of scores into warnings at the rate that the user asked for.

It counts the warnings that each of many thresholds would have given in N2 and N3 so far, and uses the
lowest that keeps to the rate. A threshold that only chased the recent rate would spend as many warnings
on poor stretches as on rich ones, and be right a quarter less often. So the total so far is let drift
within a band, and is pushed back hard only at its edges, which is what keeps a nap near its rate.
"""

import math

import numpy as np

from rtspindle.detection.context import TICK_S
from rtspindle.dsp.compiling import Record, kernel, record

_PAUSE_TICKS = 12  # one warning for each chance of a spindle
_LEVELS, _LOWEST, _SPACING = 144, -6.0, 0.05  # thresholds on the logit
_PRIOR_TICKS = 20 / TICK_S  # how much evidence the typical sleeper is worth
_TYPICAL_PER_MIN, _TYPICAL_LEVEL, _TYPICAL_SLOPE = 2.5, -1.9, 3.0
_MEMORY_TICKS, _KEPT_SHARE = 2 * 3600 / TICK_S, 0.9
# The band, as shares of the warnings asked for. It is narrower below, as we miss some of N2 and N3.
_SHORTFALL, _SURPLUS = 0.1, 0.22
_NAP_TICKS = 20 * 60 / TICK_S  # until then the band keeps its width, or the first warnings would be forced

STATE = record(
    counts=("f8", _LEVELS),
    last_ticks=("i4", _LEVELS),
    counted_ticks="f8",
    surplus="f8",
    logit="f8",
    level="i8",
    now="i8",
    last_tick="i8",
)


def start(states: Record) -> None:
    levels = _LOWEST + _SPACING * np.arange(_LEVELS)
    per_min = np.minimum(_TYPICAL_PER_MIN * np.exp(_TYPICAL_SLOPE * (_TYPICAL_LEVEL - levels)), 50)
    states["counts"] = per_min * _PRIOR_TICKS * TICK_S / 60
    states["counted_ticks"] = _PRIOR_TICKS
    states["now"] = _PAUSE_TICKS


@kernel
def _count(state: Record, passed: int) -> None:
    state.counted_ticks += 1
    for level in range(passed):
        due = state.now - state.last_ticks[level] >= _PAUSE_TICKS
        state.counts[level] += due
        state.last_ticks[level] = state.now if due else state.last_ticks[level]
    if state.counted_ticks > _MEMORY_TICKS:
        state.counted_ticks *= _KEPT_SHARE
        for level in range(_LEVELS):
            state.counts[level] *= _KEPT_SHARE


@kernel
def _move_threshold(state: Record, per_tick: float) -> None:
    edge = (_SURPLUS if state.surplus > 0 else _SHORTFALL) * per_tick * max(state.counted_ticks, _NAP_TICKS)
    drift = min(max(state.surplus / edge, -3.0), 3.0)
    allowed = per_tick * state.counted_ticks * math.exp(-drift * drift * drift)
    while state.level > 0 and state.counts[state.level - 1] <= allowed:
        state.level -= 1
    while state.level < _LEVELS - 1 and state.counts[state.level] > allowed:
        state.level += 1


@kernel
def tick(state: Record, logit: float, per_tick: float, nrem: bool, barred: bool) -> bool:
    """True where a warning is due."""
    state.now += 1
    _move_threshold(state, per_tick)
    # A score that still climbs has a better moment ahead, or is a spindle that has already begun.
    is_climbing, state.logit = logit > state.logit, logit
    passed = 0 if barred or is_climbing else int(min(max((logit - _LOWEST) / _SPACING + 1, 0.0), _LEVELS))
    due = passed > state.level and state.now - state.last_tick >= _PAUSE_TICKS
    if due:
        state.last_tick = state.now
    if nrem:
        state.surplus += due - per_tick
        _count(state, passed)
    return due
