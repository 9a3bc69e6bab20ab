"""From the stager's probabilities to a stage: N2, N3 or other.

The rules follow the scoring manual's. Waking ends N2 at once, and mere doubt ends it slowly. N2 starts
with a spindle. REM goes on through a stretch that looks like something else.
"""

from rtspindle.detection import stager
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.resampler import STEP_HZ

OTHER, N2, N3 = range(3)
STAGE_NAMES = ("other", "N2", "N3")
FORGETS_AFTER_STEPS = 5 * STEP_HZ  # of bad or missing signal
# The rest were chosen on the staged recordings, with each sleeper left out of the stager's training.
_FIRST_VERDICT_S = 8
_OPENS_ABOVE, _WAKES_ABOVE = 0.7, 0.5
_STAYS_ABOVE, _STAYS_LATELY_ABOVE = 0.6, 0.65
_LATELY_S = 30.0
_SPINDLE_ABOVE, _SPINDLE_COUNTS_S = 0.6, 20
_REM_S, _REM_FROM, _REM_UNTIL = 150.0, 0.5, 0.2  # so REM takes two minutes to settle in, and three to pass
_DEEPENS_ABOVE, _LIGHTENS_BELOW = 0.6, 0.25  # N3's share of N2 and N3

STATE = record(
    stager=stager.STATE,
    probability="f8",  # of N2 or N3
    stage_probability="f8",
    lately="f8",  # the mean of `probability`
    rem_lately="f8",
    seconds="i8",
    spindle_counts_s="i8",
    stage="i8",
    nrem="?",
    in_rem="?",
)


@kernel
def _decide(state: Record) -> None:
    chances = state.stager.probabilities
    nrem = state.probability = chances[stager.N2] + chances[stager.N3]
    state.seconds += 1
    state.lately += (nrem - state.lately) / min(state.seconds, _LATELY_S)
    state.rem_lately += (chances[stager.REM] - state.rem_lately) / _REM_S
    state.in_rem = state.rem_lately > (_REM_UNTIL if state.in_rem else _REM_FROM)
    has_spindle = state.stager.highest_onset > _SPINDLE_ABOVE
    state.spindle_counts_s = _SPINDLE_COUNTS_S if has_spindle else max(state.spindle_counts_s - 1, 0)
    if state.nrem:
        is_waking = chances[stager.WAKE] + chances[stager.N1] >= _WAKES_ABOVE
        state.nrem = not is_waking and (nrem > _STAYS_ABOVE or state.lately > _STAYS_LATELY_ABOVE)
    elif state.seconds >= _FIRST_VERDICT_S and not state.in_rem:
        state.nrem = nrem > _OPENS_ABOVE and (state.spindle_counts_s > 0 or state.lately > 0.5)
    depth = _LIGHTENS_BELOW if state.stage == N3 else _DEEPENS_ABOVE if state.stage == N2 else 0.5
    if not state.nrem:
        state.stage, state.stage_probability = OTHER, 1 - nrem
    elif chances[stager.N3] > depth * nrem:
        state.stage, state.stage_probability = N3, chances[stager.N3]
    else:
        state.stage, state.stage_probability = N2, chances[stager.N2]


@kernel
def step(
    weights: Record,
    state: Record,
    log_amplitudes: Record,
    onset_probability: float,
    learning: bool,
    bad_steps: int,
) -> None:
    if bad_steps >= FORGETS_AFTER_STEPS:
        stager.forget(state.stager)
        state.seconds = state.spindle_counts_s = 0
        state.stage, state.nrem, state.probability, state.stage_probability = OTHER, False, 0.0, 1.0
    elif learning and stager.step(weights, state.stager, log_amplitudes, onset_probability):
        _decide(state)
