"""Arrays and MNE's Raw objects as recordings."""

import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.errors import InputError
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.recording import BLOCK_VALUES, Annotation, Block, Recording, Signal


class ArrayRecording(Recording):
    def __init__(self, data: ArrayLike, rate_hz: float, labels: Sequence[str]) -> None:
        self._samples = _as_columns(data)
        length, count = self._samples.shape
        if labels and len(labels) != count:
            raise InputError(
                f"The array has {count} columns and channels names {len(labels)}. Name every column, or none."
            )
        self.name, self.start, self.notes = "the array", None, ()
        self.signals = [Signal(label, rate_hz, "µV") for label in unique_labels(labels or [""] * count)]
        self.duration_s = length / rate_hz

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        step = BLOCK_VALUES // len(indices) + 1
        for first in range(0, len(self._samples), step):
            samples = self._samples[first : first + step, list(indices)].astype(np.float64)
            yield Block(first / self.signals[0].rate_hz, 0.0, np.ma.filled(samples, np.nan))


class RawRecording(Recording):
    """Reads a block at a time, so a Raw that is not preloaded stays on disk."""

    def __init__(self, raw: Any) -> None:
        self._raw, self._rate_hz = raw, float(raw.info["sfreq"])
        self.name, self.start, self.notes = "the Raw", None, ()
        self.signals = [
            Signal(label, self._rate_hz, "V", "bad" if label in raw.info["bads"] else kind)
            for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        ]
        self.duration_s, self.cropped_s = raw.n_times / self._rate_hz, float(raw.first_time)
        if (measured := raw.info["meas_date"]) and measured.timestamp():  # 0 is how a date is erased
            # MNE calls every time UTC, and knows the zone only where the source told it.
            zone = re.fullmatch(r"([-+])(\d\d):?(\d\d)", raw.info.get("utc_offset") or "")
            zone_s = int(zone[1] + "60") * (60 * int(zone[2]) + int(zone[3])) if zone else 0
            self.origin = measured.replace(tzinfo=None)
            self.start = self.origin + timedelta(seconds=self.cropped_s + zone_s)

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        return self.stretch(indices, 0, self._raw.n_times)

    def stretch(self, indices: Sequence[int], first: int, end: int) -> Iterator[Block]:
        step = BLOCK_VALUES // len(indices) + 1
        for at in range(first, end, step):
            samples = self._raw.get_data(list(indices), at, min(at + step, end), verbose="error")
            yield Block(at / self._rate_hz, 0.0, samples.T)

    def annotations(self, indices: Sequence[int] = ()) -> Iterator[Annotation]:
        for one in mne_annotations(self._raw.annotations):
            is_moment = one.duration_s * self._rate_hz < 1.5
            yield one._replace(
                onset_s=one.onset_s - self.cropped_s, duration_s=0.0 if is_moment else one.duration_s
            )


def mne_annotations(saved: Any) -> Iterator[Annotation]:
    rows = zip(
        saved.onset.tolist(),
        np.nan_to_num(saved.duration).tolist(),
        saved.description,
        saved.ch_names,
        strict=True,
    )
    return (
        Annotation(onset_s, lasts_s, str(label), ", ".join(names)) for onset_s, lasts_s, label, names in rows
    )


def _as_columns(data: ArrayLike) -> np.ndarray:
    try:
        samples = np.asanyarray(data)
    except ValueError:
        samples = np.empty(0, dtype=object)
    if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2):
        raise InputError(
            "Give an MNE Raw, the path of a recording, or an array of numbers: samples x channels."
        )
    if not samples.size:
        raise InputError("The array is empty. Give samples x channels.")
    samples = samples.reshape(len(samples), -1)
    if samples.shape[1] > len(samples):
        raise InputError(
            f"The array is {samples.shape[0]} x {samples.shape[1]}, and must be samples x channels. "
            "Transpose it with .T."
        )
    return samples
