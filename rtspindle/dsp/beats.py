"""Finds heartbeat spikes in one channel a quarter of a second after each, and learns their shape and pace.

A spike can point either way, or both. So one follower looks at the upward peaks, and one at the downward.
"""

import math

import numpy as np

from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, store
from rtspindle.dsp.resampler import RATE_HZ

# Times are in internal samples. A shape is LANES long, and is kept at each of PHASES fractions of a sample.
PHASES, PEAK_AT = 4, 6
_WAIT = 25  # for a higher peak; also how far to either side the background is measured
_SHORTEST, _LONGEST = 0.33 * RATE_HZ, 1.7 * RATE_HZ  # between beats: 180 to 35 a minute
_KEPT = 128
_MASK = _KEPT - 1
# The rest were chosen on recordings with real spikes, and on simulated ones.
_PROMINENT, _UNMISTAKABLE = 2.8, 6.0  # a peak's height over the RMS around it
_HEIGHT_RANGE = (0.55, 2.0)  # of the usual height
_ON_TIME = 0.15  # of the period
_EVIDENCE_WEIGHT, _SHAPE_BEATS = 0.1, 40
_FOUND_ABOVE, _LOST_BELOW, _BETTER = 0.5, 0.25, 1.25
_TAPER = np.r_[0.25, 0.75, np.ones(LANES - 5), 0.85, 0.5, 0.15].astype(np.float32)
_RAMP = ((np.arange(LANES) + 0.5) / LANES).astype(np.float32)

_FOLLOWER = record(
    shape=("f4", PHASES * LANES),
    shape_beats="f8",
    candidate_height="f8",
    candidate_at="i8",
    recent_highest="f8",
    usual_height="f8",
    last_at="f8",
    last_interval="f8",
    period="f8",
    jitter="f8",  # the mean difference of an interval from the period
    evidence="f8",  # the recent share of peaks that came like heartbeats
)
STATE = record(
    samples=("f4", 2 * _KEPT),  # written twice, so that any stretch can be loaded in one piece
    sharpness=("f4", _KEPT),
    followers=(_FOLLOWER, 2),
    count="i8",
    leader="i8",
    found="?",
)


@kernel
def _add_to_shape(state: Record, follower: Record, at: float) -> None:
    follower.shape_beats = min(follower.shape_beats + 1, _SHAPE_BEATS)
    for phase in range(PHASES):
        start = at - PEAK_AT + phase / PHASES
        first, t = (int(start) - 1) & _MASK, start - int(start)
        # Cubic interpolation, less the line through both ends: the slow wave that the spike rides on.
        cut = (
            load(state.samples, first) * (t * (t * (1 - 0.5 * t) - 0.5))
            + load(state.samples, first + 1) * (t * t * (1.5 * t - 2.5) + 1)
            + load(state.samples, first + 2) * (t * (t * (2 - 1.5 * t) + 0.5))
            + load(state.samples, first + 3) * (t * t * (0.5 * t - 0.5))
        )
        before = (state.samples[first] + state.samples[first + 1]) / 2
        after = (state.samples[first + LANES] + state.samples[first + LANES + 1]) / 2
        cut = (cut - before - load(_RAMP, 0) * (after - before)) * load(_TAPER, 0)
        shape = load(follower.shape, phase * LANES)
        store(follower.shape, phase * LANES, shape + (cut - shape) * (1 / follower.shape_beats))


@kernel
def _prominence(state: Record, peak: int) -> float:
    squares = 1e-9
    for away in range(PEAK_AT, _WAIT):
        squares += state.sharpness[(peak - away) & _MASK] ** 2 + state.sharpness[(peak + away) & _MASK] ** 2
    return abs(state.sharpness[peak & _MASK]) / math.sqrt(squares / (2 * (_WAIT - PEAK_AT)))


@kernel
def _weigh(state: Record, follower: Record) -> bool:
    """Decide on the candidate. True where it was taken for a beat."""
    height, peak = follower.candidate_height, follower.candidate_at
    follower.recent_highest = max(follower.recent_highest, height)
    if height < _HEIGHT_RANGE[0] * follower.usual_height:
        return False
    prominence = _prominence(state, peak)
    if prominence < _PROMINENT:
        return False
    before, top = state.sharpness[(peak - 1) & _MASK], state.sharpness[peak & _MASK]
    after = state.sharpness[(peak + 1) & _MASK]
    at = peak + (
        min(max(0.5 * (before - after) / (before - 2 * top + after), -0.5), 0.5) if after != top else 0.5
    )
    interval, follower.last_at = at - follower.last_at, at
    possible = _SHORTEST < interval < _LONGEST
    if possible and abs(interval - follower.last_interval) < _ON_TIME * interval:
        follower.period += (interval - follower.period) * (0.3 if follower.evidence > _LOST_BELOW else 1.0)
    follower.last_interval = interval
    # A beat that a spindle hid leaves twice the interval.
    error = min(abs(interval - follower.period), abs(interval - 2 * follower.period))
    follower.jitter += (min(error, follower.period / 2) - follower.jitter) * _EVIDENCE_WEIGHT
    is_beat = error < _ON_TIME * follower.period or (possible and prominence > _UNMISTAKABLE)
    follower.evidence += (is_beat - follower.evidence) * _EVIDENCE_WEIGHT
    if is_beat and height < _HEIGHT_RANGE[1] * follower.usual_height:
        _add_to_shape(state, follower, at)
    return True


@kernel
def _take_stock(state: Record, follower: Record) -> None:
    """Once in each longest interval, which must have had a beat."""
    if state.count <= 3 * _LONGEST or follower.usual_height < 1e-3:
        follower.usual_height = follower.recent_highest
    else:
        follower.usual_height *= min(max(follower.recent_highest / follower.usual_height, 0.5), 2.0) ** 0.25
    follower.recent_highest = 0.0
    if state.count - follower.last_at > _LONGEST + _WAIT:
        follower.evidence = (follower.evidence + 1e-9) * (1 - _EVIDENCE_WEIGHT)
    if follower.evidence < _LOST_BELOW:
        follower.shape_beats = min(follower.shape_beats, 3.0)


@kernel
def _choose_leader(state: Record) -> None:
    leader, other = state.followers[state.leader], state.followers[1 - state.leader]
    if other.evidence * other.usual_height > _BETTER * leader.evidence * leader.usual_height:
        state.leader = 1 - state.leader
    state.found = state.followers[state.leader].evidence > (_LOST_BELOW if state.found else _FOUND_ABOVE)


@kernel
def push(state: Record, sample: float) -> bool:
    """Take in one internal sample. True where there is news of the leader."""
    now, samples = state.count & _MASK, state.samples
    samples[now] = samples[now + _KEPT] = sample
    # How far the sample 20 ms ago stands out from its neighbours 20 ms to either side.
    sharpness = samples[now + _KEPT - 2] - 0.5 * (sample + samples[now + _KEPT - 4])
    peak = state.count - 2
    state.sharpness[peak & _MASK] = sharpness
    state.count += 1
    leader, news = state.leader, False
    for side in range(2):
        follower, height = state.followers[side], sharpness * (1 - 2 * side)
        higher = height > follower.candidate_height
        follower.candidate_at = peak if higher else follower.candidate_at
        follower.candidate_height = max(height, follower.candidate_height)
        if peak - follower.candidate_at >= _WAIT:
            news |= _weigh(state, follower) and side == leader
            follower.candidate_height, follower.candidate_at = 0.0, peak
            _choose_leader(state)
    if state.count % int(_LONGEST) == 0:
        for side in range(2):
            _take_stock(state, state.followers[side])
    return news or state.leader != leader
