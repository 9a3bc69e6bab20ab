"""Trial-to-trial variability (Gomez-Pilar 2021, equation 8), across spindles and within one signal."""

import math

import numpy as np

from rtspindle.dsp import ring
from rtspindle.dsp.compiling import Floats, Record, kernel, record
from rtspindle.dsp.filters import PASS_THROUGH, butterworth, pair_step
from rtspindle.dsp.resampler import RATE_HZ, STEP_HZ

DELTA, THETA, SIGMA, BROAD = range(4)
BANDS = 4
BAND_EDGES_HZ = ((1.0, 4.0), (4.0, 8.0), (11.0, 16.0))
SD_WINDOW = 40  # 0.4 s
_MASK = 63
_SECTIONS = np.vstack(
    [
        *(butterworth("bandpass", 2, edges, RATE_HZ) for edges in BAND_EDGES_HZ),
        butterworth("highpass", 2, 1.0, RATE_HZ),  # the resampler has already cut at 30 Hz
        PASS_THROUGH,
    ]
)

RUNNING = record(
    memory=("f8", (2 * BANDS, 2)),
    samples=("f8", (_MASK + 1, BANDS)),
    past_sd=("f8", (_MASK + 1, BANDS)),
    newest=("f8", BANDS),
    total=("f8", BANDS),
    squares=("f8", BANDS),
    sd=("f8", BANDS),
    ttv=("f8", BANDS),
    count="i8",
)

TRIAL_BEFORE, TRIAL_AFTER = 100, 200
_TRIAL = TRIAL_BEFORE + TRIAL_AFTER
_QUEUE = 8
ENSEMBLE = record(
    mean=("f8", _TRIAL), spread=("f8", _TRIAL), trials="i8", starts=("i8", _QUEUE), queued="i8", taken="i8"
)


@kernel
def push(state: Record, sample: float) -> None:
    """Split one internal sample into bands, and slide each band's window."""
    for band in range(BANDS):
        entering = pair_step(_SECTIONS, state.memory, 2 * band, sample)
        leaving = state.samples[(state.count - SD_WINDOW) & _MASK, band]
        state.samples[state.count & _MASK, band] = entering
        state.newest[band] = entering
        state.total[band] += entering - leaving
        state.squares[band] += entering * entering - leaving * leaving
    state.count += 1


@kernel
def measure(state: Record) -> None:
    """Running TTV: each band's SD now, relative to its SD one second ago. Call it once a step."""
    step = state.count >> 1
    for band in range(BANDS):
        mean = state.total[band] * (1 / SD_WINDOW)
        sd = math.sqrt(max(state.squares[band] * (1 / SD_WINDOW) - mean * mean, 1e-6))
        state.ttv[band] = sd / max(state.past_sd[(step - STEP_HZ) & _MASK, band], 1e-3) - 1
        state.past_sd[step & _MASK, band] = sd
        state.sd[band] = sd


@kernel
def queue_trial(ensemble: Record, start_index: int) -> None:
    """Note a spindle that started at this index of the ring."""
    if ensemble.queued - ensemble.taken < _QUEUE:
        ensemble.starts[ensemble.queued % _QUEUE] = start_index
        ensemble.queued += 1


@kernel
def collect_trial(ensemble: Record, signal: Record, good_samples: int) -> None:
    """Add the oldest queued trial, z-scored as in the paper, once all of it is in the ring."""
    if ensemble.taken == ensemble.queued:
        return
    oldest = signal.count - 1 - ensemble.starts[ensemble.taken % _QUEUE] + TRIAL_BEFORE
    if oldest < _TRIAL - 1:
        return
    ensemble.taken += 1
    if oldest >= min(good_samples, ring.LENGTH):
        return
    total = squares = 0.0
    for n in range(_TRIAL):
        value = ring.ago(signal, oldest - n)
        total += value
        squares += value * value
    mean = total / _TRIAL
    sd = math.sqrt(max(squares / _TRIAL - mean * mean, 1e-12))
    ensemble.trials += 1
    for n in range(_TRIAL):
        value = (ring.ago(signal, oldest - n) - mean) / sd
        change = value - ensemble.mean[n]
        ensemble.mean[n] += change / ensemble.trials
        ensemble.spread[n] += change * (value - ensemble.mean[n])


def ensemble_ttv(ensemble: Record) -> tuple[Floats, Floats, int]:
    """Times from spindle start, TTV at each (NaN before the second trial), and the number of trials."""
    times_s = (np.arange(_TRIAL) - TRIAL_BEFORE) / RATE_HZ
    sd = np.sqrt(ensemble["spread"])
    ttv = sd / sd[TRIAL_BEFORE] - 1 if sd[TRIAL_BEFORE] > 0 else np.full(_TRIAL, np.nan)
    return times_s, ttv, int(ensemble["trials"])
