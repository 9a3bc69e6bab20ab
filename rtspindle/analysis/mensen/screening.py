"""A many-channel night, read an epoch at a time so that it need not fit in memory, and what is bad in it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal as dsp

from rtspindle.analysis.epochs import EPOCH_S, rejected_epochs
from rtspindle.progress import Progress
from rtspindle.scoring.bridging import bridged_blocks
from rtspindle.scoring.offline.signals import overlap_counts
from rtspindle.sources.recording import Selection

_FLAT_UV = 0.05
_NOISY_TIMES_TYPICAL = 4.0
_MOST_LOST_SHARE = 0.1
_PASSING_SHARE = 0.02  # faults this rare are movements, not a bad electrode


class EpochPower(NamedTuple):
    """Above 1 Hz, for each searched epoch x channel. NaN where samples are missing."""

    epochs_s: np.ndarray
    spread_uv: np.ndarray
    peak_uv: np.ndarray

    def bad_channels(self, named: np.ndarray) -> np.ndarray:
        """Those named, then the faultiest one by one, while faults would cost over a tenth of the time."""
        # By time, since a recording's last epoch may be a second of padding.
        weights = np.diff(self.epochs_s)[:, 0] * (self.spread_uv > _FLAT_UV).any(axis=1)
        if not weights.any():
            return np.full(len(named), True)
        weights, faults = weights / weights.sum(), self._faults()
        bad, shares = named.copy(), weights @ faults
        for channel in np.argsort(-shares):
            if weights @ faults[:, ~bad].any(axis=1) > _MOST_LOST_SHARE and shares[channel] > _PASSING_SHARE:
                bad[channel] = True
        return bad

    def artefacts_s(self, bad: np.ndarray) -> np.ndarray:
        faulty = np.asarray(self._faults()[:, ~bad].any(axis=1))
        peaks_uv = np.where(faulty[:, None], np.nan, self.peak_uv[:, ~bad])
        return self.epochs_s[faulty | rejected_epochs(peaks_uv)]

    def _faults(self) -> np.ndarray:
        """Where a channel is flat, missing, or far noisier than the others."""
        spread = np.ma.masked_less_equal(np.nan_to_num(self.spread_uv), _FLAT_UV)
        return (spread > _NOISY_TIMES_TYPICAL * np.ma.median(spread, axis=1, keepdims=True)).filled(True)


def read_epochs(selection: Selection, progress: Progress) -> Iterator[tuple[int, np.ndarray]]:
    """The first sample's index and the samples x channels of each epoch, with NaN in the gaps."""
    length, total = round(EPOCH_S * selection.rate_hz), round(selection.duration_s * selection.rate_hz)
    blocks = bridged_blocks(selection.blocks(), selection.rate_hz)
    position, pending = 0, np.empty((0, len(selection.names)))
    for first in range(0, total, length):
        epoch = np.full((min(length, total - first), len(selection.names)), np.nan)
        while position < first + len(epoch):
            if len(pending):
                piece = pending[: first + len(epoch) - position]
                epoch[position - first : position - first + len(piece)] = piece
                position, pending = position + len(piece), pending[len(piece) :]
            elif (block := next(blocks, None)) is None:
                break
            else:
                pending = block.samples_uv
                position = (
                    max(position, round(block.start_s * selection.rate_hz)) if block.gap_s else position
                )
        yield first, epoch
        progress((first + len(epoch)) / total)


def measure_levels(selection: Selection, searched_s: np.ndarray, progress: Progress) -> EpochPower:
    high_pass = dsp.butter(2, 1.0, "highpass", fs=selection.rate_hz, output="sos")
    epochs_s, spreads_uv, peaks_uv = [], [], []
    for first, epoch in read_epochs(selection, progress):
        epoch_s = np.array([[first, first + len(epoch)]]) / selection.rate_hz
        if overlap_counts(epoch_s, searched_s)[0]:
            epoch[np.isinf(epoch)] = np.nan
            filtered = dsp.sosfilt(high_pass, (epoch - epoch[0]).T)
            epochs_s.append(epoch_s[0])
            spreads_uv.append(filtered.std(axis=1))
            peaks_uv.append(np.abs(filtered).max(axis=1))
    return EpochPower(np.array(epochs_s), np.array(spreads_uv), np.array(peaks_uv))
