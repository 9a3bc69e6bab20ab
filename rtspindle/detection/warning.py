"""The probability that a spindle starts 0.25 to 1.25 s from now, and when to say so.

The model is additive in the logit. Its history curve, a term for each span of time since the last
onset, is then scaled to this sleeper: by how many onsets followed each span, against how many the model
expected.
"""

import math

import numpy as np

from rtspindle.detection import pacing
from rtspindle.detection.context import TERMS, TICK_S
from rtspindle.detection.features import INPUTS
from rtspindle.dsp.compiling import Record, kernel, record

HISTORY_EDGES_S = np.array([1.0, 1.75, 2.25, 2.75, 3.25, 3.75, 4.5, 5.5, 7.0, 10.0, 15.0, 30.0, 60.0])
HISTORY_BINS = len(HISTORY_EDGES_S) + 1
_LONG_AGO_TICKS = round(HISTORY_EDGES_S[-1] / TICK_S)
HISTORY_BIN_OF_TICK = np.searchsorted(HISTORY_EDGES_S, (np.arange(_LONG_AGO_TICKS + 1) + 0.5) * TICK_S)
_FIRST_LEAD_TICK, _LEAD_TICKS = 8, 10  # an onset comes about 0.5 s after its spindle's start
PRIOR_SPINDLES = 8.0  # how much evidence the shipped curve is worth, in each span
_MEMORY_SPINDLES = 1000.0

MODEL = record(
    inputs=("f8", INPUTS), context=("f8", TERMS), history=("f8", HISTORY_BINS), lead="f8", nrem="f8"
)
DESIGN = record(model=MODEL, per_tick="f8", enabled="?", adapts="?")
STATE = record(
    observed=("f8", HISTORY_BINS),
    expected=("f8", HISTORY_BINS),
    total_observed="f8",
    total_expected="f8",
    ticks_since_onset="i8",
    probability="f8",
    pacing=pacing.STATE,
)


def start(states: Record) -> None:
    states["ticks_since_onset"] = _LONG_AGO_TICKS
    pacing.start(states["pacing"])


def remember(states: Record, observed: list[float], expected: list[float]) -> None:
    """Begin with an earlier night's history curve."""
    states["observed"], states["total_observed"] = observed, sum(observed)
    states["expected"], states["total_expected"] = expected, sum(expected)


@kernel
def note_onset(state: Record, nrem: bool) -> None:
    """Credit the spans in which a warning would have been right."""
    if nrem:
        for back in range(_FIRST_LEAD_TICK, _FIRST_LEAD_TICK + _LEAD_TICKS):
            ticks = state.ticks_since_onset - back
            if ticks >= 0:
                state.observed[HISTORY_BIN_OF_TICK[min(ticks, _LONG_AGO_TICKS)]] += 1 / _LEAD_TICKS
                state.total_observed += 1 / _LEAD_TICKS
        if state.total_observed > _MEMORY_SPINDLES:
            kept = _MEMORY_SPINDLES / state.total_observed
            for span in range(HISTORY_BINS):
                state.observed[span] *= kept
                state.expected[span] *= kept
            state.total_observed *= kept
            state.total_expected *= kept
    state.ticks_since_onset = 0


@kernel
def _logit(model: Record, row: Record, span: int) -> float:
    logit = model.history[span] + model.lead * row.lead_logit + model.nrem * row.nrem_probability
    for index in range(INPUTS):
        logit += model.inputs[index] * row.inputs[index]
    for index in range(TERMS):
        logit += model.context[index] * row.context[index]
    return min(max(logit, -20.0), 20.0)


@kernel
def tick(design: Record, state: Record, row: Record, nrem: bool, barred: bool, doubt: float) -> bool:
    """Advance by TICK_S. True where a warning is due. `doubt` is taken off its logit."""
    state.ticks_since_onset += 1
    if not (design.enabled and row.usable):
        state.probability = 0.0
        return False
    span = HISTORY_BIN_OF_TICK[min(state.ticks_since_onset, _LONG_AGO_TICKS)]
    odds, overall = math.exp(_logit(design.model, row, span)), 1.0
    if design.adapts:
        overall = (state.total_observed + PRIOR_SPINDLES) / (state.total_expected + PRIOR_SPINDLES)
        gain = (state.observed[span] + PRIOR_SPINDLES) / (state.expected[span] + PRIOR_SPINDLES / overall)
        if nrem:
            share = odds / (1 + odds) / _LEAD_TICKS
            state.expected[span] += share
            state.total_expected += share
        odds *= gain
    state.probability = odds / (1 + odds)
    # The sleeper's overall rate changes how sure a warning is, but not which moments are the best.
    return pacing.tick(state.pacing, math.log(odds / overall) - doubt, design.per_tick, nrem, barred)
