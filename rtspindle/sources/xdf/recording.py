"""XDF recordings, as LabRecorder writes them. One pass finds the streams and their gaps; a second reads."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from rtspindle.errors import InputError
from rtspindle.markup import child_text
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.description import parse_description, read_channels
from rtspindle.sources.recording import BLOCK_VALUES, Block, Recording, Signal, check_duration, describe_gaps
from rtspindle.sources.stamps.habits import SECONDS
from rtspindle.sources.xdf import chunks
from rtspindle.sources.xdf.timing import RATE_TOLERANCE, StreamTiming
from rtspindle.text import listing, open_binary, printable

MAX_STREAMS = 100
MAX_CHANNELS = 10_000
_MAX_HEADER_BYTES = 2**23
_DTYPES = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
_NOTABLE_DRIFT_S = 1.0


@dataclass(eq=False)
class _Stream:
    number: int
    name: str
    kind: str
    dtype: np.dtype
    nominal_hz: float
    signals: list[Signal]
    timing: StreamTiming
    rate_hz: float = 0.0
    # For each loss or gap, in order: the sample after it, the samples missing, and which of the two it is.
    skips: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    missing: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    is_gap: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_))
    notes: list[str] = field(default_factory=list)

    def reader(self, wanted: Sequence[int]) -> chunks.SampleReader:
        return chunks.SampleReader(self.dtype, len(self.signals), self.nominal_hz, wanted)

    @property
    def duration_s(self) -> float:
        return (self.timing.samples + int(self.missing.sum())) / self.rate_hz

    @cached_property
    def _missed(self) -> NDArray[np.int64]:
        return np.r_[0, self.missing.cumsum()]

    def places(self, samples: NDArray[np.int64]) -> NDArray[np.int64]:
        """Their numbers, had none gone missing."""
        return samples + self._missed[self.skips.searchsorted(samples, "right")]


class XdfRecording(Recording):
    """The channels of all its regular numeric streams, those of type EEG first."""

    path: Path

    def __init__(self, path: Path) -> None:
        self.name, self.path = path.name, path
        self.start = None
        self.notes: list[str] = []
        self._passed_over: list[str] = []
        with open_binary(path) as file:
            streams = self._scan(file)
        self._passed_over += [f'"{s.name}" (no samples)' for s in streams if not s.timing.samples]
        streams = sorted((s for s in streams if s.timing.samples), key=lambda s: s.kind.lower() != "eeg")
        if not streams:
            raise InputError(
                f"{self.name} holds no regularly sampled signal. Its streams: {listing(self._passed_over)}. "
                "Check that the EEG stream was recorded."
            )
        for stream in streams:
            self._settle_timing(stream)
        self._homes = [(stream, k) for stream in streams for k in range(len(stream.signals))]
        labels = unique_labels([stream.signals[k].label for stream, k in self._homes])
        self.signals = [
            stream.signals[k]._replace(label=label, rate_hz=stream.rate_hz)
            for label, (stream, k) in zip(labels, self._homes, strict=True)
        ]
        self.duration_s = streams[0].duration_s

    def _scan(self, file: BinaryIO) -> list[_Stream]:
        streams: dict[int | None, tuple[_Stream, chunks.SampleReader]] = {}
        reader = chunks.ChunkReader(file)
        for chunk in reader:
            if chunk.stream in streams:
                stream, samples = streams[chunk.stream]
                if chunk.tag == chunks.SAMPLES:
                    for batch in samples.read(file, chunk):
                        stream.timing.add_stamps(batch.stamps_s)
                elif chunk.tag == chunks.CLOCK_OFFSET and chunk.end - file.tell() == 16:
                    stream.timing.add_offset(samples.count, *struct.unpack("<dd", file.read(16)))
            elif chunk.tag == chunks.FILE_HEADER:
                with suppress(ValueError):
                    stated = datetime.fromisoformat(child_text(self._xml(file, chunk), "datetime"))
                    self.start = stated.replace(tzinfo=None)
            elif chunk.tag == chunks.STREAM_HEADER:
                if len(streams) + len(self._passed_over) >= MAX_STREAMS:
                    raise InputError(
                        f"{self.name} has more than {MAX_STREAMS} streams, the limit. Export the EEG."
                    )
                if found := self._read_stream(file, chunk):
                    streams[chunk.stream] = found, found.reader(())
        for stream, samples in streams.values():
            for batch in samples.flush():
                stream.timing.add_stamps(batch.stamps_s)
        if reader.damaged or any(samples.damaged for _, samples in streams.values()):
            self.notes.append(f"{self.name} is truncated or damaged. Reading what is whole.")
        return [stream for stream, _ in streams.values()]

    def _xml(self, file: BinaryIO, chunk: chunks.XdfChunk) -> Element:
        return parse_description(file.read(min(chunk.end - file.tell(), _MAX_HEADER_BYTES)), self.name)

    def _read_stream(self, file: BinaryIO, chunk: chunks.XdfChunk) -> _Stream | None:
        try:
            info = self._xml(file, chunk)
            count = int(child_text(info, "channel_count"))
            rate_hz = float(child_text(info, "nominal_srate").replace(",", "."))
        except ValueError:
            self._passed_over.append(f"number {chunk.stream} (a damaged header)")
            self.notes.append(f"Stream {chunk.stream} of {self.name} has a damaged header, and is left out.")
            return None
        name, kind = printable(child_text(info, "name")), printable(child_text(info, "type"))
        dtype = _DTYPES.get(child_text(info, "channel_format"))
        if not (dtype and 1e-3 < rate_hz < 1e9 and 1 <= count <= MAX_CHANNELS):
            why = "not numbers" if not dtype else f"{count} channels" if rate_hz > 0 else "irregular rate"
            self._passed_over.append(f'"{name}" ({why})')
            return None
        signals = [
            Signal(one.label, rate_hz, one.unit, one.kind or kind) for one in read_channels(info, count)
        ]
        return _Stream(
            chunk.stream or 0, name, kind, np.dtype(dtype), rate_hz, signals, StreamTiming(rate_hz)
        )

    def _settle_timing(self, stream: _Stream) -> None:
        measured_hz, gaps, loss_samples, loss_lengths = stream.timing.finish()
        if (unit := stream.timing.unit) != SECONDS:
            stream.notes.append(f'The timestamps of stream "{stream.name}" count {unit.name}, not seconds.')
        claim = f'Stream "{stream.name}" states {stream.nominal_hz:g} Hz and ran at {measured_hz:.6g} Hz.'
        drift_s = abs(stream.timing.samples / measured_hz - stream.timing.samples / stream.nominal_hz)
        stream.rate_hz = stream.nominal_hz
        # What a lossy stream lacks beyond a crystal's drift is lost packets that its jitter hides.
        tolerance = RATE_TOLERANCE / 10 if len(loss_samples) else RATE_TOLERANCE
        if drift_s > _NOTABLE_DRIFT_S and abs(measured_hz / stream.nominal_hz - 1) > tolerance:
            stream.rate_hz = measured_hz
            stream.notes.append(f"{claim} Using the latter.")
        elif drift_s > _NOTABLE_DRIFT_S:
            stream.notes.append(
                f"{claim} Using the former, so times drift from them by {drift_s:.1f} s in all."
            )
        gap_lengths = [max(1, round((gap.duration_s or 0) * stream.rate_hz)) for gap in gaps]
        skips = np.r_[loss_samples, [gap.sample for gap in gaps]].astype(np.int64)
        order = skips.argsort()
        stream.skips, stream.is_gap = skips[order], order >= len(loss_samples)
        stream.missing = np.r_[loss_lengths, gap_lengths].astype(np.int64)[order]
        if len(loss_samples):
            share = loss_lengths.sum() / (stream.timing.samples + loss_lengths.sum())
            stream.notes.append(
                f'The timestamps show that stream "{stream.name}" left out {100 * share:.2g}% of its '
                "samples, in short losses. Times include them."
            )
        if gaps:
            stream.notes.append(describe_gaps(self.name, [length / stream.rate_hz for length in gap_lengths]))
        if any(gap.duration_s is None for gap in gaps):
            stream.notes.append(
                f'The clock of stream "{stream.name}" jumps, and the file does not tell how much time '
                "passed. Later times may be too early."
            )

    def _stream_of(self, indices: Sequence[int]) -> _Stream:
        streams = list(dict.fromkeys(self._homes[index][0] for index in indices))
        if len(streams) > 1:
            raise InputError(
                f"These channels are in different streams of {self.name}: "
                f"{listing(stream.name for stream in streams)}. Choose channels of one stream at a time."
            )
        return streams[0]

    def extent(self, indices: Sequence[int]) -> tuple[float, Sequence[str]]:
        stream = self._stream_of(indices)
        check_duration(self.name, stream.duration_s)
        return stream.duration_s, stream.notes

    def times_s(self, stamps_s: NDArray[np.float64], indices: Sequence[int]) -> NDArray[np.float64]:
        """Moments on the recorder's clock, as seconds from the first sample of these signals."""
        stream = self._stream_of(indices)
        samples, taken_s = stream.timing.anchors()
        taken_s = np.maximum.accumulate(taken_s)
        return stamps_s + np.interp(stamps_s, taken_s, stream.places(samples) / stream.rate_hz - taken_s)

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        """Lost samples are NaN."""
        stream = self._stream_of(indices)
        gaps, longest = stream.skips[stream.is_gap], 2 * BLOCK_VALUES // len(indices) + 1
        read = next_place = 0
        for batch in self._batches(stream, [self._homes[index][1] for index in indices]):
            with np.errstate(invalid="ignore"):
                # The file may have grown since it was scanned.
                values = batch.values[: stream.timing.samples - read].astype(np.float64)
            places = stream.places(read + np.arange(len(values)))
            after_gaps = set((gaps[slice(*gaps.searchsorted([read, read + len(values)]))] - read).tolist())
            overflows = np.flatnonzero(np.diff((places - places[:1]) // longest)) + 1
            for start, end in pairwise(sorted({0, *after_gaps, *overflows.tolist(), len(values)})):
                first = places.item(start) if start in after_gaps else next_place
                rows, length = values[start:end], places.item(end - 1) + 1 - first
                if length > len(rows):
                    rows = np.full((length, len(indices)), np.nan)
                    rows[places[start:end] - first] = values[start:end]
                yield Block(first / stream.rate_hz, (first - next_place) / stream.rate_hz, rows)
                next_place = first + length
            read += len(values)

    def _batches(self, stream: _Stream, wanted: Sequence[int]) -> Iterator[chunks.Batch]:
        samples, begun = stream.reader(wanted), False
        with open_binary(self.path) as file:
            for chunk in chunks.ChunkReader(file):
                if chunk.stream == stream.number:
                    begun |= chunk.tag == chunks.STREAM_HEADER
                    if begun and chunk.tag == chunks.SAMPLES:
                        yield from samples.read(file, chunk)
        yield from samples.flush()
