"""A small causal network of dilated residual convolutions, stepped one input at a time.

Each layer joins its input now with its input `dilation` steps ago, so the output depends on the last
64 steps and no more.
"""

from rtspindle.detection.features import INPUTS
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, Lanes, load, maximum, multiply_add, spread, store

WIDTH = 2 * LANES
LAYERS = 6  # layer k has dilation 2 ** k
SPAN = 2**LAYERS

# A matrix holds one row for each input, then the bias.
WEIGHTS = record(
    first=("f4", (INPUTS + 1, WIDTH)),
    layers=("f4", (LAYERS, 2 * WIDTH + 1, WIDTH)),
    last=("f4", (WIDTH + 1, LANES)),
)
STATE = record(pair=("f4", 2 * WIDTH), past=("f4", (SPAN, WIDTH)), outputs=("f4", LANES), steps="i8")


@kernel
def dense(matrix: Record, offset: int, values: Record, count: int, floor: float) -> tuple[Lanes, Lanes]:
    # Eight running sums hide the latency of the multiply-adds.
    bias = offset + count * WIDTH
    a0, b0 = load(matrix, bias), load(matrix, bias + LANES)
    a1 = b1 = a2 = b2 = a3 = b3 = spread(0.0)
    for block in range(count // 4):
        k = 4 * block
        row = offset + k * WIDTH
        a0 = multiply_add(values[k], load(matrix, row), a0)
        b0 = multiply_add(values[k], load(matrix, row + LANES), b0)
        a1 = multiply_add(values[k + 1], load(matrix, row + 2 * LANES), a1)
        b1 = multiply_add(values[k + 1], load(matrix, row + 3 * LANES), b1)
        a2 = multiply_add(values[k + 2], load(matrix, row + 4 * LANES), a2)
        b2 = multiply_add(values[k + 2], load(matrix, row + 5 * LANES), b2)
        a3 = multiply_add(values[k + 3], load(matrix, row + 6 * LANES), a3)
        b3 = multiply_add(values[k + 3], load(matrix, row + 7 * LANES), b3)
    return maximum((a0 + a1) + (a2 + a3), floor), maximum((b0 + b1) + (b2 + b3), floor)


@kernel
def step(weights: Record, state: Record, inputs: Record) -> None:
    """Advance by one step, and leave the logits in `state.outputs`."""
    low, high = dense(weights.first, 0, inputs, INPUTS, 0.0)
    for layer in range(LAYERS):
        dilation = 1 << layer
        slot = (dilation + (state.steps & (dilation - 1))) * WIDTH
        store(state.pair, 0, load(state.past, slot))
        store(state.pair, LANES, load(state.past, slot + LANES))
        store(state.pair, WIDTH, low)
        store(state.pair, WIDTH + LANES, high)
        store(state.past, slot, low)
        store(state.past, slot + LANES, high)
        more_low, more_high = dense(
            weights.layers, layer * (2 * WIDTH + 1) * WIDTH, state.pair, 2 * WIDTH, 0.0
        )
        low, high = low + more_low, high + more_high
    store(state.pair, 0, low)
    store(state.pair, LANES, high)
    even, odd = load(weights.last, WIDTH * LANES), spread(0.0)
    for k in range(LANES):
        even = multiply_add(state.pair[2 * k], load(weights.last, k * WIDTH), even)
        odd = multiply_add(state.pair[2 * k + 1], load(weights.last, k * WIDTH + LANES), odd)
    store(state.outputs, 0, even + odd)
    state.steps += 1
