"""From a score at each step to onsets and offsets, and the measurement of a finished spindle."""

from rtspindle.detection import trace
from rtspindle.detection.features import FREQUENCY, TYPICAL_FREQUENCY_HZ
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.envelopes import QUICK_SIGMA, SIGMA
from rtspindle.dsp.resampler import STEP_HZ

NOTHING, STARTED, ENDED = range(3)
LONGEST_STEPS = 4 * STEP_HZ
ENVELOPE_DELAY_STEPS = 6  # of the sigma resonator and the low-pass before it
_LOOK_BACK_STEPS = STEP_HZ
_PEAK_BEFORE_STEPS = 10  # a short spindle can peak before it is detected
_QUICK_SHARE = 0.25  # of the envelope that finds the edges
_EDGE = 0.9  # a spindle's edges are where its log amplitude is this far below its peak

# A spindle lasts until the score has stayed under `release` for `quiet_steps`.
DESIGN = record(threshold="f8", release="f8", quiet_steps="i8")
STATE = record(
    active="?",
    reported="?",
    steps="i8",
    quiet_steps="i8",
    start_steps_ago="i8",
    duration_steps="i8",
    amplitude_uv="f8",
    frequency_hz="f8",
)


@kernel
def step(design: Record, state: Record, score: float, usable: bool) -> int:
    if not usable:
        state.active = state.reported = False
        return NOTHING
    if not state.active:
        if score < design.threshold:
            return NOTHING
        state.active = state.reported = True
        state.steps = state.quiet_steps = 0
        return STARTED
    state.steps += 1
    state.quiet_steps = state.quiet_steps + 1 if score < design.release else 0
    state.active = state.quiet_steps < design.quiet_steps
    if state.reported and (not state.active or state.steps >= LONGEST_STEPS):
        state.reported = False
        return ENDED
    return NOTHING


@kernel
def _sigma(rows: Record, step: int) -> float:
    inputs = rows[step & trace.MASK].inputs
    return (1 - _QUICK_SHARE) * inputs[SIGMA] + _QUICK_SHARE * inputs[QUICK_SIGMA]


@kernel
def measure(state: Record, rows: Record, now: int) -> None:
    """Estimate the extent, peak-to-peak amplitude and frequency of the spindle that has just ended."""
    onset = now - state.steps
    peak = onset
    for step in range(onset - _PEAK_BEFORE_STEPS, now + 1):
        if _sigma(rows, step) > _sigma(rows, peak):
            peak = step
    edge = _sigma(rows, peak) - _EDGE
    first, last = min(onset, peak), max(onset, peak)
    while first > onset - _LOOK_BACK_STEPS and _sigma(rows, first - 1) > edge:
        first -= 1
    while last < now and _sigma(rows, last + 1) > edge:
        last += 1
    highest = lowest = weighted = weights = 0.0
    for step in range(first, last + 1):
        row = rows[step & trace.MASK]
        highest = max(highest, row.sigma_uv[0], row.sigma_uv[1])
        lowest = min(lowest, row.sigma_uv[0], row.sigma_uv[1])
        weight = max(_sigma(rows, step) - edge, 1e-3) ** 2
        weighted += weight * row.inputs[FREQUENCY]
        weights += weight
    state.start_steps_ago = now - first + ENVELOPE_DELAY_STEPS
    state.duration_steps = last - first + 1
    state.amplitude_uv = highest - lowest
    state.frequency_hz = TYPICAL_FREQUENCY_HZ + weighted / weights
