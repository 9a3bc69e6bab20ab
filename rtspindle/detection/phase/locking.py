"""The engine's phase stage: on a protocol's channels, it finds each moment at which a wave passes the aim.

A moment falls between steps. It waits here, and is told at the last input sample that leaves the lead.
"""

import math

import numpy as np

from rtspindle.detection import network, quality, trace
from rtspindle.detection.phase import bank, forecast, polarity, trough
from rtspindle.detection.phase.aim import ROUNDING_S, Aim
from rtspindle.detection.weights import Weights
from rtspindle.dsp import resampler
from rtspindle.dsp.compiling import Record, kernel, record

SLOW_WAVE, SPINDLE, TROUGH = range(3)
METHODS = {"slow_wave": SLOW_WAVE, "spindle": SPINDLE, "trough": TROUGH}
MOST_CHANNELS = 2  # a trigger channel and its stand-in
EXPECTATION_TERMS = 4  # a constant, the warning model's logit, and the logs of the size and concentration
POLARITY_TICKS = 128  # kept for training to read: more than the trace holds
_FRESH_S = 0.003  # the newest input is smoothed this much, or a fast amplifier's noise would swamp it
_SETTLE_STEPS = network.SPAN  # after a channel is turned over, the network's past is upside down

DESIGN = record(
    network=network.WEIGHTS,
    polarity=polarity.WEIGHTS,
    expectation=("f8", EXPECTATION_TERMS),
    forecast=forecast.DESIGN,
    trough=trough.DESIGN,
    method="i8",
    rate_hz="f8",
    lead_s="f8",
    delay_s="f8",  # of the front end, at the band's usual frequency
    fresh_weight="f8",
    least_certainty="f8",
)
# `sample` is when to tell it, and `ahead_s` how long after that sample it is due.
MOMENT = record(sample="i8", ahead_s="f8", certainty="f8", amplitude_uv="f8", spindle_probability="f8")
# The horizon at a step's sample, what its forecast's phase and size count from, and the slow wave as wired.
STEP = record(horizon_s="f4", reference="f4", usual_uv="f4", wave_uv="f4")
STATE = record(
    inputs=("f4", (trace.STEPS, bank.INPUTS)),
    polarity_terms=("f4", (POLARITY_TICKS, polarity.TERMS)),
    steps=(STEP, trace.STEPS),
    slow=bank.STATE,
    sigma=bank.STATE,
    polarity=polarity.STATE,
    network=network.STATE,
    trough=trough.STATE,
    moment=MOMENT,
    sign="f8",  # -1 for a channel that is wired upside down
    fresh_uv="f8",
    settling_steps="i8",
    is_armed="?",
)


def fill(design: Record, aim: Aim, rate_hz: float, weights: Weights) -> None:
    model, band = (
        ("spindle", forecast.SPINDLE) if aim.method == "spindle" else ("slow_wave", forecast.SLOW_WAVE)
    )
    for field in network.WEIGHTS.names or ():
        design["network"][field] = weights[f"{model}.{field}"]
    design["polarity"], design["expectation"] = weights["polarity"], weights["expectation"]
    forecast.fill(design["forecast"], band, aim.phase_deg)
    trough.fill(design["trough"], aim.trough_uv, aim.trough_to_peak_s)
    design["method"], design["rate_hz"], design["lead_s"] = METHODS[aim.method], rate_hz, aim.lead_s
    design["delay_s"] = resampler.delay_s(band.usual_hz, rate_hz)
    design["fresh_weight"] = 1 - math.exp(-1 / (_FRESH_S * rate_hz))
    design["least_certainty"] = aim.least_certainty


def start(states: np.ndarray, turned: list[bool]) -> None:
    states["sign"], states["moment"]["sample"] = np.where(turned, -1.0, 1.0), -1


def turn_over(state: Record) -> None:
    state["sign"] *= -1
    state["moment"]["sample"], state["settling_steps"] = -1, _SETTLE_STEPS


@kernel
def listen(design: Record, state: Record, notched: float) -> None:
    """One input sample, ahead of the front end's low-pass."""
    state.fresh_uv += design.fresh_weight * (notched - state.fresh_uv)


@kernel
def _horizon_s(design: Record, channel: Record) -> float:
    """How far the newest input sample lies beyond the instant that the newest internal one stands for."""
    return design.delay_s + channel.resampler.phase / (resampler.RATE_HZ * design.rate_hz)


@kernel
def _wait(design: Record, moment: Record, sample: int, spare_s: float) -> None:
    """For a moment that is due the lead and `spare_s` after this sample."""
    samples = int(spare_s * design.rate_hz)
    rest_s = min(max(spare_s - samples / design.rate_hz, ROUNDING_S), 1 / design.rate_hz - ROUNDING_S)
    moment.sample, moment.ahead_s = sample + samples, design.lead_s + rest_s


@kernel
def push(design: Record, state: Record, channel: Record, sample: int, cleaned: float) -> None:
    """One internal sample."""
    bank.push(bank.SLOW, state.slow, cleaned)
    if design.method == SPINDLE:
        bank.push(bank.SIGMA, state.sigma, cleaned)
    trough.filter_band(state.trough, cleaned)
    if design.method == TROUGH:
        is_invented = channel.loss.touched or channel.loss.bridged
        trusted = channel.quality.verdict == quality.GOOD and not (is_invented or state.settling_steps)
        wait_s = trough.watch(design.trough, state.trough, state.sign, trusted)
        if not math.isnan(wait_s):
            _wait(
                design, state.moment, sample, max(wait_s - _horizon_s(design, channel) - design.lead_s, 0.0)
            )
            state.moment.certainty, state.moment.amplitude_uv = math.nan, state.trough.depth_uv


@kernel
def _expectation(weights: Record, row: Record, log_size: float, concentration: float) -> float:
    warning = min(max(row.warning_probability, 1e-4), 0.99)
    logit = weights[0] + weights[1] * math.log(warning / (1 - warning))
    return 1 / (1 + math.exp(-logit - weights[2] * log_size - weights[3] * math.log(concentration + 1e-9)))


@kernel
def _look_for_moment(design: Record, state: Record, channel: Record, row: Record, now: Record) -> None:
    outputs, soonest_s = state.network.outputs, now.horizon_s + design.lead_s
    spare_s = forecast.crossing(design.forecast, state, outputs, now.reference, soonest_s)
    if spare_s < 0 or not row.usable or row.bridged or state.settling_steps:
        return
    if not (channel.onset.active if design.method == SPINDLE else outputs[forecast.GENUINE] > 0):
        return
    concentration = forecast.concentration_at(design.forecast, outputs, soonest_s + spare_s)
    concentration /= 1 + channel.loss.doubt
    certainty = forecast.certainty(concentration)
    if certainty >= design.least_certainty:
        moment, log_size = state.moment, forecast.log_size_at(design.forecast, outputs, soonest_s + spare_s)
        _wait(design, moment, row.sample, spare_s)
        moment.certainty, moment.amplitude_uv = certainty, now.usual_uv * math.exp(log_size)
        is_free = design.method == SLOW_WAVE and not channel.onset.active
        moment.spindle_probability = is_free * _expectation(design.expectation, row, log_size, concentration)


@kernel
def step(design: Record, state: Record, channel: Record, row: Record, number: int, internal: float) -> bool:
    """Step `number`, which `row` describes, has ended. True where the verdict on polarity has changed."""
    inputs, now = state.inputs[number & trace.MASK], state.steps[number & trace.MASK]
    learning = channel.quality.good_steps > quality.FILTERS_SETTLE_STEPS
    state.settling_steps = max(state.settling_steps - 1, 0)
    fresh_uv = 0.0 if row.bridged else state.fresh_uv - internal
    bank.slow_inputs(state.slow, inputs, fresh_uv, state.sign, learning)
    now.horizon_s, now.usual_uv, now.wave_uv = (
        _horizon_s(design, channel),
        state.slow.usual_uv,
        state.trough.filtered_uv,
    )
    if design.method == SPINDLE:
        now.reference = bank.sigma_inputs(state.sigma, inputs, state.sign, learning)
        now.usual_uv = state.sigma.usual_uv
    if design.method != TROUGH and state.slow.steps:
        network.step(design.network, state.network, inputs, -math.inf)
        _look_for_moment(design, state, channel, row, now)
    if number % polarity.TICK_STEPS or not state.slow.steps:
        return False
    terms = state.polarity_terms[number // polarity.TICK_STEPS % POLARITY_TICKS]
    polarity.measure(state.polarity, state.slow, terms)
    is_calm_sleep = row.usable and channel.sleep.nrem and not channel.arousal.active
    return is_calm_sleep and polarity.weigh(design.polarity, state.polarity, terms)


@kernel
def is_due(state: Record, channel: Record, sample: int) -> bool:
    """Whether to tell of the moment now. It is dropped if the signal has failed while it waited."""
    checks = channel.quality
    return (
        state.moment.sample == sample
        and checks.verdict == checks.fault == quality.GOOD
        and not channel.loss.run
    )
