"""What the onset network sees at each step. No feature changes with the signal's gain or polarity."""

import math

from rtspindle.dsp import envelopes, ring, spectrum, variability
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, Lanes, load, log, maximum, minimum, store
from rtspindle.dsp.resampler import RATE_HZ, STEP_HZ

INPUTS = 3 * LANES
# Inputs 0-15 are the bands' log amplitudes over the baseline, and 16-31 their quicker, rougher form.
RP, SE, TTV = 32, 33, 34
FREQUENCY, FREQUENCY_ERROR, COUPLING_NOW, COUPLING_AHEAD = range(38, 42)
SLOW_WAVE_SIZE, SIGMA_3_S, BURSTS_12_S, BURSTS_90_S, ALPHA_2_S, BETA_2_S = range(42, 48)

TYPICAL_FREQUENCY_HZ = 13.0
_LEAD_STEPS = 50  # from a warning to the middle of the spindle that it announces
_MASK = 63
# The rest were chosen on the training recordings. Amplitudes are logs, over the baseline.
_AMPLITUDE_RANGE = (-1.5, 5.0)
_BASELINE_BANDS, _BASELINE_S, _BASELINE_STEP = (2, 12), 40, 0.3  # 5 to 23 Hz; a larger change counts as this
_SLOW_WAVE_S, _SLOW_WAVE_STEP, _LARGEST_SLOW_WAVE = 15, 2.0, 3.0
_TURN_WEIGHT = 0.25  # of the newest step, in the frequency
_BURST_AMPLITUDE = 0.8  # sigma above this, and above its neighbours, is a burst
_TYPICAL_BURSTS, _PROFILE_BURSTS, _REMEMBERED_BURSTS = 3.0, 100.0, 300.0  # the evidence behind a frequency

STATE = record(
    log_amplitudes=("f4", LANES),
    scratch=("f4", LANES),
    envelopes=envelopes.STATE,
    spectrum=spectrum.STATE,
    bands=variability.RUNNING,
    broad=ring.RING,
    slow_waves=("f8", (_MASK + 1, 2)),
    coupling=("f8", (2, 2)),
    baseline="f8",
    usual_slow_wave="f8",
    sigma_real="f8",
    sigma_imag="f8",
    turn_real="f8",
    turn_imag="f8",
    frequency_hz="f8",
    own_frequency_hz="f8",
    frequency_weight="f8",
    sigma_3_s="f8",
    bursts_12_s="f8",
    bursts_90_s="f8",
    alpha_2_s="f8",
    beta_2_s="f8",
)


def start(states: Record, own_frequency_hz: float | None) -> None:
    states["own_frequency_hz"] = own_frequency_hz or TYPICAL_FREQUENCY_HZ
    states["frequency_weight"] = _PROFILE_BURSTS if own_frequency_hz else _TYPICAL_BURSTS


@kernel
def push(state: Record, sample: float) -> None:
    """Take in one internal sample."""
    variability.push(state.bands, sample)
    broad = state.bands.newest[variability.BROAD]
    envelopes.push(state.envelopes, broad)  # its high-pass keeps the sway of sweat out of the slowest band
    ring.append(state.broad, broad)
    spectrum.slide(state.spectrum, broad, ring.ago(state.broad, spectrum.WINDOW))


@kernel
def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _bounded(log_amplitudes: Lanes) -> Lanes:
    return minimum(maximum(log_amplitudes, _AMPLITUDE_RANGE[0]), _AMPLITUDE_RANGE[1])


@kernel
def _track_frequency(state: Record) -> None:
    """The sigma band's frequency, from how far its phase turned in the last few steps."""
    real, imag = state.envelopes.real[envelopes.SIGMA], state.envelopes.imag[envelopes.SIGMA]
    state.turn_real += _TURN_WEIGHT * (real * state.sigma_real + imag * state.sigma_imag - state.turn_real)
    state.turn_imag += _TURN_WEIGHT * (imag * state.sigma_real - real * state.sigma_imag - state.turn_imag)
    state.sigma_real, state.sigma_imag = real, imag
    # At 12.5 Hz a step is a quarter turn. Near there a rational form of arctan is good to 0.05 Hz.
    tangent = _clip(-state.turn_real / max(state.turn_imag, 1e-9), 1.0)
    state.frequency_hz = RATE_HZ / 8 + tangent / (1 + 0.28 * tangent * tangent) * (STEP_HZ / (2 * math.pi))


@kernel
def _learn_baselines(state: Record, learned_steps: int) -> None:
    """Means start as plain averages and become leaky. Outliers are clipped, so they move them little."""
    amplitudes = state.log_amplitudes
    level = 0.0
    for band in range(*_BASELINE_BANDS):
        level += amplitudes[band]
    first = 1 / learned_steps
    change = level / (_BASELINE_BANDS[1] - _BASELINE_BANDS[0]) - state.baseline
    state.baseline += (
        change
        if learned_steps == 1
        else max(2 * first, 1 / (_BASELINE_S * STEP_HZ)) * _clip(change, _BASELINE_STEP)
    )
    change = amplitudes[envelopes.SLOW] - state.baseline - state.usual_slow_wave
    state.usual_slow_wave += max(first, 1 / (_SLOW_WAVE_S * STEP_HZ)) * _clip(change, _SLOW_WAVE_STEP)


@kernel
def _learn_sleeper(state: Record, burst: float, learned_steps: int) -> None:
    """This sleeper's spindles: how frequent, how fast, and where on the slow wave."""
    state.bursts_12_s += (burst + 1e-9 - state.bursts_12_s) * (1 / (12 * STEP_HZ))
    state.bursts_90_s += (burst + 1e-9 - state.bursts_90_s) * max(1 / learned_steps, 1 / (90 * STEP_HZ))
    if burst > 0:
        if 11.0 < state.frequency_hz < 16.0:
            state.frequency_weight = min(state.frequency_weight + burst, _REMEMBERED_BURSTS)
            state.own_frequency_hz += (
                burst / state.frequency_weight * (state.frequency_hz - state.own_frequency_hz)
            )
        for lag in range(2):
            slot = ((state.broad.count >> 1) - lag * _LEAD_STEPS) & _MASK
            for part in range(2):
                change = state.slow_waves[slot, part] - state.coupling[lag, part]
                state.coupling[lag, part] += 0.5 * burst / (state.frequency_weight + 10) * change


@kernel
def step(corrections: Record, state: Record, inputs: Record, learned_steps: int, learning: bool) -> None:
    """Fill `inputs` for the step that has just ended."""
    spectrum.measure(state.spectrum)
    variability.measure(state.bands)
    correction = load(corrections, 0)
    store(state.log_amplitudes, 0, envelopes.log_amplitudes(state.envelopes) + correction)
    _track_frequency(state)
    if learning:
        _learn_baselines(state, learned_steps)
    store(inputs, 0, _bounded(load(state.log_amplitudes, 0) - state.baseline))
    store(
        inputs, LANES, _bounded(envelopes.quick_log_amplitudes(state.envelopes) + correction - state.baseline)
    )

    state.scratch[0] = state.spectrum.rp + 0.01
    state.scratch[1] = state.spectrum.se + 0.01
    for band in range(variability.BANDS):
        state.scratch[2 + band] = min(max(state.bands.ttv[band] + 1, 0.05), 20.0)
    store(inputs, RP, log(load(state.scratch, 0) + 1e-9))

    real, imag = state.envelopes.real[envelopes.SLOW], state.envelopes.imag[envelopes.SLOW]
    # The slow wave's phase, weighted by its size against its usual size.
    size = min(max(inputs[envelopes.SLOW] - state.usual_slow_wave + 1, 0.0), _LARGEST_SLOW_WAVE)
    scale = size / math.sqrt(real * real + imag * imag + 1e-6)
    slot = (state.broad.count >> 1) & _MASK
    state.slow_waves[slot, 0], state.slow_waves[slot, 1] = real * scale, imag * scale

    sigma = inputs[envelopes.SIGMA]
    if learning:
        rival = max(inputs[envelopes.ALPHA], inputs[envelopes.LOW_ALPHA], inputs[envelopes.BETA])
        _learn_sleeper(state, min(max(min(sigma - _BURST_AMPLITUDE, sigma - rival), 0.0), 1.0), learned_steps)
    state.sigma_3_s += (sigma - state.sigma_3_s) * (1 / (3 * STEP_HZ))
    state.alpha_2_s += (inputs[envelopes.ALPHA] - state.alpha_2_s) * (1 / (2 * STEP_HZ))
    state.beta_2_s += (inputs[envelopes.BETA] - state.beta_2_s) * (1 / (2 * STEP_HZ))

    inputs[FREQUENCY] = state.frequency_hz - TYPICAL_FREQUENCY_HZ
    inputs[FREQUENCY_ERROR] = abs(state.frequency_hz - state.own_frequency_hz)
    inputs[COUPLING_NOW] = (real * state.coupling[0, 0] + imag * state.coupling[0, 1]) * scale
    inputs[COUPLING_AHEAD] = (real * state.coupling[1, 0] + imag * state.coupling[1, 1]) * scale
    inputs[SLOW_WAVE_SIZE] = size
    inputs[SIGMA_3_S] = state.sigma_3_s
    inputs[BURSTS_12_S] = math.sqrt(state.bursts_12_s)
    inputs[BURSTS_90_S] = math.sqrt(state.bursts_90_s)
    inputs[ALPHA_2_S] = state.alpha_2_s
    inputs[BETA_2_S] = state.beta_2_s
