"""Bridges short runs of NaN, which are lost packets, so that they cost neither silence nor a false spindle.

While samples are lost the signal follows its linear forecast, which only dies away, and then it rejoins
the true one without a step. So a bridge starts no rhythm of its own.
"""

import math

from rtspindle.dsp import predictor
from rtspindle.dsp.compiling import Record, blank, kernel, record
from rtspindle.dsp.resampler import RATE_HZ, STEP_HZ

LONGEST_S = 0.2
LARGEST_SHARE, _SHARE_S = 0.15, 8.0  # of about the last few seconds; with more, the signal is missing
TELLS_EVERY_S = 10.0
_UNNOTICED_S = 0.012  # the low-pass smooths over a loss this short
_RINGING_SAMPLES = 3  # internal ones, in which the low-pass takes the step at the end of a loss
_REJOIN_S = 0.08
# A hole in another rhythm spreads some of it into the sigma band. So for a while after a hole, an onset or
# a warning needs more evidence: this much more on the logit for each second of hole, fading with _DOUBT_S.
_DOUBT_PER_S, _DOUBT_S = 20.0, 0.3

DESIGN = record(sample_s="f8", longest_samples="i8", unnoticed_samples="i8", telling_samples="i8")
STATE = record(
    run="i8",  # lost input samples in a row, up to now
    recent_s="f8",
    untold_s="f8",
    next_telling="i8",  # an input sample
    hidden_samples="i8",  # internal ones that have still to be forecast
    offset="f8",  # of the true signal from the bridged one
    doubt="f8",
    touched="?",  # the step under way has an invented sample in it
    bridged="?",  # the last finished step had
    forecasting="?",
    refused="?",  # this run is not being bridged
)


def design(rate_hz: float) -> Record:
    result = blank(DESIGN)
    result.sample_s = 1 / rate_hz
    result.longest_samples = math.ceil(LONGEST_S * rate_hz - 1e-6)
    result.unnoticed_samples = int(_UNNOTICED_S * rate_hz)
    result.telling_samples = math.ceil(TELLS_EVERY_S * rate_hz) + 1
    return result


@kernel
def bridges(design: Record, state: Record) -> bool:
    """Count one lost input sample. False where too many are lost."""
    state.run += 1
    if state.run > design.longest_samples:
        state.refused = True
        return False
    state.recent_s += design.sample_s
    state.refused |= state.recent_s > LARGEST_SHARE * _SHARE_S
    if state.refused:
        return False
    state.touched = True
    state.doubt += _DOUBT_PER_S * design.sample_s
    if state.run > design.unnoticed_samples:
        state.hidden_samples = _RINGING_SAMPLES + 1
    return True


@kernel
def end_run(design: Record, state: Record) -> None:
    """A true sample has come."""
    if not state.refused:
        state.untold_s += state.run * design.sample_s
    state.run, state.refused = 0, False


@kernel
def mend(state: Record, eeg: Record, internal: float) -> float:
    """One internal sample, as the features should see it. `eeg` is a predictor that follows the result."""
    if state.hidden_samples:
        if not state.forecasting:
            predictor.fit(eeg)
        state.hidden_samples -= 1
        state.offset = internal - predictor.forecast(eeg)
        state.touched = state.forecasting = True
    else:
        state.offset, state.forecasting = _faded(state.offset, _REJOIN_S * RATE_HZ), False
    return internal - state.offset


@kernel
def _faded(value: float, time_constant: float) -> float:
    return value * (1 - 1 / time_constant) if abs(value) > 1e-6 else 0.0


@kernel
def close_step(state: Record) -> None:
    state.bridged, state.touched = state.touched, False
    state.recent_s = _faded(state.recent_s, _SHARE_S * STEP_HZ)
    state.doubt = _faded(state.doubt, _DOUBT_S * STEP_HZ)


@kernel
def seconds_to_tell(design: Record, state: Record, sample: int) -> float:
    """What was bridged since it was last told, or 0 where it is too soon to tell again."""
    seconds = state.untold_s
    if seconds == 0 or sample < state.next_telling:
        return 0.0
    state.untold_s, state.next_telling = 0.0, sample + design.telling_samples
    return seconds
