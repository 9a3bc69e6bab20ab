"""Takes heartbeat spikes out of a channel as they come, without delay.

At each sample, a spike of the learned shape may have begun at any quarter of a sample in the last 160 ms,
or not at all. Each possibility is weighed by when the next beat is due, and by how well it explains what
the EEG's own past does not. Their weighted mean is subtracted. Where no heartbeat has been found, the
signal passes untouched.
"""

import math

from rtspindle.dsp import beats, predictor
from rtspindle.dsp.beats import PEAK_AT, PHASES
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, exp, largest, load, log, maximum, shifted, spread, store, total

_SIZE_PRECISION = 1 / 0.2**2  # breathing moves a spike's size by a fifth or so
_CAUTION = 1.5  # times the variance of the EEG's surprises, which are not quite Gaussian
_UNTIMELY_ODDS = 0.001  # of a beat at one sample, far from when it is due
_LEAST_JITTER = 2.0  # samples
_REFRACTORY_SAMPLES = 15  # after the end of a spike
_NEVER, _NEGLIGIBLE = -1e9, -8.0  # log odds

# In the arrays of PHASES * LANES, a lane is the age of a possible spike.
STATE = record(
    changes=("f4", LANES),
    whitening=("f4", LANES),
    log_priors=("f4", LANES),
    shape=("f4", PHASES * LANES),
    matched=("f4", PHASES * LANES),  # the whitened shape, over the variance of the whitened EEG
    size_variances=("f4", PHASES * LANES),
    constants=("f4", PHASES * LANES),
    matches=("f4", PHASES * LANES),
    log_odds=("f4", PHASES * LANES),
    beats=beats.STATE,
    newest="f8",
    resting="i8",
    removing="?",
)


@kernel
def _prepare(state: Record, eeg: Record) -> None:
    """Take over the newest shape, and the newest picture of the EEG."""
    predictor.fit(eeg)
    store(state.whitening, 0, load(eeg.whitening, 0))
    precision = 1 / (_CAUTION * eeg.error_variance)
    for first in range(0, PHASES * LANES, LANES):
        shape = load(state.beats.followers[state.beats.leader].shape, first)
        store(state.shape, first, shape)
        changes, whitened = shape - shifted(shape, 0.0), spread(0.0)
        for lag in range(LANES):
            whitened, changes = whitened + changes * eeg.whitening[lag], shifted(changes, 0.0)
        store(state.matched, first, whitened * precision)
        squares, energies = whitened * whitened * precision, spread(_SIZE_PRECISION)
        for _ in range(LANES):
            energies, squares = energies + squares, shifted(squares, 0.0)
        store(state.size_variances, first, 1.0 / energies)
        store(state.constants, first, (log(energies * (1 / _SIZE_PRECISION)) + _SIZE_PRECISION) * -0.5)


@kernel
def _log_prior(state: Record) -> float:
    """Of a spike that begins now, at one of the phases."""
    if state.resting:
        state.resting -= 1
        return _NEVER
    follower = state.beats.followers[state.beats.leader]
    since = state.beats.count - 1 + PEAK_AT - follower.last_at
    width = 1.25 * follower.jitter + _LEAST_JITTER
    early = min(abs(since - follower.period), abs(since - 2 * follower.period)) / width
    return math.log((_UNTIMELY_ODDS + 0.8 / width / (1 + early * early / 4) ** 3) / PHASES)


@kernel
def _estimate(state: Record, surprise: float) -> float:
    """The spike's expected value at this sample."""
    log_priors, best = shifted(load(state.log_priors, 0), _log_prior(state)), spread(_NEVER)
    store(state.log_priors, 0, log_priors)
    for first in range(0, PHASES * LANES, LANES):
        match = shifted(load(state.matches, first), _SIZE_PRECISION) + load(state.matched, first) * surprise
        store(state.matches, first, match)
        fit = match * maximum(match, 0.0) * load(state.size_variances, first) * 0.5
        log_odds = fit + load(state.constants, first) + log_priors
        store(state.log_odds, first, log_odds)
        best = maximum(best, log_odds)
    highest = largest(best)
    if highest < _NEGLIGIBLE:
        return 0.0
    highest = max(highest, 0.0)
    weights = spikes = spread(0.0)
    for first in range(0, PHASES * LANES, LANES):
        weight = exp(load(state.log_odds, first) - highest)
        size = load(state.matches, first) * load(state.size_variances, first)
        weights, spikes = weights + weight, spikes + weight * size * load(state.shape, first)
    for first in range(0, PHASES * LANES, LANES):
        if (
            state.log_odds[first + LANES - 1] >= highest
        ):  # the likeliest spike is over, and its rivals with it
            store(state.log_priors, 0, spread(_NEVER))
            state.resting = _REFRACTORY_SAMPLES
    return total(spikes) / (total(weights) + math.exp(-min(highest, 40.0)))


@kernel
def remove(state: Record, eeg: Record, sample: float) -> float:
    """One internal sample without its heartbeat. `eeg` is a predictor that follows what this returns."""
    news = beats.push(state.beats, sample)
    changes = shifted(load(state.changes, 0), sample - state.newest)
    store(state.changes, 0, changes)
    state.newest = sample
    if not state.beats.found:
        state.removing = False
        return sample
    if not state.removing:
        store(state.log_priors, 0, spread(_NEVER))
    if news or not state.removing:
        _prepare(state, eeg)
    state.removing = True
    return sample - _estimate(state, total(changes * load(state.whitening, 0)))
