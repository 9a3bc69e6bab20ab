"""The two simple onset scores: sigma RMS over its running mean, and causal complex demodulation."""

import math

from rtspindle.dsp.compiling import Record, blank, kernel, record
from rtspindle.dsp.filters import butterworth, pair_step
from rtspindle.dsp.resampler import RATE_HZ, STEP_HZ

BANDS_HZ = {"slow": (11.0, 13.5), "fast": (13.5, 16.0), "full": (11.0, 16.0)}
_RMS_MEAN_STEPS = 600 * STEP_HZ
_DEMODULATION_MEAN_STEPS = 60 * STEP_HZ
_OUTLIER = 5.0  # times the mean; more than this counts as this much

DESIGN = record(low_pass=("f8", (4, 5)), cycles_per_sample="f8")
STATE = record(memory=("f8", (4, 2)), cycles="f8", amplitude="f8", mean="f8", variance="f8")


def design(band: str) -> Record:
    low_hz, high_hz = BANDS_HZ[band]
    result = blank(DESIGN)
    result.low_pass[:2] = result.low_pass[2:] = butterworth("lowpass", 4, (high_hz - low_hz) / 2, RATE_HZ)
    result.cycles_per_sample = (low_hz + high_hz) / 2 / RATE_HZ
    return result


@kernel
def demodulate(design: Record, state: Record, sample: float) -> None:
    """Shift the band's centre to 0 Hz and low-pass it, forwards only."""
    state.cycles = (state.cycles + design.cycles_per_sample) % 1.0
    angle = 2 * math.pi * state.cycles
    real = pair_step(design.low_pass, state.memory, 0, sample * math.cos(angle))
    imag = pair_step(design.low_pass, state.memory, 2, -sample * math.sin(angle))
    state.amplitude = 2 * math.sqrt(real * real + imag * imag)


@kernel
def _learn(state: Record, value: float, learned_steps: int, memory_steps: int) -> None:
    weight = 1 / min(learned_steps, memory_steps)
    change = (min(value, _OUTLIER * state.mean) if learned_steps > STEP_HZ else value) - state.mean
    state.mean += weight * change
    state.variance = (1 - weight) * (state.variance + weight * change * change)


@kernel
def rms_score(state: Record, sigma_rms: float, learned_steps: int, learning: bool) -> float:
    if learning:
        _learn(state, sigma_rms, learned_steps, _RMS_MEAN_STEPS)
    return sigma_rms / max(state.mean, 1e-6)


@kernel
def demodulation_score(state: Record, learned_steps: int, learning: bool) -> float:
    """The amplitude as a z-score against about the last minute."""
    if learning:
        _learn(state, state.amplitude, learned_steps, _DEMODULATION_MEAN_STEPS)
    return (state.amplitude - state.mean) / math.sqrt(state.variance + 1e-12)
