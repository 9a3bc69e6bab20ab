"""Sigma relative power and sigma spectral entropy (Gomez-Pilar 2021, equations 1 and 2), by sliding DFT.

The paper sums a 4096-point spectrum over 11-16 Hz. Under a 0.5 s window that spectrum is smooth, so five
bins 1 Hz wide give the same sums: a share P of the power in one of them stands for 1 / PAPER_BIN_HZ of
the paper's bins, with P * PAPER_BIN_HZ in each. The total power comes from Parseval's theorem.

The Hamming window is applied in frequency, from the bins 2 Hz to either side. Sums are float64 and the
input is bounded, so a night's rounding stays below one part in a million.
"""

import math

import numpy as np

from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, log, store
from rtspindle.dsp.resampler import RATE_HZ

WINDOW = 50
PAPER_POINTS = 4096
PAPER_BIN_HZ = 256 / PAPER_POINTS
_SIGMA_BINS = 5
_SIGNAL_BINS = 9  # 9.5 to 17.5 Hz; the last three slide over the squared signal, at 0, 2 and 4 Hz
_ANGLES = 2 * np.pi * np.r_[9.5 + np.arange(_SIGNAL_BINS), 0, 2, 4] / RATE_HZ
_BINS = len(_ANGLES)
_COS, _SIN = np.cos(_ANGLES), np.sin(_ANGLES)
_FLAT, _COSINE = 0.54, 0.46

STATE = record(
    real=("f8", _BINS), imag=("f8", _BINS), shares=("f4", LANES), logs=("f4", LANES), rp="f8", se="f8"
)


@kernel
def slide(state: Record, entering: float, leaving: float) -> None:
    """Take in the newest sample and drop the one WINDOW samples before it."""
    # Over one window, a bin at k + 0.5 Hz turns a quarter past a whole or half turn: by +i or -i.
    for k in range(_SIGNAL_BINS):
        real = state.real[k] - leaving
        imag = state.imag[k] + (entering if k % 2 == 0 else -entering)
        state.real[k] = real * _COS[k] - imag * _SIN[k]
        state.imag[k] = real * _SIN[k] + imag * _COS[k]
    change = entering * entering - leaving * leaving
    for k in range(_SIGNAL_BINS, _BINS):
        real, imag = state.real[k] + change, state.imag[k]
        state.real[k] = real * _COS[k] - imag * _SIN[k]
        state.imag[k] = real * _SIN[k] + imag * _COS[k]


@kernel
def measure(state: Record) -> None:
    """Update `rp` and `se` for the current window."""
    energy = (
        (_FLAT**2 + _COSINE**2 / 2) * state.real[_SIGNAL_BINS]
        - 2 * _FLAT * _COSINE * state.real[_SIGNAL_BINS + 1]
        + _COSINE**2 / 2 * state.real[_SIGNAL_BINS + 2]
    )
    scale = 2 / (RATE_HZ * max(energy, 1e-3))
    for k in range(_SIGMA_BINS):
        real = _FLAT * state.real[k + 2] - _COSINE / 2 * (state.real[k] + state.real[k + 4])
        imag = _FLAT * state.imag[k + 2] - _COSINE / 2 * (state.imag[k] + state.imag[k + 4])
        state.shares[k] = (real * real + imag * imag) * scale
    store(state.logs, 0, log(load(state.shares, 0) * PAPER_BIN_HZ + 1e-20))
    rp = se = 0.0
    for k in range(_SIGMA_BINS):
        rp += state.shares[k]
        se -= state.shares[k] * state.logs[k]
    state.rp = rp
    state.se = se / math.log(PAPER_POINTS)
