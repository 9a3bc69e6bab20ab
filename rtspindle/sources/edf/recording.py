"""EDF, EDF+ and BDF recordings, read a block at a time.

Plain reads keep memory constant. A memory map would not: every page that it touches counts against us.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtspindle.errors import InputError
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.edf.annotations import read_annotations, record_onset_s
from rtspindle.sources.edf.header import EdfSignal, read_header
from rtspindle.sources.recording import (
    BLOCK_VALUES,
    Annotation,
    Block,
    Recording,
    Signal,
    check_duration,
    describe_gaps,
)
from rtspindle.text import open_binary

_READ_BYTES = 2**20
_SKIP_BYTES = 2**14  # with more unwanted bytes than this in a record, seeking beats reading through
_ONSET_TOLERANCE_S = 0.005


class _Stretch(NamedTuple):
    """Records that follow each other without a gap."""

    first_record: int
    start_s: float
    gap_s: float


class EdfRecording(Recording):
    path: Path

    def __init__(self, path: Path) -> None:
        self.name, self.path = path.name, path
        self.notes: list[str] = []
        with open_binary(path) as file:
            self._header = header = read_header(file, self.name)
            self._stored = [s for s in header.signals if s.samples and not s.holds_annotations]
            self._check_contents()
            self.start = header.start
            self._stretches = self._read_times(file)
        self.pauses = [(one.first_record * header.record_s, one.gap_s) for one in self._stretches[1:]]
        last = self._stretches[-1]
        self.duration_s = last.start_s + (header.records - last.first_record) * header.record_s
        check_duration(self.name, self.duration_s)
        self.signals = [
            Signal(label, float(f"{stored.samples / header.record_s:.12g}"), stored.unit)
            for label, stored in zip(
                unique_labels([s.label for s in self._stored]), self._stored, strict=True
            )
        ]

    def annotations(self, indices: Sequence[int] = ()) -> Iterator[Annotation]:
        with open_binary(self.path) as file:
            yield from read_annotations(file, self._header)

    def _check_contents(self) -> None:
        header = self._header
        if not self._stored:
            raise InputError(
                f"{self.name} holds only annotations, and no signal. "
                "Give it with --hypnogram or --marks, beside the recording that it describes."
            )
        if not header.records:
            raise InputError(f"{self.name} has a header but no data records. Export or copy it again.")
        if not header.record_s > 1e-9:
            raise InputError(f"The header of {self.name} gives its records no duration. Export it again.")
        if header.stated_records > header.records:
            self.notes.append(
                f"{self.name} is truncated: it holds {header.records} of {header.stated_records:.0f} "
                "records. Reading those."
            )
        elif header.stated_records != header.records:
            self.notes.append(
                f"The header of {self.name} does not count its {header.records} records rightly, "
                "as when a recording is not closed. Reading them all."
            )

    def _read_times(self, file: BinaryIO) -> list[_Stretch]:
        header = self._header
        stretches = [_Stretch(0, 0.0, 0.0)]
        position = next((s.position for s in header.signals if s.holds_annotations), None)
        origin_s = None if position is None else record_onset_s(file, header, position, 0)
        if self.start and origin_s and abs(origin_s) < 1e7:
            self.start += timedelta(seconds=origin_s)
        if not header.discontinuous:
            return stretches
        untimed = 0
        for record in range(header.records):
            onset_s = None if position is None else record_onset_s(file, header, position, record)
            if onset_s is not None and origin_s is None:
                origin_s = onset_s - record * header.record_s
            if onset_s is None or origin_s is None or not self._place(stretches, record, onset_s - origin_s):
                untimed += 1
        if untimed:
            self.notes.append(
                f"{self.name} has records whose time is broken or out of order ({untimed}). "
                "Each is taken to follow the one before."
            )
        if len(stretches) > 1:
            self.notes.append(describe_gaps(self.name, [stretch.gap_s for stretch in stretches[1:]]))
        return stretches

    def _place(self, stretches: list[_Stretch], record: int, start_s: float) -> bool:
        """Begins a stretch where a gap lies before the record. False where times run backwards."""

        def gap_after(stretch: _Stretch) -> float:
            return start_s - stretch.start_s - (record - stretch.first_record) * self._header.record_s

        in_order = gap_after(stretches[-1]) >= -_ONSET_TOLERANCE_S
        after_lone_record = len(stretches) > 1 and stretches[-1].first_record == record - 1
        if not in_order and after_lone_record and gap_after(stretches[-2]) >= -_ONSET_TOLERANCE_S:
            stretches.pop()  # it was that record's time that was wrong
        if (gap_s := gap_after(stretches[-1])) > _ONSET_TOLERANCE_S:
            stretches.append(_Stretch(record, start_s, gap_s))
        return in_order

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        signals = [self._stored[index] for index in indices]
        for signal in signals:
            if not math.isfinite(signal.offset):
                raise InputError(
                    f'The header of {self.name} gives channel "{signal.label}" no usable physical or digital '
                    "range. Choose another with --channel, or export the recording again."
                )
        rate_hz = self.signals[indices[0]].rate_hz
        ends = [stretch.first_record for stretch in self._stretches[1:]] + [self._header.records]
        with open_binary(self.path) as file:
            for (first, start_s, gap_s), end in zip(self._stretches, ends, strict=True):
                done = 0
                for columns in self._read_records(file, signals, range(first, end)):
                    samples = np.empty((columns[0].size // self._header.sample_bytes, len(signals)))
                    for k, (signal, raw) in enumerate(zip(signals, columns, strict=True)):
                        samples[:, k] = self._integers(raw) * signal.gain + signal.offset
                    yield Block(start_s + done / rate_hz, 0.0 if done else gap_s, samples)
                    done += len(samples)

    def _read_records(
        self, file: BinaryIO, signals: list[EdfSignal], records: range
    ) -> Iterator[list[NDArray[np.uint8]]]:
        """Each signal's bytes, for a block's worth of samples at a time."""
        header = self._header
        width = signals[0].samples * header.sample_bytes
        low, high = min(s.position for s in signals), max(s.position for s in signals) + width
        if high - low > _READ_BYTES:
            yield from self._read_long_records(file, signals, records)
            return
        if header.record_bytes - (high - low) <= _SKIP_BYTES:
            low, high = 0, header.record_bytes
        step = max(1, min(_READ_BYTES // (high - low), BLOCK_VALUES // (signals[0].samples * len(signals))))
        for first in records[::step]:
            rows = np.empty((min(step, records.stop - first), high - low), dtype=np.uint8)
            for k, target in enumerate([rows] if high - low == header.record_bytes else rows):
                self._fill(file, header.record_position(first + k) + low, target)
            yield [rows[:, s.position - low : s.position - low + width] for s in signals]

    def _read_long_records(
        self, file: BinaryIO, signals: list[EdfSignal], records: range
    ) -> Iterator[list[NDArray[np.uint8]]]:
        width = signals[0].samples * self._header.sample_bytes
        step = BLOCK_VALUES // len(signals) * self._header.sample_bytes
        for record in records:
            for at in range(0, width, step):
                rows = np.empty((len(signals), min(step, width - at)), dtype=np.uint8)
                for signal, row in zip(signals, rows, strict=True):
                    self._fill(file, self._header.record_position(record) + signal.position + at, row)
                yield list(rows)

    def _fill(self, file: BinaryIO, position: int, target: NDArray[np.uint8]) -> None:
        file.seek(position)
        if file.readinto(target) != target.size:  # type: ignore[attr-defined]
            raise InputError(f"{self.name} became shorter while it was being read. Try again.")

    def _integers(self, raw: NDArray[np.uint8]) -> NDArray[np.integer]:
        packed = np.ascontiguousarray(raw).reshape(-1)
        if self._header.sample_bytes == 2:
            return packed.view("<i2")
        # Each 24-bit sample is read with the byte before it, which the shift then drops.
        padded = np.concatenate([np.zeros(1, dtype=np.uint8), packed])
        return np.ndarray(len(packed) // 3, dtype="<i4", buffer=padded, strides=3) >> 8
