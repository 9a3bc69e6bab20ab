"""What the warning model knows of the past: when spindles came, and how four bands have waxed and waned."""

import math

import numpy as np

from rtspindle.dsp import envelopes
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.resampler import STEP_HZ

TICK_STEPS = 5
TICK_S = TICK_STEPS / STEP_HZ

# Terms 0-11 are the onset probability in these spans of the past, so a near miss counts as history too.
_SPAN_EDGES = np.round(np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12]) / TICK_S).astype(np.int64)
SPANS = len(_SPAN_EDGES) - 1
_MASK = 127
# The rest are each band's mean over these times, less its mean over the last of them.
_MEAN_WEIGHTS = TICK_S / np.array([0.3, 1, 4, 15, 50, 300])
_SCALES = len(_MEAN_WEIGHTS) - 1
_BANDS = 4  # the slow oscillation, alpha, sigma and beta
TERMS = SPANS + _BANDS * _SCALES

STATE = record(
    totals=("f8", _MASK + 1),
    gathered=("f8", _BANDS),
    means=("f8", (_BANDS, _SCALES + 1)),
    total="f8",
    ticks="i8",
    usable_ticks="i8",
)


@kernel
def gather(state: Record, inputs: Record, probability: float) -> None:
    """Take in one step."""
    state.total += probability
    state.gathered[0] += inputs[envelopes.SLOW]
    state.gathered[1] += inputs[envelopes.ALPHA]
    state.gathered[2] += inputs[envelopes.SIGMA]
    state.gathered[3] += (
        inputs[envelopes.LOW_BETA] + inputs[envelopes.BETA] + inputs[envelopes.HIGH_BETA]
    ) / 3


@kernel
def tick(state: Record, terms: Record, usable: bool) -> None:
    """Fill `terms`, every TICK_STEPS steps."""
    state.ticks += 1
    state.totals[state.ticks & _MASK] = state.total
    for span in range(SPANS):
        near, far = _SPAN_EDGES[span], _SPAN_EDGES[span + 1]
        within = state.totals[(state.ticks - near) & _MASK] - state.totals[(state.ticks - far) & _MASK]
        terms[span] = math.sqrt(within / ((far - near) * TICK_STEPS))
    state.usable_ticks += usable
    first = 1 / max(state.usable_ticks, 1)
    for band in range(_BANDS):
        level, state.gathered[band] = state.gathered[band] / TICK_STEPS, 0.0
        if usable:
            for scale in range(_SCALES + 1):
                state.means[band, scale] += (level - state.means[band, scale]) * max(
                    first, _MEAN_WEIGHTS[scale]
                )
        for scale in range(_SCALES):
            terms[SPANS + band * _SCALES + scale] = state.means[band, scale] - state.means[band, _SCALES]
