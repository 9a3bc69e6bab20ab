"""The one compiled call that takes a chunk through every stage, for all channels."""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

from rtspindle.detection import (
    arousal,
    baselines,
    context,
    features,
    interference,
    loss,
    network,
    onset,
    quality,
    sleep,
    stager,
    trace,
    warning,
)
from rtspindle.detection.phase import locking
from rtspindle.dsp import heartbeat, predictor, resampler, variability
from rtspindle.dsp.compiling import Floats, Record, compile_entry, kernel, record
from rtspindle.dsp.lanes import LANES

NETWORK, RMS, DEMODULATION = range(3)
ONSET, OFFSET, WARNING, SIGNAL, SLEEP_STATE, AROUSAL, LOSS, STAGE = range(8)
ONSET_OUTPUT, LEAD_OUTPUT = 0, 1  # of the onset network
CROSSING, POLARITY = -1, -2
BLOCK_S = 0.2
MOST_EVENTS_PER_BLOCK = 64  # on one channel: six kinds at each of a block's steps
_CACHE_LINE = 64

# What all channels have in common. The weights come first, to lie on cache lines.
SHARED = record(
    onset_weights=network.WEIGHTS,
    sleep_weights=stager.WEIGHTS,
    corrections=("f4", LANES),
    phase=locking.DESIGN,
    phases=(locking.STATE, locking.MOST_CHANNELS),
    quality=quality.DESIGN,
    loss=loss.DESIGN,
    resampler=resampler.DESIGN,
    baseline=baselines.DESIGN,
    onset=onset.DESIGN,
    warning=warning.DESIGN,
    method="i8",
    block="i8",
    samples="i8",  # since the first, missing ones included
    consumed="i8",  # of the chunk in hand
    events="i8",
)
CHANNEL = record(
    network=network.STATE,
    eeg=predictor.STATE,
    heartbeat=heartbeat.STATE,
    quality=quality.STATE,
    loss=loss.STATE,
    resampler=resampler.STATE,
    features=features.STATE,
    baseline=baselines.STATE,
    onset=onset.STATE,
    context=context.STATE,
    warning=warning.STATE,
    sleep=sleep.STATE,
    arousal=arousal.STATE,
    interference=interference.STATE,
    ensemble=variability.ENSEMBLE,
    probability="f8",  # the network's, whichever method decides onsets
    number="i8",
    phase="i8",  # its place in `phases`, or -1 for a channel that no phase is aimed at
    ticks="i8",  # internal samples
)
# `state` is a verdict or a flag, and `score` a probability, a predictor's own score or the seconds lost.
# The rest are a spindle's. A crossing has its lead as `duration_s`, and a spindle's chance as `frequency_hz`.
EVENT = record(
    sample="i8",
    channel="i8",
    kind="i8",
    state="i8",
    score="f8",
    started_ago_s="f8",
    duration_s="f8",
    amplitude_uv="f8",
    frequency_hz="f8",
)


def allocate(layout: np.dtype, count: int) -> np.ndarray:
    """Zeroed records that start on a cache line. Writing the zeros takes the page faults now."""
    size = layout.itemsize * count
    memory = np.full(size + _CACHE_LINE, 0, np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(layout)


@kernel
def _emit(shared: Record, channel: Record, events: Record, sample: int, kind: int) -> Record:
    event = events[shared.events]
    shared.events += 1
    event.sample, event.channel, event.kind = sample, channel.number, kind
    return event


@kernel
def _score(shared: Record, channel: Record, row: Record, learning: bool) -> float:
    state, learned_steps = channel.features, channel.quality.learned_steps
    features.step(shared.corrections, state, row.inputs, learned_steps, learning)
    row.rp, row.se = state.spectrum.rp, state.spectrum.se
    for band in range(variability.BANDS):
        row.ttv[band] = state.bands.ttv[band]
    network.step(shared.onset_weights, channel.network, row.inputs)
    # Doubt favours things as they are: were it to end a spindle, the rest would start as another.
    doubt = -channel.loss.doubt if channel.onset.active else channel.loss.doubt
    channel.probability = 1 / (1 + math.exp(doubt - channel.network.outputs[ONSET_OUTPUT]))
    row.lead_logit = channel.network.outputs[LEAD_OUTPUT]
    if shared.method == RMS:
        sigma_rms = state.bands.sd[variability.SIGMA]
        return baselines.rms_score(channel.baseline, sigma_rms, learned_steps, learning) - doubt / 2
    if shared.method == DEMODULATION:
        return baselines.demodulation_score(channel.baseline, learned_steps, learning) - doubt
    return channel.probability


@kernel
def _follow_sleep(shared: Record, channel: Record, events: Record, sample: int, learning: bool) -> None:
    amplitudes, state = channel.features.log_amplitudes, channel.sleep
    was_nrem, stage, bad_steps = state.nrem, state.stage, channel.quality.bad_steps
    sleep.step(shared.sleep_weights, state, amplitudes, channel.probability, learning, bad_steps)
    if state.nrem != was_nrem:
        event = _emit(shared, channel, events, sample, SLEEP_STATE)
        event.state, event.score = state.nrem, state.probability
    if state.stage != stage:
        event = _emit(shared, channel, events, sample, STAGE)
        event.state, event.score = state.stage, state.stage_probability
    moved, channel.quality.moved = channel.quality.moved, False
    if arousal.step(channel.arousal, amplitudes, channel.quality.learned_steps, learning, moved):
        _emit(shared, channel, events, sample, AROUSAL).state = channel.arousal.active


@kernel
def _follow_spindle(shared: Record, channel: Record, rows: Record, events: Record, now: int) -> None:
    state, broad, row = channel.onset, channel.features.broad, rows[now & trace.MASK]
    change = onset.step(shared.onset, state, row.score, row.usable)
    if change == onset.STARTED:
        _emit(shared, channel, events, row.sample, ONSET).score = row.score
        warning.note_onset(channel.warning, channel.sleep.nrem)
    elif change == onset.ENDED:
        onset.measure(state, rows, now)
        event = _emit(shared, channel, events, row.sample, OFFSET)
        event.started_ago_s = state.start_steps_ago / resampler.STEP_HZ
        event.duration_s = state.duration_steps / resampler.STEP_HZ
        event.amplitude_uv, event.frequency_hz = state.amplitude_uv, state.frequency_hz
        variability.queue_trial(channel.ensemble, broad.count - 1 - 2 * state.start_steps_ago)
    variability.collect_trial(channel.ensemble, broad, 2 * channel.quality.good_steps)


@kernel
def _look_ahead(shared: Record, channel: Record, events: Record, row: Record, now: int) -> None:
    state = channel.warning
    context.gather(channel.context, row.inputs, channel.probability if row.usable else 0.0)
    if now % context.TICK_STEPS == 0:
        context.tick(channel.context, row.context, row.usable)
        barred = channel.onset.active or row.bridged
        if warning.tick(shared.warning, state, row, channel.sleep.nrem, barred, channel.loss.doubt):
            _emit(shared, channel, events, row.sample, WARNING).score = state.probability
    row.warning_probability = state.probability


@kernel
def _step(shared: Record, channel: Record, rows: Record, events: Record, now: int) -> None:
    checks, row = channel.quality, rows[now & trace.MASK]
    if quality.judge(checks):
        _emit(shared, channel, events, row.sample, SIGNAL).state = checks.verdict
    loss.close_step(channel.loss)
    lost_s = loss.seconds_to_tell(shared.loss, channel.loss, row.sample)
    if lost_s > 0:
        _emit(shared, channel, events, row.sample, LOSS).score = lost_s
    row.bridged = channel.loss.bridged
    learning = checks.good_steps > quality.FILTERS_SETTLE_STEPS
    row.usable = checks.verdict == quality.GOOD
    score = _score(shared, channel, row, learning and not row.bridged)
    if row.bridged:
        score = rows[(now - 1) & trace.MASK].score  # so nothing starts on invented samples
    row.score = score if row.usable else 0.0
    seconds = channel.sleep.stager.seconds
    _follow_sleep(shared, channel, events, row.sample, learning)
    row.ends_second = channel.sleep.stager.seconds != seconds
    row.nrem_probability = channel.sleep.probability
    _follow_spindle(shared, channel, rows, events, now)
    _look_ahead(shared, channel, events, row, now)
    if now % interference.TICK_STEPS == 0:
        amplitudes, mains_power = channel.features.log_amplitudes, channel.resampler.mains_power
        interference.tick(channel.interference, amplitudes, channel.heartbeat.beats, mains_power, learning)


@kernel
def _take(
    shared: Record, channel: Record, rows: Record, events: Record, sample: int, internal: float
) -> None:
    """One internal sample; every second one ends a step."""
    quality.watch(shared.quality, channel.quality, internal)
    cleaned = loss.mend(channel.loss, channel.eeg, heartbeat.remove(channel.heartbeat, channel.eeg, internal))
    # A trace of dither keeps a flat channel's filters out of the slow denormal range.
    dithered = cleaned + (1e-6 if channel.ticks & 4 else -1e-6)
    predictor.push(channel.eeg, dithered)
    features.push(channel.features, dithered)
    newest = channel.features.bands.newest
    if shared.method == DEMODULATION:
        baselines.demodulate(shared.baseline, channel.baseline, newest[variability.BROAD])
    now, half = channel.ticks >> 1, channel.ticks & 1
    row = rows[now & trace.MASK]
    row.eeg_uv[half], row.sigma_uv[half] = cleaned, newest[variability.SIGMA]
    channel.ticks += 1
    if half:
        row.sample = sample
        _step(shared, channel, rows, events, now)
    if channel.phase >= 0:
        state = shared.phases[channel.phase]
        locking.push(shared.phase, state, channel, sample, dithered, internal)
        if half and locking.step(shared.phase, state, channel, now, internal):
            _emit(shared, channel, events, sample, POLARITY).state = state.polarity.verdict


@kernel
def _tell_of_crossing(shared: Record, channel: Record, events: Record, sample: int) -> None:
    state = shared.phases[channel.phase]
    if locking.is_due(state, channel, sample):
        event, moment = _emit(shared, channel, events, sample, CROSSING), state.moment
        event.score, event.duration_s = moment.certainty, moment.ahead_s
        event.amplitude_uv, event.frequency_hz = moment.amplitude_uv, moment.spindle_probability


@kernel
def _admit(shared: Record, channel: Record, sample: float) -> float:
    """One input sample without its DC level, or what stands in for it."""
    if not math.isnan(sample):
        if channel.loss.run:
            loss.end_run(shared.loss, channel.loss)
    elif loss.bridges(shared.loss, channel.loss):
        quality.coast(shared.quality, channel.quality, channel.resampler.notched)
        return resampler.coasting_input(shared.resampler, channel.resampler)
    return quality.admit(shared.quality, channel.quality, sample)


def _advance(common: Record, channels: Record, traces: Record, events: Record, chunk: Floats) -> int:
    """Run the chunk, and return the number of events. Where they may not fit, stop at `consumed`."""
    shared = common[0]
    shared.events = first = 0
    while first < len(chunk) and shared.events + MOST_EVENTS_PER_BLOCK * len(channels) <= len(events):
        last = min(first + shared.block, len(chunk))
        for number in range(len(channels)):
            channel, rows = channels[number], traces[number * trace.STEPS :]
            for index in range(first, last):
                centred = _admit(shared, channel, chunk[index, number])
                resampler.push(shared.resampler, channel.resampler, centred)
                if channel.phase >= 0:
                    locking.listen(shared.phase, shared.phases[channel.phase], channel.resampler.notched)
                while resampler.has_output(shared.resampler, channel.resampler):
                    internal = resampler.pop(shared.resampler, channel.resampler)
                    _take(shared, channel, rows, events, shared.samples + index, internal)
                if channel.phase >= 0:
                    _tell_of_crossing(shared, channel, events, shared.samples + index)
        first = last
    shared.consumed = first
    shared.samples += first
    return shared.events


@functools.cache
def compiled_advance() -> Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Floats], int]:
    records = (numba.from_dtype(layout)[::1] for layout in (SHARED, CHANNEL, trace.ROW, EVENT))
    return compile_entry(_advance, *records, numba.types.Array(numba.float64, 2, "C", readonly=True))
