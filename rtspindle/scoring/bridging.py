"""Fills the short runs of missing samples that lost packets leave, for the offline methods only.

A straight line would cut most of a cycle out of a spindle. Each run gets instead the best linear estimate
from its neighbours, under the autocovariance of the second around it, so a rhythm goes on through it.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rtspindle.intervals import runs
from rtspindle.sources.recording import Block

LONGEST_BRIDGE_S = 0.2  # shorter than any spindle
_CONTEXT_S = 0.5
_LEAST_PRESENT_SHARE = 0.6  # of a run and its context; with less, most of the signal would be ours
_NEIGHBOURS, _NEIGHBOUR_STEP_S = 16, 0.01  # on each side: two cycles of sigma
_NOISE_SHARE = 1e-4  # keeps the equations well conditioned
_VALUES_AT_ONCE = 2**19


def bridge(samples_uv: np.ndarray, rate_hz: float) -> np.ndarray:
    """A copy of the samples, or of samples x channels. Long runs, and those at either end, stay missing."""
    bridged = np.array(samples_uv, dtype=float)
    columns = bridged[:, None] if bridged.ndim == 1 else bridged
    missing = ~np.isfinite(columns)
    # A packet is lost on all channels at once, and they then share the work.
    alike: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(missing.any(axis=0)).tolist():
        alike.setdefault(np.packbits(missing[:, column]).tobytes(), []).append(column)
    for group in alike.values():
        columns[:, group] = _bridge_alike(columns[:, group], missing[:, group[0]], rate_hz)
    return bridged


def bridged_blocks(blocks: Iterable[Block], rate_hz: float) -> Iterator[Block]:
    """The same signal, bridged also across the blocks' edges and across gaps as short as a run."""
    reach = round((LONGEST_BRIDGE_S + _CONTEXT_S) * rate_hz) + 2
    held, given = None, 0  # of the samples that are held, so many have been given out and are only context

    def rest(block: Block, end: int) -> Block:
        samples_uv = bridge(block.samples_uv, rate_hz)[given:end]
        return Block(block.start_s + given / rate_hz, 0.0 if given else block.gap_s, samples_uv)

    for block in blocks:
        if held is None or block.gap_s > LONGEST_BRIDGE_S:
            if held is not None:
                yield rest(held, len(held.samples_uv))
            held, given = block, 0
        else:
            lost = np.full((round(block.gap_s * rate_hz), block.samples_uv.shape[1]), np.nan)
            held = held._replace(samples_uv=np.vstack([held.samples_uv, lost, block.samples_uv]))
        if (end := len(held.samples_uv) - reach) > 4 * reach:
            yield rest(held, end)
            held, given = (
                Block(held.start_s + (end - reach) / rate_hz, 0.0, held.samples_uv[end - reach :]),
                reach,
            )
    if held is not None:
        yield rest(held, len(held.samples_uv))


def _bridge_alike(samples: np.ndarray, missing: np.ndarray, rate_hz: float) -> np.ndarray:
    firsts, ends = runs(missing).T
    short = (ends - firsts <= round(LONGEST_BRIDGE_S * rate_hz)) & (firsts > 0) & (ends < len(missing))
    if not short.any():
        return samples
    context = round(_CONTEXT_S * rate_hz)
    joined, lost, kept = samples.copy(), np.flatnonzero(missing), np.flatnonzero(~missing)
    for column in joined.T:
        column[lost] = np.interp(lost, kept, column[kept])
    for length in np.unique((ends - firsts)[short]).tolist():
        offsets = np.arange(-context, length + context)
        starts = firsts[short & (ends - firsts == length)]
        size = (len(offsets) + 8 * _NEIGHBOURS * (_NEIGHBOURS + length) // samples.shape[1]) * samples.shape[
            1
        ]
        for batch in np.array_split(starts, len(starts) * size // _VALUES_AT_ONCE + 1):
            places = batch[:, None] + offsets
            absent = missing.take(places, mode="clip") | (places < 0) | (places >= len(missing))
            enough = absent.mean(axis=1) <= 1 - _LEAST_PRESENT_SHARE
            windows = joined.take(places[enough], axis=0, mode="clip")
            filled = batch[enough, None] + np.arange(length)
            samples[filled] = _estimate(windows, absent[enough], length, rate_hz)
    return samples


def _estimate(windows: np.ndarray, absent: np.ndarray, length: int, rate_hz: float) -> np.ndarray:
    """The middle samples of each window (runs x samples x channels), by simple kriging."""
    width = windows.shape[1]
    first = (width - length) // 2
    away = np.arange(0, first, max(round(_NEIGHBOUR_STEP_S * rate_hz), 1))[:_NEIGHBOURS]
    known, wanted = np.r_[first - 1 - away, first + length + away], first + np.arange(length)
    means = windows.mean(axis=1, keepdims=True)
    centred = windows - means
    # Each channel has an equal say, however large it is.
    shapes = centred / (np.abs(centred).max(axis=1, keepdims=True) + 1e-30) * np.hanning(width)[:, None]
    power = (np.abs(np.fft.rfft(shapes, 2 * width, axis=1)) ** 2).sum(axis=2)
    covariance = np.fft.irfft(power, axis=1)
    covariance /= covariance[:, :1] + 1e-30
    noise = np.where(absent[:, known], 1 / _NOISE_SHARE, _NOISE_SHARE)
    among_known = covariance[:, np.abs(known[:, None] - known)] + noise[:, :, None] * np.eye(len(known))
    weights = np.linalg.solve(among_known, centred[:, known])
    return means + covariance[:, np.abs(wanted[:, None] - known)] @ weights
