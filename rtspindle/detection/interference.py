"""Which of heartbeat, muscle and mains is now strong enough to tell the operator of."""

import math

from rtspindle.dsp import envelopes
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.resampler import STEP_HZ

NAMES = ("heartbeat", "muscle", "mains")
# The names for each value of `named`, which has a bit for each.
NAMED = [tuple(name for bit, name in enumerate(NAMES) if bits >> bit & 1) for bits in range(2 ** len(NAMES))]
TICK_STEPS = 10

# Against the mean log amplitude at 5 to 15 Hz. Weaker ones cost no detections that DREAMS can show.
_HEARTBEAT_HEIGHT = 2.0  # about 25 µV
_MUSCLE_LEVEL = -1.02  # at 23 and 28 Hz, where clean sleep has -1.2 to -1.6
_MUSCLE_SLOPE = -0.38  # from 19 to 28 Hz; the brain's own beta, in REM or wake, falls faster
_MAINS_UV = 20.0
_LEVEL_WEIGHT, _SHARE_WEIGHT = TICK_STEPS / (2 * STEP_HZ), TICK_STEPS / (20 * STEP_HZ)
_NAMED_ABOVE, _DROPPED_BELOW = 0.75, 0.2  # the share of the last 20 s or so in which it was strong

STATE = record(shares=("f8", len(NAMES)), eeg="f8", low_beta="f8", beta="f8", high_beta="f8", named="i8")


@kernel
def _note(state: Record, bit: int, strong: bool) -> None:
    state.shares[bit] += (strong + 1e-9 - state.shares[bit]) * _SHARE_WEIGHT
    if state.shares[bit] > _NAMED_ABOVE:
        state.named |= 1 << bit
    elif state.shares[bit] < _DROPPED_BELOW:
        state.named &= ~(1 << bit)


@kernel
def tick(state: Record, log_amplitudes: Record, beats: Record, mains_power: float, learning: bool) -> None:
    if learning:
        state.eeg += (envelopes.middle_level(log_amplitudes) - state.eeg) * _LEVEL_WEIGHT
        state.low_beta += (log_amplitudes[envelopes.LOW_BETA] - state.low_beta) * _LEVEL_WEIGHT
        state.beta += (log_amplitudes[envelopes.BETA] - state.beta) * _LEVEL_WEIGHT
        state.high_beta += (log_amplitudes[envelopes.HIGH_BETA] - state.high_beta) * _LEVEL_WEIGHT
    height = beats.followers[beats.leader].usual_height
    _note(state, 0, learning and beats.found and height > math.exp(state.eeg + _HEARTBEAT_HEIGHT))
    # Muscle is broad, and a narrow line in one of the two bands is not it.
    raised = min(state.beta, state.high_beta) - state.eeg > _MUSCLE_LEVEL
    _note(state, 1, learning and raised and state.high_beta - state.low_beta > _MUSCLE_SLOPE)
    _note(state, 2, 2 * mains_power > _MAINS_UV**2)
