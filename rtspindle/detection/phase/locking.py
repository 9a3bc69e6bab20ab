"""The engine's phase stage: on a protocol's channels, it finds each moment at which a wave passes the aim.

A moment falls between samples. It waits here, and is told at the last input sample that leaves the lead.
"""

import math

import numpy as np

from rtspindle.detection import quality, trace
from rtspindle.detection.phase import bank, forecast, perceptron, polarity, trough
from rtspindle.detection.phase.aim import ROUNDING_S, Aim
from rtspindle.detection.weights import Weights
from rtspindle.dsp import resampler
from rtspindle.dsp.compiling import Record, kernel, record

SLOW_WAVE, SPINDLE, TROUGH = range(3)
METHODS = {"slow_wave": SLOW_WAVE, "spindle": SPINDLE, "trough": TROUGH}
MOST_CHANNELS = 2  # a trigger channel and its stand-in
EXPECTATION_TERMS = 4  # a constant, the warning model's logit, and the logs of the size and concentration
POLARITY_TICKS = 128  # kept for training to read: more than the trace holds
_LEAST_GENUINE = 1.0  # the logit that a wave is sleep EEG. Any higher begins to cost true waves
_FRESH_S = 0.003  # the newest input is smoothed this much, or a fast amplifier's noise would swamp it

DESIGN = record(
    network=perceptron.WEIGHTS,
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
    keeps_views="?",  # of every step, for training to read
)
# `sample` is when to tell it, and `ahead_s` how long after that sample it is due.
MOMENT = record(sample="i8", ahead_s="f8", certainty="f8", amplitude_uv="f8", spindle_probability="f8")
STATE = record(
    slow=bank.STATE,
    sigma=bank.STATE,
    network=perceptron.STATE,
    newest=bank.VIEW,
    forecast=forecast.STATE,
    polarity=polarity.STATE,
    trough=trough.STATE,
    moment=MOMENT,
    sign="f8",  # -1 for a channel that is wired upside down
    fresh_uv="f8",
    waves_uv=("f4", trace.STEPS),  # the slow wave at each step, as wired
    polarity_terms=("f4", (POLARITY_TICKS, polarity.TERMS)),
    views=(bank.VIEW, trace.STEPS),
)


def fill(design: Record, aim: Aim, rate_hz: float, weights: Weights) -> None:
    model, band = (
        ("spindle", forecast.SPINDLE) if aim.method == "spindle" else ("slow_wave", forecast.SLOW_WAVE)
    )
    for field in perceptron.WEIGHTS.names or ():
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
    state["moment"]["sample"], state["forecast"]["is_armed"] = -1, False
    state["trough"]["is_armed"] = state["trough"]["is_timing"] = False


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
def _expectation(weights: Record, warning: float, log_size: float, concentration: float) -> float:
    warning = min(max(warning, 1e-4), 0.99)
    logit = weights[0] + weights[1] * math.log(warning / (1 - warning))
    return 1 / (1 + math.exp(-logit - weights[2] * log_size - weights[3] * math.log(concentration + 1e-9)))


@kernel
def _is_invented(channel: Record) -> bool:
    return channel.loss.touched or channel.loss.bridged


@kernel
def _look(design: Record, state: Record, channel: Record, view: Record, internal: float) -> None:
    view.horizon_s = _horizon_s(design, channel)
    if design.method == SPINDLE:
        bank.sigma_inputs(state.sigma, view, state.sign)
    else:
        bank.slow_inputs(
            state.slow, view, state.sign, 0.0 if _is_invented(channel) else state.fresh_uv - internal
        )


@kernel
def _forecast(design: Record, state: Record, channel: Record, sample: int, window_s: float) -> None:
    view, outputs = state.newest, state.network.outputs
    perceptron.run(design.network, state.network, view.inputs)
    soonest_s = view.horizon_s + design.lead_s
    spare_s = forecast.crossing(design.forecast, state.forecast, outputs, view.reference, soonest_s, window_s)
    is_spurious = design.method == SLOW_WAVE and outputs[forecast.GENUINE] < _LEAST_GENUINE
    if spare_s < 0 or is_spurious or _is_invented(channel):
        return
    concentration = forecast.concentration_at(design.forecast, outputs, soonest_s + spare_s)
    concentration /= 1 + channel.loss.doubt
    certainty = forecast.certainty(concentration)
    if certainty >= design.least_certainty:
        moment, log_size = state.moment, forecast.log_size_at(design.forecast, outputs, soonest_s + spare_s)
        _wait(design, moment, sample, spare_s)
        moment.certainty, moment.amplitude_uv = certainty, view.size_uv * math.exp(log_size)
        chance = _expectation(design.expectation, channel.warning.probability, log_size, concentration)
        moment.spindle_probability = 0.0 if channel.onset.active else chance


@kernel
def _watch_troughs(design: Record, state: Record, channel: Record, sample: int) -> None:
    trusted = channel.quality.verdict == quality.GOOD and not _is_invented(channel)
    wait_s = trough.watch(design.trough, state.trough, state.sign, trusted)
    if not math.isnan(wait_s):
        _wait(design, state.moment, sample, max(wait_s - _horizon_s(design, channel) - design.lead_s, 0.0))
        state.moment.certainty, state.moment.amplitude_uv = math.nan, state.trough.depth_uv


@kernel
def push(
    design: Record, state: Record, channel: Record, sample: int, cleaned: float, internal: float
) -> None:
    """One internal sample: without its heartbeat and bridged, and as it came."""
    bank.push(bank.SLOW, state.slow, cleaned)
    trough.filter_band(state.trough, cleaned)
    if design.method == TROUGH:
        _watch_troughs(design, state, channel, sample)
        return
    if design.method == SPINDLE:
        bank.push(bank.SIGMA, state.sigma, cleaned)
    # This forecast answers for every input sample until the one that brings the next.
    samples = math.ceil((design.rate_hz - channel.resampler.phase) / resampler.RATE_HZ)
    if channel.quality.verdict != quality.GOOD or (design.method == SPINDLE and not channel.onset.active):
        state.forecast.is_armed = design.method == SPINDLE
    elif state.forecast.idle_ticks:
        state.forecast.idle_ticks -= 1
    elif samples > 0:
        _look(design, state, channel, state.newest, internal)
        _forecast(design, state, channel, sample, samples / design.rate_hz)


@kernel
def step(design: Record, state: Record, channel: Record, number: int, internal: float) -> bool:
    """Step `number` has ended. True where the verdict on polarity has changed."""
    learning = channel.quality.good_steps > quality.FILTERS_SETTLE_STEPS
    bank.step(state.slow, learning)
    if design.method == SPINDLE:
        bank.step(state.sigma, learning)
    state.waves_uv[number & trace.MASK] = state.trough.filtered_uv
    if design.keeps_views:
        _look(design, state, channel, state.views[number & trace.MASK], internal)
    if number % polarity.TICK_STEPS or not state.slow.steps:
        return False
    terms = state.polarity_terms[number // polarity.TICK_STEPS % POLARITY_TICKS]
    polarity.measure(state.polarity, state.slow, terms)
    is_calm_sleep = (
        channel.quality.verdict == quality.GOOD and channel.sleep.nrem and not channel.arousal.active
    )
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
