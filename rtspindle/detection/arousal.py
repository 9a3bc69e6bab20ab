"""A quick flag for arousal and movement."""

from rtspindle.dsp import envelopes
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.resampler import STEP_HZ

_MUSCLE_RISE, _ALPHA_RISE = 0.9, 0.7  # log amplitude over the usual
_MUSCLE_S, _ALPHA_S, _USUAL_S = 0.4, 2.5, 60  # what each is averaged over
_CALM_STEPS = STEP_HZ
STATE = record(muscle="f8", alpha="f8", usual_muscle="f8", usual_alpha="f8", calm_steps="i8", active="?")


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
def step(state: Record, log_amplitudes: Record, learned_steps: int, learning: bool, moved: bool) -> bool:
    """True where the flag has changed. The largest movements swamp the bands, and come as `moved`."""
    raised = moved or (learning and _is_raised(state, log_amplitudes, learned_steps))
    state.calm_steps = 0 if raised else state.calm_steps + 1
    before = state.active
    state.active = raised or (before and state.calm_steps < _CALM_STEPS)
    return state.active != before
