"""The chunks of an XDF file, and the samples in them, read a bounded piece at a time."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import BinaryIO, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtspindle.dsp.compiling import compile_entry
from rtspindle.sources.recording import BLOCK_VALUES

FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_READ_BYTES = 2**20
_STAMP_BYTES = 8
_LARGEST_STAMP = 1e19  # room for nanoseconds since 1970


class XdfChunk(NamedTuple):
    tag: int
    stream: int | None
    end: int  # its content runs from the file's position to here


class Batch(NamedTuple):
    stamps_s: NDArray[np.float64]
    values: NDArray[np.generic]


class ChunkReader:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, file.seek(0, os.SEEK_END)
        self.damaged = False

    def __iter__(self) -> Iterator[XdfChunk]:
        """After damage it goes on from the next boundary mark, which the format has for that."""
        file, position = self._file, len(b"XDF:")
        while position < self._size:
            file.seek(position)
            length = read_count(file) or 0
            end = file.tell() + length
            tag = int.from_bytes(file.read(2), "little")
            has_stream = tag in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER)
            stream = int.from_bytes(file.read(4), "little") if has_stream else None
            if file.tell() <= end <= self._size:
                yield XdfChunk(tag, stream, end)
                position = end
            else:
                self.damaged = True
                position = self._after_next_boundary(position)

    def _after_next_boundary(self, position: int) -> int:
        for at in range(position, self._size, _READ_BYTES):
            self._file.seek(at)
            found = self._file.read(_READ_BYTES + len(BOUNDARY_MARK)).find(BOUNDARY_MARK)
            if found >= 0:
                return at + found + len(BOUNDARY_MARK)
        return self._size


def read_count(file: BinaryIO) -> int | None:
    width = file.read(1)
    return int.from_bytes(file.read(width[0]), "little") if width in (b"\1", b"\4", b"\10") else None


class SampleReader:
    """Gathers some channels of one numeric stream from its chunks into batches."""

    def __init__(self, dtype: np.dtype, channels: int, rate_hz: float, wanted: Sequence[int]) -> None:
        self.damaged, self.count = False, 0
        self._dtype, self._width, self._period_s = dtype, channels * dtype.itemsize, 1 / rate_hz
        self._picks = np.array(
            [k * dtype.itemsize + b for k in wanted for b in range(dtype.itemsize)], np.int64
        )
        capacity = BLOCK_VALUES // max(len(wanted), 4) + 1
        self._stamps_s = np.zeros(capacity + 1)  # [0] is the stamp before the batch
        self._stamp_bytes = self._stamps_s.view(np.uint8)
        self._values = np.empty((capacity, len(self._picks)), np.uint8)
        self._filled = 0

    def read(self, file: BinaryIO, chunk: XdfChunk) -> Iterator[Batch]:
        left = read_count(file) or 0
        position, unpack = file.tell(), _compiled_unpack()
        while left and position < chunk.end:
            file.seek(position)
            raw = np.frombuffer(file.read(min(chunk.end - position, _READ_BYTES)), np.uint8)
            last = min(self._filled + left, len(self._values))
            filled, used = unpack(
                raw, self._width, self._picks, self._period_s, self._stamps_s, self._stamp_bytes,
                self._values, self._filled, last,
            )  # fmt: skip
            if not used:
                break
            left, self.count = left - (filled - self._filled), self.count + filled - self._filled
            position, self._filled = position + used, filled
            if filled == len(self._values):
                yield from self.flush()
        self.damaged |= bool(left) or position != chunk.end

    def flush(self) -> Iterator[Batch]:
        count, self._filled = self._filled, 0
        if count:
            values = self._values[:count].copy()
            batch = Batch(
                self._stamps_s[1 : count + 1].copy(), values.view(self._dtype) if values.size else values
            )
            self._stamps_s[0] = self._stamps_s[count]
            yield batch


def _unpack(
    raw: NDArray[np.uint8],
    width: int,
    picks: NDArray[np.int64],
    period_s: float,
    stamps_s: NDArray[np.float64],
    stamp_bytes: NDArray[np.uint8],
    values: NDArray[np.uint8],
    row: int,
    last: int,
) -> tuple[int, int]:
    """Fills rows up to `last` with whole samples. Returns the next row and the bytes used.

    A sample may leave its timestamp out, so where one begins is known only from the one before.
    """
    at = 0
    while row < last and at < len(raw):
        stamp_size = np.int64(raw[at])
        first = at + 1 + stamp_size
        if (stamp_size != 0 and stamp_size != _STAMP_BYTES) or first + width > len(raw):
            break
        for k in range(stamp_size):
            stamp_bytes[(row + 1) * _STAMP_BYTES + k] = raw[at + 1 + k]
        if stamp_size == 0 or not abs(stamps_s[row + 1]) < _LARGEST_STAMP:
            stamps_s[row + 1] = stamps_s[row] + period_s
        for k in range(len(picks)):
            values[row, k] = raw[first + picks[k]]
        row, at = row + 1, int(first + width)
    return row, at


@cache
def _compiled_unpack() -> Callable[..., tuple[int, int]]:
    raw, whole, real, byte = (
        types.Array(types.uint8, 1, "C", readonly=True),
        types.int64,
        types.float64,
        types.uint8,
    )
    return compile_entry(
        _unpack, raw, whole, whole[::1], real, real[::1], byte[::1], byte[:, ::1], whole, whole
    )
