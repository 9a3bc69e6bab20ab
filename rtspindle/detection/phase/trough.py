"""Ngo's rule (2013): a trough of the 0.25-4 Hz signal beyond a threshold, then a wait for the peak."""

import math

import numpy as np

from rtspindle.detection.quality import HIGH_PASS_HZ
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.filters import butterworth, pair_step
from rtspindle.dsp.resampler import RATE_HZ

BAND_HZ = (0.25, 4.0)
_TYPICAL_WAIT_S, _TYPICAL_WAVES, _REMEMBERED_WAVES = 0.5, 5.0, 200.0  # and how much evidence that is worth
_LONGEST_WAIT_S = 1.0
# The first section moves the front end's high-pass up to the band's edge.
_ZERO, _POLE = np.exp(-2 * np.pi * np.array([HIGH_PASS_HZ, BAND_HZ[0]]) / RATE_HZ)
_SECTIONS = np.array([[1, -_ZERO, 0, -_POLE, 0], *butterworth("lowpass", 2, BAND_HZ[1], RATE_HZ)])

DESIGN = record(threshold_uv="f8", wait_s="f8", learns="?")
STATE = record(
    memory=("f8", (2, 2)),
    filtered_uv="f8",  # as the channel is wired
    newest="f8",  # the same, positive up
    depth_uv="f8",
    longer_s="f8",  # than the typical wait, this sleeper's
    waves="f8",
    since_s="f8",  # the last trough that counted
    highest="f8",  # since then
    highest_s="f8",
    is_timing="?",
    is_armed="?",  # the signal has been positive since then
)


def fill(design: Record, threshold_uv: float, wait_s: float | None) -> None:
    design["threshold_uv"], design["learns"] = threshold_uv, wait_s is None
    design["wait_s"] = wait_s or _TYPICAL_WAIT_S


@kernel
def _learn_wait(state: Record) -> None:
    """From a trough to the top of the positive half-wave after it."""
    if state.newest > state.highest:
        state.highest, state.highest_s = state.newest, state.since_s
    elif state.highest > 0 > state.newest or state.since_s > 2 * _LONGEST_WAIT_S:
        state.is_timing = False
        if state.highest > 0 and state.highest_s <= _LONGEST_WAIT_S:
            state.waves = min(state.waves + 1, _REMEMBERED_WAVES)
            state.longer_s += (state.highest_s - _TYPICAL_WAIT_S - state.longer_s) / (
                state.waves + _TYPICAL_WAVES
            )


@kernel
def filter_band(state: Record, sample: float) -> None:
    state.filtered_uv = pair_step(_SECTIONS, state.memory, 0, sample)


@kernel
def watch(design: Record, state: Record, sign: float, trusted: bool) -> float:
    """Where the newest sample shows a trough, the seconds from it until the peak; otherwise NaN."""
    before, state.newest = state.newest, sign * state.filtered_uv
    state.since_s += 1 / RATE_HZ
    state.is_timing &= trusted
    if state.is_timing:
        _learn_wait(state)
    state.is_armed |= state.newest > 0
    if not (state.is_armed and before < min(design.threshold_uv, state.newest)):
        return math.nan
    state.is_armed, state.is_timing, state.since_s, state.highest = False, design.learns, 1 / RATE_HZ, before
    state.depth_uv = -before
    return design.wait_s + state.longer_s - state.since_s if trusted else math.nan
