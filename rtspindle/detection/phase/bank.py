"""Sixteen complex resonators, and from them what a forecaster sees. No input changes with the gain."""

import math

import numpy as np

from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, log, minimum, store, total
from rtspindle.dsp.resampler import RATE_HZ, STEP_HZ

# Inputs 0-15 and 16-31 are the resonators' real and imaginary parts, over the signal's usual size. Then come
# their log amplitudes: the usual ones, since the best forecast depends on this sleeper's spectrum, and those
# of the last second, which tell a slow wave from a movement.
INPUTS = 4 * LANES
_HORIZON = 3 * LANES  # in place of the slowest lane's recent amplitude: how stale the resonators are
_RECENT_WEIGHT = 1 / STEP_HZ
_USUAL_STEPS = 30 * STEP_HZ
_OUTLIER = 12.0  # times the usual power; more counts as this much
_TRUSTED_STEPS = 2 * STEP_HZ  # until then there is no usual power to hold against
_ROWS = ("cos", "sin", "gain", "second_cos", "second_sin", "second_gain", "size_share")
_COS, _SIN, _GAIN, _SECOND_COS, _SECOND_SIN, _SECOND_GAIN, _SIZE_SHARE = range(0, len(_ROWS) * LANES, LANES)

STATE = record(
    inner=("f4", 2 * LANES),
    real=("f4", LANES),
    imag=("f4", LANES),
    usual_power=("f4", LANES),
    recent_power=("f4", LANES),
    changes=("f8", 3),  # of the last three samples, newest first
    newest="f8",
    steps="i8",
)
# The inputs, the horizon of the newest input sample, and the phase and size that a forecast counts from.
VIEW = record(inputs=("f4", INPUTS), horizon_s="f8", reference="f8", size_uv="f8")


def _table(centres_hz: list[float], widths_hz: list[float], twice: np.ndarray, sizes: slice) -> np.ndarray:
    """A width is where a stage halves the power. Lanes in `twice` have two stages; `sizes` set the size."""
    centres, shares = np.array(centres_hz), np.zeros(LANES)
    poles = np.exp(2 * np.pi * (1j * centres - np.array(widths_hz)) / RATE_HZ)
    # They are driven by the signal's changes, which keeps sweat and large slow waves from leaking upwards.
    gains = 2 * (1 - abs(poles)) / abs(1 - np.exp(-2j * np.pi * centres / RATE_HZ))
    shares[sizes] = 1 / len(shares[sizes])
    second = poles * twice
    return np.array([poles.real, poles.imag, gains, second.real, second.imag, 1 - abs(second), shares], "f4")


FIRST_FAST = 11  # from this lane up, a slow-wave forecaster sees only the amplitudes
SLOW = _table(
    [0.1, 0.25, 0.42, 0.6, 0.8, 1.05, 1.35, 1.75, 2.3, 3.2, 4.5, 7, 10, 13, 18, 25],
    [0.1, 0.12, 0.14, 0.16, 0.2, 0.25, 0.3, 0.4, 0.55, 0.8, 1.2, 1.8, 1.5, 1.5, 3, 4],
    np.arange(LANES) >= FIRST_FAST,
    slice(3, 8),
)
REFERENCE = 12  # the lane that a spindle's phase is measured from
SIGMA = _table(
    [5, 8, 10, 11, 11.8, 12.6, 13.4, 14.2, 15, 16.2, 19, 25, 13, 13, 13, 30],
    [3, 1.5, 0.9, 0.6, 0.5, 0.5, 0.5, 0.5, 0.6, 0.9, 2, 4, 1.5, 4, 10, 15],
    np.zeros(LANES),
    slice(2, 10),
)


@kernel
def push(table: Record, state: Record, sample: float) -> None:
    """Take in one internal sample."""
    change = sample - state.newest
    state.changes[2], state.changes[1], state.changes[0] = state.changes[1], state.changes[0], change
    state.newest = sample
    cos, sin, real, imag = (
        load(table, _COS),
        load(table, _SIN),
        load(state.inner, 0),
        load(state.inner, LANES),
    )
    inner_real, inner_imag = real * cos - imag * sin + load(table, _GAIN) * change, real * sin + imag * cos
    store(state.inner, 0, inner_real)
    store(state.inner, LANES, inner_imag)
    cos, sin, gain = load(table, _SECOND_COS), load(table, _SECOND_SIN), load(table, _SECOND_GAIN)
    real, imag = load(state.real, 0), load(state.imag, 0)
    store(state.real, 0, real * cos - imag * sin + inner_real * gain)
    store(state.imag, 0, real * sin + imag * cos + inner_imag * gain)


@kernel
def step(state: Record, learning: bool) -> None:
    """Follow the spectrum."""
    real, imag, recent = load(state.real, 0), load(state.imag, 0), load(state.recent_power, 0)
    power = real * real + imag * imag + 1e-6
    store(state.recent_power, 0, recent + (power - recent) * _RECENT_WEIGHT)
    if learning:
        usual = load(state.usual_power, 0)
        state.steps += 1
        if state.steps > _TRUSTED_STEPS:
            power = minimum(power, usual * _OUTLIER)
        store(state.usual_power, 0, usual + (power - usual) * (1 / min(state.steps, _USUAL_STEPS)))


@kernel
def usual_uv(table: Record, state: Record) -> float:
    return math.exp(total(log(load(state.usual_power, 0) + 1e-6) * load(table, _SIZE_SHARE)) * 0.5)


@kernel
def _spectrum_inputs(state: Record, inputs: Record, size_uv: float, horizon_s: float) -> None:
    usual = load(state.usual_power, 0) + 1e-6
    store(inputs, 2 * LANES, log(usual * (1 / (size_uv * size_uv))) * 0.5)
    store(inputs, 3 * LANES, log(load(state.recent_power, 0) / usual + 0.01) * 0.5)
    inputs[_HORIZON] = horizon_s * RATE_HZ


@kernel
def slow_inputs(state: Record, now: Record, sign: float, fresh_uv: float) -> None:
    """`fresh_uv` is how far the input has moved beyond the internal sample, which its low-pass delays."""
    inputs, now.size_uv = now.inputs, usual_uv(SLOW, state)
    _spectrum_inputs(state, inputs, now.size_uv, now.horizon_s)
    scale = sign / now.size_uv
    real, imag = load(state.real, 0) * scale, load(state.imag, 0) * scale
    store(inputs, 0, log(real * real + imag * imag + 1e-3) * 0.5)
    store(inputs, LANES, imag)
    for lane in range(FIRST_FAST):
        inputs[lane] = state.real[lane] * scale
    taps = LANES + FIRST_FAST
    inputs[taps], inputs[taps + 1] = fresh_uv * scale, state.newest * scale
    for back in range(3):
        inputs[taps + 2 + back] = state.changes[back] * scale


@kernel
def sigma_inputs(state: Record, now: Record, sign: float) -> None:
    """All are turned back by the reference lane's phase, so that every cycle looks alike."""
    inputs, now.size_uv = now.inputs, usual_uv(SIGMA, state)
    _spectrum_inputs(state, inputs, now.size_uv, 0.0)
    cos, sin = float(state.real[REFERENCE]), float(state.imag[REFERENCE])
    scale = 1 / (now.size_uv * math.sqrt(cos * cos + sin * sin + 1e-12))
    real, imag = load(state.real, 0) * scale, load(state.imag, 0) * scale
    store(inputs, 0, real * cos + imag * sin)
    store(inputs, LANES, imag * cos - real * sin)
    now.reference = math.atan2(sign * sin, sign * cos)
