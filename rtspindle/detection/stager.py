"""The probability of each sleep stage, once a second, from the last few minutes.

A second is described by each band's level, peak, trough and prominence, and by the onset network's view
of it. Levels count only against their own past, so gain and polarity change nothing. Each of a few small
networks turns the description into features, averages those over five spans of the past, and judges the
averages. Their logits are averaged in turn, since so few sleepers leave any one of them to chance.
"""

import math

import numpy as np

from rtspindle.detection.network import WIDTH, dense
from rtspindle.dsp import envelopes
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, maximum, minimum, spread, store
from rtspindle.dsp.resampler import STEP_HZ

STAGES = ("W", "N1", "N2", "N3", "R")
WAKE, N1, N2, N3, REM = range(len(STAGES))
MEMBERS = 4

# Where each part of a second starts: four rows of log amplitudes, and two onset probabilities.
MEAN, HIGHEST, PROMINENCE, LOWEST = range(0, 4 * LANES, LANES)
HIGHEST_ONSET, MEAN_ONSET = 4 * LANES, 4 * LANES + 1
SECOND = 5 * LANES
# The inputs are those rows against the level, each band's rise, and in its last two lanes the onsets.
RISE, INPUTS = 4 * LANES, 5 * LANES
LEVEL_S, RISE_S = 300.0, 60.0  # what the level and the rise are measured against
SPANS_S = np.array([1.5, 4.0, 12.0, 45.0, 150.0])
_MEMORIES_S = np.r_[SPANS_S, LEVEL_S, RISE_S]
_SPANS = len(SPANS_S)
_AVERAGES = _SPANS * WIDTH
_PROMINENCE_WEIGHT = 0.06  # a third of a second, the shortest spindle
_TROUGH_WEIGHT = 0.12  # smooths over the nulls of an envelope
RECENT = 16  # seconds kept, for training to read

# A matrix holds one row for each input, then the bias.
WEIGHTS = record(
    first=("f4", (MEMBERS, INPUTS + 1, WIDTH)),
    second=("f4", (MEMBERS, _AVERAGES + 1, WIDTH)),
    last=("f4", (MEMBERS, WIDTH + 1, WIDTH)),
)
STATE = record(
    gathered=("f4", SECOND),
    prominence=("f4", LANES),
    smoothed=("f4", LANES),
    usual=("f4", LANES),
    inputs=("f4", INPUTS),
    hidden=("f4", WIDTH),
    logits=("f4", LANES),
    averages=("f4", (MEMBERS, _AVERAGES)),
    recent=("f4", (RECENT, SECOND)),
    totals=("f8", len(_MEMORIES_S)),  # the weight of the seconds in each mean, so that it starts unbiased
    probabilities=("f8", len(STAGES)),
    level="f8",
    highest_onset="f8",  # in the last whole second
    steps="i8",
    seconds="i8",
    members_due="i8",
)


@kernel
def forget(state: Record) -> None:
    state.steps = state.members_due = 0
    for memory in range(len(_MEMORIES_S)):
        state.totals[memory] = 0.0


@kernel
def _gather(state: Record, log_amplitudes: Record, onset_probability: float) -> None:
    amplitudes, gathered = load(log_amplitudes, 0), state.gathered
    prominence, smoothed = load(state.prominence, 0), load(state.smoothed, 0)
    above_wide = amplitudes - log_amplitudes[envelopes.WIDE]
    if state.steps == 0 and state.totals[0] == 0:
        prominence, smoothed = above_wide, amplitudes
    prominence = prominence + (above_wide - prominence) * _PROMINENCE_WEIGHT
    smoothed = smoothed + (amplitudes - smoothed) * _TROUGH_WEIGHT
    store(state.prominence, 0, prominence)
    store(state.smoothed, 0, smoothed)
    if state.steps == 0:
        store(gathered, MEAN, spread(0.0))
        store(gathered, HIGHEST, amplitudes)
        store(gathered, PROMINENCE, prominence)
        store(gathered, LOWEST, smoothed)
        gathered[HIGHEST_ONSET] = gathered[MEAN_ONSET] = 0.0
    store(gathered, MEAN, load(gathered, MEAN) + amplitudes * (1 / STEP_HZ))
    store(gathered, HIGHEST, maximum(load(gathered, HIGHEST), amplitudes))
    store(gathered, PROMINENCE, maximum(load(gathered, PROMINENCE), prominence))
    store(gathered, LOWEST, minimum(load(gathered, LOWEST), smoothed))
    gathered[HIGHEST_ONSET] = max(gathered[HIGHEST_ONSET], onset_probability)
    gathered[MEAN_ONSET] += onset_probability * (1 / STEP_HZ)
    state.steps += 1


@kernel
def _close_second(state: Record) -> None:
    gathered, inputs = state.gathered, state.inputs
    for offset in range(0, SECOND, LANES):
        store(state.recent, state.seconds % RECENT * SECOND + offset, load(gathered, offset))
    state.steps, state.seconds, state.members_due = 0, state.seconds + 1, MEMBERS
    for memory in range(len(_MEMORIES_S)):
        state.totals[memory] += 1 - state.totals[memory] / _MEMORIES_S[memory]
    mean, usual = load(gathered, MEAN), load(state.usual, 0)
    state.level += (envelopes.middle_level(gathered) - state.level) / state.totals[_SPANS]
    usual = usual + (mean - usual) / state.totals[_SPANS + 1]
    store(state.usual, 0, usual)
    store(inputs, MEAN, mean - state.level)
    store(inputs, HIGHEST, load(gathered, HIGHEST) - mean)
    store(inputs, PROMINENCE, load(gathered, PROMINENCE) - mean + gathered[envelopes.WIDE])
    store(inputs, LOWEST, load(gathered, LOWEST) - mean)
    store(inputs, RISE, mean - usual)
    inputs[INPUTS - 2], inputs[INPUTS - 1] = (
        math.sqrt(gathered[HIGHEST_ONSET]),
        math.sqrt(gathered[MEAN_ONSET]),
    )
    state.highest_onset = gathered[HIGHEST_ONSET]
    store(state.logits, 0, spread(0.0))


@kernel
def _consult(weights: Record, state: Record, member: int) -> None:
    averages = state.averages[member]
    low, high = dense(weights.first[member], 0, state.inputs, INPUTS, 1e-9)  # never a denormal average
    for span in range(_SPANS):
        at, weight = span * WIDTH, 1 / state.totals[span]
        store(averages, at, load(averages, at) * (1 - weight) + low * weight)
        store(averages, at + LANES, load(averages, at + LANES) * (1 - weight) + high * weight)
    low, high = dense(weights.second[member], 0, averages, _AVERAGES, 0.0)
    store(state.hidden, 0, low)
    store(state.hidden, LANES, high)
    logits, _ = dense(weights.last[member], 0, state.hidden, WIDTH, -math.inf)
    store(state.logits, 0, load(state.logits, 0) + logits * (1 / MEMBERS))


@kernel
def step(weights: Record, state: Record, log_amplitudes: Record, onset_probability: float) -> bool:
    """Take in one step of good signal. True where `probabilities` are new."""
    _gather(state, log_amplitudes, onset_probability)
    if state.steps == STEP_HZ:
        _close_second(state)
    if state.members_due == 0:
        return False
    # One network a step, so that with many channels no step is much slower than the others.
    state.members_due -= 1
    _consult(weights, state, state.members_due)
    if state.members_due:
        return False
    total = 0.0
    for stage in range(len(STAGES)):
        state.probabilities[stage] = math.exp(min(max(state.logits[stage], -30.0), 30.0))
        total += state.probabilities[stage]
    for stage in range(len(STAGES)):
        state.probabilities[stage] /= total
    return True
