"""Signal quality. It guards the filters too: what it lets through is finite, bounded and free of DC."""

import math

from rtspindle.dsp.compiling import Record, blank, kernel, record
from rtspindle.dsp.resampler import RATE_HZ, STEP_HZ

GOOD, WARMING_UP, FLAT, CLIPPED, MISSING, LARGE = range(6)
STATE_NAMES = ("good", "warming_up", "flat", "clipped", "missing", "large")

HIGH_PASS_HZ = 0.2
FILTERS_SETTLE_STEPS = STEP_HZ  # baselines learn nothing for this long after a fault
SETTLE_STEPS = 2 * STEP_HZ
WARM_UP_STEPS = 10 * STEP_HZ
_FLAT_S = 0.2
_CLIPPED_S = 0.04
# Coarse quantisation repeats extremes too, but they lie close together or are reached by single steps.
_RAILS_APART_UV, _ARRIVAL_QUANTA = 40.0, 2.5
_QUIETEST_UV = 0.15  # mean change between internal samples; sleep EEG has about 3 µV
_WILDEST_SHARE = 0.12  # the same measure, as a share of the amplitude limit

DESIGN = record(limit_uv="f8", leak="f8", flat_samples="i8", clipped_samples="i8", rail_samples="i8")
_RAIL = record(level="f8", arrival="f8", age="i8", repeats="i8")
STATE = record(
    high=_RAIL,
    low=_RAIL,
    level="f8",
    previous="f8",
    quantum="f8",
    repeats="i8",
    previous_internal="f8",
    activity="f8",
    fault="i8",
    good_steps="i8",
    bad_steps="i8",
    learned_steps="i8",
    verdict="i8",
    moved="?",  # in this step the signal went beyond what EEG can, whatever else was wrong with it
)


def design(rate_hz: float, limit_uv: float) -> Record:
    result = blank(DESIGN)
    result.limit_uv = limit_uv
    result.leak = 1 - math.exp(-2 * math.pi * HIGH_PASS_HZ / rate_hz)
    result.flat_samples = round(_FLAT_S * rate_hz)
    result.clipped_samples = max(4, round(_CLIPPED_S * rate_hz))
    result.rail_samples = round(rate_hz)
    return result


def start(states: Record) -> None:
    states["level"] = math.nan
    states["quantum"] = math.inf
    states["activity"] = 3.0
    states["verdict"] = WARMING_UP


def interrupt(states: Record, duration_s: float) -> None:
    """Samples are missing. The signal may come back at another DC level."""
    states["level"] = math.nan
    states["fault"] = states["verdict"] = MISSING
    states["bad_steps"] += round(duration_s * STEP_HZ)


@kernel
def _repeats_on_rail(rail: Record, value: float, change: float, quantum: float, memory: int) -> int:
    """How often the last second's highest value has been repeated exactly, if this sample is on it."""
    rail.age += 1
    if value > rail.level or rail.age > memory:
        rail.level, rail.arrival, rail.age, rail.repeats = value, change, 0, 0
    elif value == rail.level:
        rail.arrival = max(rail.arrival, change)
        if change == 0:
            rail.age = 0
            rail.repeats += 1
            return rail.repeats if rail.arrival > _ARRIVAL_QUANTA * quantum else 0
    return 0


@kernel
def admit(design: Record, state: Record, sample: float) -> float:
    """Check one input sample, and return it with its DC level removed."""
    if not abs(sample) < 1e30:
        state.fault, state.level = MISSING, math.nan
        return 0.0
    change = abs(sample - state.previous)
    state.previous = sample
    state.repeats = state.repeats + 1 if change == 0 else 0
    if 0 < change < state.quantum:
        state.quantum = change
    on_rail = _repeats_on_rail(state.high, sample, change, state.quantum, design.rail_samples)
    on_rail += _repeats_on_rail(state.low, -sample, change, state.quantum, design.rail_samples)
    if state.repeats >= design.flat_samples:
        state.fault, state.level = FLAT, math.nan
        return 0.0
    if on_rail >= design.clipped_samples and state.high.level + state.low.level > _RAILS_APART_UV:
        state.fault, state.moved = CLIPPED, True
    centred = sample - state.level
    if abs(centred) <= design.limit_uv:
        state.level += design.leak * centred
        return centred
    if not math.isnan(centred):
        state.fault, state.moved = LARGE, True
    state.level = sample
    return 0.0


@kernel
def coast(design: Record, state: Record, centred: float) -> None:
    """Follow the DC level through an invented sample."""
    state.level += design.leak * centred


@kernel
def watch(design: Record, state: Record, internal: float) -> None:
    """Check one internal sample for a signal that is too quiet or too wild to be EEG."""
    state.activity += (abs(internal - state.previous_internal) + 1e-9 - state.activity) * (5 / RATE_HZ)
    state.previous_internal = internal
    if state.fault == GOOD:
        if state.activity < _QUIETEST_UV:
            state.fault = FLAT
        elif state.activity > _WILDEST_SHARE * design.limit_uv:
            state.fault, state.moved = LARGE, True


@kernel
def judge(state: Record) -> bool:
    """Close a step. True where the verdict has changed."""
    before = state.verdict
    if state.fault != GOOD:
        # One stretch of trouble can show several faults; name a new one at most once a second.
        if before <= WARMING_UP or state.bad_steps % STEP_HZ == STEP_HZ - 1:
            state.verdict = state.fault
        state.good_steps = 0
        state.fault = GOOD
    else:
        state.good_steps += 1
        if state.good_steps > FILTERS_SETTLE_STEPS:
            state.learned_steps += 1
        if state.good_steps >= SETTLE_STEPS:
            state.verdict = GOOD if state.learned_steps >= WARM_UP_STEPS else WARMING_UP
    state.bad_steps = state.bad_steps + 1 if state.verdict > WARMING_UP else 0
    return state.verdict != before
