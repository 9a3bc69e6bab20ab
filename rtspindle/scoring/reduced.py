"""One channel of a whole night, at the lowest rate that a report needs."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtspindle.intervals import Span, contains
from rtspindle.scoring.bridging import bridged_blocks
from rtspindle.scoring.spool import Spool
from rtspindle.sources.recording import Block

LOWEST_RATE_HZ = 100.0
KERNEL_HALF_STEPS = 8
LONGEST_NIGHT_S = 12 * 3600.0
OVERLAP_S = 120.0


class Piece(NamedTuple):
    start_s: float
    samples_uv: np.ndarray
    own_s: Span  # from this piece's start; the rest is its neighbours'

    def owns(self, times_s: np.ndarray) -> np.ndarray:
        return contains(self.own_s, times_s)


class Reduced(NamedTuple):
    samples_uv: np.ndarray | Spool  # NaN where the recording has none, unless that could be bridged
    rate_hz: float

    def cut(self, start_s: float, length_s: float) -> np.ndarray:
        """A stretch, with NaN for what lies outside the recording."""
        first = round(start_s * self.rate_hz)
        piece = np.full(round(length_s * self.rate_hz), np.nan)
        held = self.samples_uv[max(first, 0) : max(first + len(piece), 0)]
        piece[max(-first, 0) :][: len(held)] = held
        return piece

    def pieces(self, longest_s: float = LONGEST_NIGHT_S) -> Iterator[Piece]:
        """Equal, overlapping parts, for methods that hold many copies of their input."""
        length, margin = len(self.samples_uv), round(OVERLAP_S * self.rate_hz)
        edges = np.linspace(0, length, int(length / self.rate_hz // longest_s) + 2).astype(int)
        for own_first, own_end in pairwise(edges.tolist()):
            first = max(own_first - margin, 0)
            own_s = ((own_first - first) / self.rate_hz, (own_end - first) / self.rate_hz)
            yield Piece(first / self.rate_hz, self.samples_uv[first : own_end + margin], own_s)


def reduce_channel(blocks: Iterable[Block], column: int, rate_hz: float, duration_s: float) -> Reduced:
    """Keep every n-th sample, so that 100 to 200 a second remain. The filter is centred: no time shifts."""
    step = max(int(rate_hz // LOWEST_RATE_HZ), 1)
    reach = KERNEL_HALF_STEPS * step if step > 1 else 0
    # A windowed sinc, as SciPy's firwin makes it. Loading that would double the time of a short replay.
    kernel = np.sinc(0.8 / step * np.arange(-reach, reach + 1)) * np.hamming(2 * reach + 1)
    kernel /= kernel.sum()
    reduced = Spool(-(-round(duration_s * rate_hz) // step))
    carried = np.empty(0)
    one_channel = (block._replace(samples_uv=block.samples_uv[:, [column]]) for block in blocks)
    for block in bridged_blocks(one_channel, rate_hz):
        if block.gap_s:
            carried = carried[:0]
        samples = np.concatenate([carried, block.samples_uv[:, 0]])
        samples[~(np.abs(samples) < 1e12)] = np.nan
        first_centre = round(block.start_s * rate_hz) - len(carried) + reach
        if len(samples) >= len(kernel):
            skip = -first_centre % step
            values = sliding_window_view(samples, len(kernel))[skip::step] @ kernel
            reduced.write((first_centre + skip) // step, values)
        carried = samples[max(len(samples) - 2 * reach, 0) :]
    return Reduced(reduced, rate_hz / step)
