"""Sixteen complex resonators, and from them what a forecaster sees. No input changes with the gain."""

import math

import numpy as np

from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, log, minimum, store, total
from rtspindle.dsp.resampler import RATE_HZ, STEP_HZ

# Inputs 0-15 and 16-31 are the resonators' real and imaginary parts, over the signal's usual size. Inputs
# 32-47 are their usual log amplitudes: the best forecast depends on this sleeper's spectrum.
INPUTS = 3 * LANES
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
    changes=("f8", 3),  # of the last three samples, newest first
    newest="f8",
    usual_uv="f8",
    steps="i8",
)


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
def _follow_spectrum(table: Record, state: Record, inputs: Record, learning: bool) -> None:
    """Fills the last third of `inputs`."""
    real, imag, usual = load(state.real, 0), load(state.imag, 0), load(state.usual_power, 0)
    if learning:
        state.steps += 1
        power = real * real + imag * imag + 1e-6
        if state.steps > _TRUSTED_STEPS:
            power = minimum(power, usual * _OUTLIER)
        usual = usual + (power - usual) * (1 / min(state.steps, _USUAL_STEPS))
        store(state.usual_power, 0, usual)
    levels = log(usual + 1e-6) * 0.5
    level = total(levels * load(table, _SIZE_SHARE))
    store(inputs, 2 * LANES, levels - level)
    state.usual_uv = math.exp(level)


@kernel
def slow_inputs(state: Record, inputs: Record, fresh_uv: float, sign: float, learning: bool) -> None:
    """`fresh_uv` is how far the input has moved beyond the internal sample, which its low-pass delays."""
    _follow_spectrum(SLOW, state, inputs, learning)
    scale = sign / state.usual_uv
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
def sigma_inputs(state: Record, inputs: Record, sign: float, learning: bool) -> float:
    """All are turned back by the reference's phase, which is returned, so every cycle looks alike."""
    _follow_spectrum(SIGMA, state, inputs, learning)
    cos, sin = float(state.real[REFERENCE]), float(state.imag[REFERENCE])
    scale = 1 / (state.usual_uv * math.sqrt(cos * cos + sin * sin + 1e-12))
    real, imag = load(state.real, 0) * scale, load(state.imag, 0) * scale
    store(inputs, 0, real * cos + imag * sin)
    store(inputs, LANES, imag * cos - real * sin)
    return math.atan2(sign * sin, sign * cos)
