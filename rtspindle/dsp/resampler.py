"""Any input rate to the one internal rate: mains notches, a 30 Hz low-pass, then interpolation."""

import numpy as np

from rtspindle.dsp.compiling import Floats, Record, blank, kernel, record
from rtspindle.dsp.filters import PASS_THROUGH, butterworth, notch, pair_step, section_step

RATE_HZ = 100.0
STEP_HZ = 50  # a decision on every second internal sample
LOW_PASS_HZ = 30.0
MAINS_HZ = (50.0, 60.0)
NOTCH_WIDTH_HZ = 4.0
_FAST_RATE_HZ = 1000.0
_LOWEST_NOTCH_HZ = 33.0  # mains folded below this cannot be removed without harming the EEG

DESIGN = record(sections=("f8", (4, 5)), rate_hz="f8", mains_weight="f8")
STATE = record(memory=("f8", (4, 2)), notched="f8", previous="f8", newest="f8", phase="f8", mains_power="f8")


def design(rate_hz: float) -> Record:
    result = blank(DESIGN)
    result.sections[:] = PASS_THROUGH
    for index, mains_hz in enumerate(MAINS_HZ):
        folded_hz = abs(mains_hz - round(mains_hz / rate_hz) * rate_hz)
        if _LOWEST_NOTCH_HZ < folded_hz < rate_hz / 2 - 0.5:
            result.sections[index] = notch(folded_hz, NOTCH_WIDTH_HZ, rate_hz)
    if rate_hz > 2.2 * LOW_PASS_HZ:
        result.sections[2:] = butterworth("lowpass", 4, LOW_PASS_HZ, rate_hz)
    result.rate_hz = rate_hz
    result.mains_weight = 1 / rate_hz
    return result


def _response(frequencies_hz: Floats, rate_hz: float) -> np.ndarray:
    """Of the filters and, averaged over the places that outputs fall on, the interpolation."""
    delay = np.exp(-2j * np.pi * frequencies_hz / rate_hz)
    behind = (-np.arange(1000) * rate_hz / RATE_HZ % 1)[:, None]
    response = ((1 - behind + behind * delay) / delay**behind).mean(axis=0)
    for b0, b1, b2, a1, a2 in design(rate_hz).sections:
        response *= (b0 + b1 * delay + b2 * delay**2) / (1 + a1 * delay + a2 * delay**2)
    return response


def delay_s(frequency_hz: float, rate_hz: float) -> float:
    """How far the output lags the input at this frequency."""
    return float(-np.angle(_response(np.array([frequency_hz]), rate_hz)[0]) / (2 * np.pi * frequency_hz))


def log_corrections(frequencies_hz: Floats, rate_hz: float) -> Floats:
    """What to add to log amplitudes to make them those of a fast amplifier. Low rates differ by a tenth."""
    corrections = np.log(abs(_response(frequencies_hz, _FAST_RATE_HZ) / _response(frequencies_hz, rate_hz)))
    return np.where(frequencies_hz < rate_hz / 2, corrections, 0.0)


def start(states: Record, rate_hz: float) -> None:
    """Make the first input sample yield the first output sample."""
    states["phase"] = rate_hz - RATE_HZ


def mains_uv(states: Record, rate_hz: float) -> np.ndarray:
    """The amplitude of what the notches took out over about the last second."""
    amplitude = np.sqrt(2 * states["mains_power"])
    return amplitude if rate_hz > 2 * MAINS_HZ[0] + 1 else np.full_like(amplitude, np.nan)


@kernel
def push(design: Record, state: Record, sample: float) -> None:
    sample += 1e-9  # keeps the filters out of the slow denormal range when the input is flat
    clean = section_step(design.sections, state.memory, 0, sample)
    clean = section_step(design.sections, state.memory, 1, clean)
    state.mains_power += design.mains_weight * ((sample - clean) ** 2 + 1e-12 - state.mains_power)
    state.notched, state.previous = clean, state.newest
    state.newest = pair_step(design.sections, state.memory, 2, clean)
    state.phase += RATE_HZ


@kernel
def coasting_input(design: Record, state: Record) -> float:
    """The input that would leave the notches' output as it is: the EEG stands still, and mains goes on."""
    between = (state.notched - state.memory[1, 0]) / design.sections[1, 0]
    return (between - state.memory[0, 0]) / design.sections[0, 0]


@kernel
def has_output(design: Record, state: Record) -> bool:
    return state.phase >= design.rate_hz


@kernel
def pop(design: Record, state: Record) -> float:
    """The next internal sample. It lies between the two newest inputs, never after them."""
    state.phase -= design.rate_hz
    return state.newest + (state.previous - state.newest) * (state.phase * (1 / RATE_HZ))
