"""Whether the sleeper is in N2 or N3, once a second, and a quick flag for arousal and movement."""

import math

from rtspindle.detection import network
from rtspindle.detection.features import INPUTS
from rtspindle.dsp import envelopes
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, maximum, spread, store
from rtspindle.dsp.resampler import STEP_HZ

OPENS_ABOVE, SHUTS_BELOW = 0.7, 0.3
FORGETS_AFTER_STEPS = 5 * STEP_HZ  # of bad or missing signal
_PROMINENCE_WEIGHT = 0.06  # a third of a second, the shortest spindle
RECENT = 16  # seconds of inputs kept, for training to read

# The inputs describe one second: each band's mean and highest log amplitude, and its peak prominence.
STATE = record(
    network=network.STATE,
    inputs=("f4", (RECENT, INPUTS)),
    gathered=("f4", INPUTS),
    prominence=("f4", LANES),
    steps="i8",
    probability="f8",
    nrem="?",
)

_MUSCLE_RISE, _ALPHA_RISE = 0.9, 0.7  # log amplitude over the usual
_MUSCLE_S, _ALPHA_S, _USUAL_S = 0.4, 2.5, 60  # what each is averaged over
_CALM_STEPS = STEP_HZ
AROUSAL = record(muscle="f8", alpha="f8", usual_muscle="f8", usual_alpha="f8", calm_steps="i8", active="?")


@kernel
def _gather(state: Record, log_amplitudes: Record) -> None:
    amplitudes, prominence = load(log_amplitudes, 0), load(state.prominence, 0)
    prominence = prominence + (amplitudes - log_amplitudes[envelopes.WIDE] - prominence) * _PROMINENCE_WEIGHT
    store(state.prominence, 0, prominence)
    if state.steps == 0:
        store(state.gathered, 0, spread(0.0))
        store(state.gathered, LANES, amplitudes)
        store(state.gathered, 2 * LANES, prominence)
    store(state.gathered, 0, load(state.gathered, 0) + amplitudes * (1 / STEP_HZ))
    store(state.gathered, LANES, maximum(load(state.gathered, LANES), amplitudes))
    store(state.gathered, 2 * LANES, maximum(load(state.gathered, 2 * LANES), prominence))
    state.steps += 1


@kernel
def step(weights: Record, state: Record, log_amplitudes: Record, learning: bool, bad_steps: int) -> bool:
    """True where the state has changed."""
    before = state.nrem
    if bad_steps >= FORGETS_AFTER_STEPS:
        if state.probability > 0:
            network.forget(state.network)
        state.probability, state.nrem, state.steps = 0.0, False, 0
    elif learning:
        _gather(state, log_amplitudes)
        if state.steps == STEP_HZ:
            state.steps = 0
            for offset in range(0, INPUTS, LANES):
                store(
                    state.inputs, state.network.steps % RECENT * INPUTS + offset, load(state.gathered, offset)
                )
            network.step(weights, state.network, state.gathered)
            state.probability = max(1 / (1 + math.exp(-state.network.outputs[0])), 1e-9)
            state.nrem = state.probability > (SHUTS_BELOW if before else OPENS_ABOVE)
    return state.nrem != before


@kernel
def _is_raised(state: Record, log_amplitudes: Record, learned_steps: int) -> bool:
    """A sudden rise of 20-30 Hz activity, or alpha that stays raised."""
    muscle = 0.5 * (log_amplitudes[envelopes.BETA] + log_amplitudes[envelopes.HIGH_BETA])
    alpha = log_amplitudes[envelopes.ALPHA]
    first = 1 / learned_steps
    state.muscle += (muscle - state.muscle) * max(first, 1 / (_MUSCLE_S * STEP_HZ))
    state.alpha += (alpha - state.alpha) * max(first, 1 / (_ALPHA_S * STEP_HZ))
    slowly = max(first, 1 / (_USUAL_S * STEP_HZ))
    state.usual_muscle += (state.muscle - state.usual_muscle) * slowly
    state.usual_alpha += (state.alpha - state.usual_alpha) * slowly
    return state.muscle - state.usual_muscle > _MUSCLE_RISE or state.alpha - state.usual_alpha > _ALPHA_RISE


@kernel
def arousal_step(
    state: Record, log_amplitudes: Record, learned_steps: int, learning: bool, moved: bool
) -> bool:
    """True where the flag has changed. The largest movements swamp the bands, and come as `moved`."""
    raised = moved or (learning and _is_raised(state, log_amplitudes, learned_steps))
    state.calm_steps = 0 if raised else state.calm_steps + 1
    before = state.active
    state.active = raised or (before and state.calm_steps < _CALM_STEPS)
    return state.active != before
