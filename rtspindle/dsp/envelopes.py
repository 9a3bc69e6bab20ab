"""A bank of sixteen complex resonators: each gives one band's amplitude and phase with little delay."""

import numpy as np

from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, Lanes, load, log, store
from rtspindle.dsp.resampler import RATE_HZ

CENTRES_HZ = np.array([0.7, 2.5, 5, 7.5, 9.5, 11, 12.25, 13.5, 14.75, 16.25, 19, 23, 28, 13.25, 13.25, 13.25])
# Each of the two stages halves the power this far from the centre. The delay is 1 / (pi * width).
WIDTHS_HZ = np.array([0.7, 1.5, 2, 2, 1.8, 1.8, 1.8, 1.8, 1.8, 2, 2.5, 3, 3.5, 3, 5.5, 12])
SLOW, LOW_ALPHA, ALPHA = 0, 3, 4
LOW_BETA, BETA, HIGH_BETA, SIGMA, QUICK_SIGMA, WIDE = range(10, 16)
MIDDLE_BANDS = (2, 9)

POLES = np.exp(2 * np.pi * (1j * CENTRES_HZ - WIDTHS_HZ) / RATE_HZ)
# A first difference keeps large slow waves from leaking into the faster bands.
WHITENING = np.where(CENTRES_HZ > 1, 1.0, 0.0)
GAINS = 2 * (1 - abs(POLES)) ** 2 / abs(1 - WHITENING * np.exp(-2j * np.pi * CENTRES_HZ / RATE_HZ))
_TABLE = np.array([POLES.real, POLES.imag, GAINS, GAINS * WHITENING, (1 - abs(POLES)) ** -2], np.float32)

STATE = record(inner=("f4", 2 * LANES), real=("f4", LANES), imag=("f4", LANES), previous="f8")


@kernel
def push(state: Record, sample: float) -> None:
    cos, sin = load(_TABLE, 0), load(_TABLE, LANES)
    drive = load(_TABLE, 2 * LANES) * sample - load(_TABLE, 3 * LANES) * state.previous
    state.previous = sample
    real, imag = load(state.inner, 0), load(state.inner, LANES)
    inner_real, inner_imag = real * cos - imag * sin + drive, real * sin + imag * cos
    store(state.inner, 0, inner_real)
    store(state.inner, LANES, inner_imag)
    real, imag = load(state.real, 0), load(state.imag, 0)
    store(state.real, 0, real * cos - imag * sin + inner_real)
    store(state.imag, 0, real * sin + imag * cos + inner_imag)


@kernel
def log_amplitudes(state: Record) -> Lanes:
    real, imag = load(state.real, 0), load(state.imag, 0)
    return log(real * real + imag * imag + 1e-4) * 0.5


@kernel
def quick_log_amplitudes(state: Record) -> Lanes:
    """From the first stage alone: half the delay, and more leakage from other bands."""
    real, imag = load(state.inner, 0), load(state.inner, LANES)
    return log((real * real + imag * imag) * load(_TABLE, 4 * LANES) + 1e-4) * 0.5


@kernel
def middle_level(log_amplitudes: Record) -> float:
    """The mean over 5 to 15 Hz: above sweat and slow waves, and below most of muscle."""
    level = 0.0
    for band in range(*MIDDLE_BANDS):
        level += log_amplitudes[band]
    return level / (MIDDLE_BANDS[1] - MIDDLE_BANDS[0])
