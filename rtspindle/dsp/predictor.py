"""Linear prediction of a signal's next change from its last fifteen, fitted on the last few seconds.

Following the signal costs one multiply-add a sample. The fit is made only when someone needs it.
"""

import numpy as np

from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, multiply_add, shifted, spread, store, total
from rtspindle.dsp.resampler import RATE_HZ

_MEMORY_SAMPLES = 3 * RATE_HZ
_KEPT = 1 - 1 / _MEMORY_SAMPLES
# With these factors the sums are the autocorrelation of a windowed signal, so every fit is stable.
_LAG_WINDOW = _KEPT ** (np.arange(LANES) / 2) / _MEMORY_SAMPLES
_WHITE_FLOOR = 1.01  # keeps the fit from trusting the empty band above the low-pass

STATE = record(
    changes=("f4", LANES),  # the newest first
    products=("f4", LANES),  # by lag
    whitening=("f4", LANES),  # the filter that turns `changes` into the error of prediction
    error_variance="f8",
    newest="f8",
)


@kernel
def push(state: Record, sample: float) -> None:
    change, state.newest = sample - state.newest, sample
    changes = shifted(load(state.changes, 0), change)
    store(state.changes, 0, changes)
    store(state.products, 0, multiply_add(changes, change, load(state.products, 0) * _KEPT))


@kernel
def fit(state: Record) -> None:
    """By the Levinson-Durbin recursion."""
    taps = state.whitening
    store(taps, 0, shifted(spread(0.0), 1.0))
    error = state.products[0] * _LAG_WINDOW[0] * _WHITE_FLOOR + 1e-9
    for order in range(1, LANES):
        explained = 0.0
        for k in range(order):
            explained += taps[k] * state.products[order - k] * _LAG_WINDOW[order - k]
        reflection = min(max(-explained / error, -0.99), 0.99)
        for k in range(order // 2 + 1):
            low, high = taps[k], taps[order - k]
            taps[k], taps[order - k] = low + reflection * high, high + reflection * low
        error *= 1 - reflection * reflection
    state.error_variance = error


@kernel
def forecast(state: Record) -> float:
    """The next sample, by the last fit."""
    return state.newest - total(load(state.whitening, 0) * shifted(load(state.changes, 0), 0.0))
