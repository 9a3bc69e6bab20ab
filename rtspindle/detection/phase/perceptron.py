"""The forecasters' network: a linear layer, three residual ones, and a linear one.

It has no memory of its own, since the resonators hold the past. So it can run at any instant, and be left
alone for as long as the wave is far from the aim.
"""

from rtspindle.detection.phase.bank import INPUTS
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.lanes import LANES, Lanes, load, maximum, multiply_add, spread, store

WIDTH = 4 * LANES
LAYERS = 3
assert INPUTS == WIDTH

# A matrix holds one row for each input, then the bias.
WEIGHTS = record(
    first=("f4", (INPUTS + 1, WIDTH)),
    layers=("f4", (LAYERS, WIDTH + 1, WIDTH)),
    last=("f4", (WIDTH + 1, LANES)),
)
STATE = record(hidden=("f4", WIDTH), outputs=("f4", LANES))


@kernel
def _affine(matrix: Record, offset: int, values: Record) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    bias = offset + WIDTH * WIDTH
    a, b = load(matrix, bias), load(matrix, bias + LANES)
    c, d = load(matrix, bias + 2 * LANES), load(matrix, bias + 3 * LANES)
    for k in range(WIDTH):
        row = offset + k * WIDTH
        a = multiply_add(values[k], load(matrix, row), a)
        b = multiply_add(values[k], load(matrix, row + LANES), b)
        c = multiply_add(values[k], load(matrix, row + 2 * LANES), c)
        d = multiply_add(values[k], load(matrix, row + 3 * LANES), d)
    return a, b, c, d


@kernel
def run(weights: Record, state: Record, inputs: Record) -> None:
    """Leaves its answer in `state.outputs`."""
    hidden = state.hidden
    parts = _affine(weights.first, 0, inputs)
    for part in range(4):
        store(hidden, part * LANES, parts[part])
    for layer in range(LAYERS):
        parts = _affine(weights.layers, layer * (WIDTH + 1) * WIDTH, hidden)
        for part in range(4):
            store(hidden, part * LANES, load(hidden, part * LANES) + maximum(parts[part], 0.0))
    even, odd = load(weights.last, WIDTH * LANES), spread(0.0)
    for k in range(0, WIDTH, 2):
        even = multiply_add(hidden[k], load(weights.last, k * LANES), even)
        odd = multiply_add(hidden[k + 1], load(weights.last, (k + 1) * LANES), odd)
    store(state.outputs, 0, even + odd)
