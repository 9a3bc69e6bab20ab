"""Whether a channel is upside down, from the shape of its slow waves and what rides on them.

The right way up, troughs are sharper than peaks, and faster rhythms wax and wane with the wave in a known
way. So each band's amplitude is multiplied by each part of the slow wave, and the products are weighed.
Their sum changes sign with the signal. It says little at one moment, and is gathered over minutes of sleep.
"""

import math

from rtspindle.detection.phase import bank
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, load, log, maximum, minimum, multiply_add, spread, store, total
from rtspindle.dsp.resampler import STEP_HZ

UNKNOWN, UPRIGHT, INVERTED = 0, 1, -1
TICK_STEPS = 5
BLOCK_TICKS = 100  # ten seconds, which is long enough for blocks to be nearly independent
_FIRST_LANE, _SLOW_LANES = 3, LANES // 2  # 0.6 to 4.5 Hz: breathing and sweat lie below
_LARGEST_WAVE = 4.0  # times the usual size
_USUAL_WEIGHT = TICK_STEPS / (6 * STEP_HZ)
_FEWEST_BLOCKS, _REMEMBERED_BLOCKS = 9, 360
# It is sure once the mean evidence lies this many standard errors beyond the margin. The margin is there
# since a sleeper's own oddities do not average away.
_STANDARD_ERRORS, _MARGIN = 2.5, 0.005
_TYPICAL_VARIANCE, _TYPICAL_BLOCKS = 0.035**2, 10.0  # of a block, and how much evidence that is worth

TERMS = 2 * LANES
WEIGHTS = ("f4", (LANES, LANES))
STATE = record(
    usual=("f4", LANES),
    gathered="f8",
    ticks="i8",
    blocks="f8",
    mean="f8",
    variance="f8",
    verdict="i8",
)


@kernel
def measure(state: Record, slow: Record, terms: Record) -> None:
    """Fills `terms` from the slow bank, as the channel is wired: the wave's parts, then each band's swing."""
    real, imag = load(slow.real, 0), load(slow.imag, 0)
    levels = log((real * real + imag * imag) / (load(slow.usual_power, 0) + 1e-6) + 0.02) * 0.5
    swings = levels - load(state.usual, 0)
    store(terms, LANES, swings)
    store(state.usual, 0, load(state.usual, 0) + swings * _USUAL_WEIGHT)
    for lane in range(_SLOW_LANES):
        terms[lane] = slow.real[_FIRST_LANE + lane]
        terms[_SLOW_LANES + lane] = slow.imag[_FIRST_LANE + lane]
    waves = load(terms, 0) * (1 / bank.usual_uv(bank.SLOW, slow))
    store(terms, 0, minimum(maximum(waves, -_LARGEST_WAVE), _LARGEST_WAVE))


@kernel
def weigh(weights: Record, state: Record, terms: Record) -> bool:
    """Adds one tick to the evidence. True where the verdict has changed."""
    products = spread(0.0)
    for lane in range(LANES):
        products = multiply_add(terms[lane], load(weights, lane * LANES), products)
    state.gathered += math.tanh(total(products * load(terms, LANES)) / 2) / BLOCK_TICKS
    state.ticks += 1
    if state.ticks < BLOCK_TICKS:
        return False
    state.blocks = min(state.blocks + 1, _REMEMBERED_BLOCKS)
    change, state.gathered, state.ticks = state.gathered - state.mean, 0.0, 0
    state.mean += change / state.blocks
    state.variance = (1 - 1 / state.blocks) * (state.variance + change * change / state.blocks)
    variance = (state.blocks * state.variance + _TYPICAL_BLOCKS * _TYPICAL_VARIANCE) / (
        state.blocks + _TYPICAL_BLOCKS
    )
    before = state.verdict
    if state.blocks >= _FEWEST_BLOCKS and abs(state.mean) > _MARGIN + _STANDARD_ERRORS * math.sqrt(
        variance / state.blocks
    ):
        state.verdict = UPRIGHT if state.mean > 0 else INVERTED
    return state.verdict != before
