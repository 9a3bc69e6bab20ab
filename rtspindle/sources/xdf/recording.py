"""XDF recordings, as LabRecorder writes them. One pass finds the streams and their gaps; a second reads."""

import struct
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element

import numpy as np

from rtspindle.errors import InputError
from rtspindle.markup import child_text, parse_xml
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.recording import Block, Recording, Signal, check_duration, describe_gaps
from rtspindle.sources.xdf import chunks
from rtspindle.sources.xdf.timing import RATE_TOLERANCE, StreamTiming
from rtspindle.text import decode, listing, open_binary, printable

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
    gaps: list[tuple[int, int]] = field(
        default_factory=list
    )  # the sample after each, and the samples missing
    notes: list[str] = field(default_factory=list)

    def reader(self, wanted: Sequence[int]) -> chunks.SampleReader:
        return chunks.SampleReader(self.dtype, len(self.signals), self.nominal_hz, wanted)

    @property
    def duration_s(self) -> float:
        return (self.timing.samples + sum(missing for _, missing in self.gaps)) / self.rate_hz


class XdfRecording(Recording):
    """The channels of all its regular numeric streams, those of type EEG first."""

    def __init__(self, path: Path) -> None:
        self.name, self._path = path.name, path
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
                    stream.timing.add_offset(samples.count, struct.unpack("<dd", file.read(16))[1])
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
        return parse_xml(decode(file.read(min(chunk.end - file.tell(), _MAX_HEADER_BYTES))), self.name)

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
        described = info.findall("desc/channels/channel")[:count]
        signals = [
            Signal(
                printable(child_text(channel, "label", "name")),
                rate_hz,
                printable(child_text(channel, "unit", "units")),
                child_text(channel, "type") or kind,
            )
            for channel in described + [Element("channel")] * (count - len(described))
        ]
        return _Stream(
            chunk.stream or 0, name, kind, np.dtype(dtype), rate_hz, signals, StreamTiming(rate_hz)
        )

    def _settle_timing(self, stream: _Stream) -> None:
        measured_hz, gaps = stream.timing.finish()
        claim = f'Stream "{stream.name}" states {stream.nominal_hz:g} Hz and ran at {measured_hz:.6g} Hz.'
        drift_s = abs(stream.timing.samples / measured_hz - stream.timing.samples / stream.nominal_hz)
        stream.rate_hz = stream.nominal_hz
        if drift_s > _NOTABLE_DRIFT_S and abs(measured_hz / stream.nominal_hz - 1) > RATE_TOLERANCE:
            stream.rate_hz = measured_hz
            stream.notes.append(f"{claim} Using the latter.")
        elif drift_s > _NOTABLE_DRIFT_S:
            stream.notes.append(
                f"{claim} Using the former, so times drift from them by {drift_s:.1f} s in all."
            )
        stream.gaps = [(gap.sample, max(1, round((gap.duration_s or 0) * stream.rate_hz))) for gap in gaps]
        if gaps:
            stream.notes.append(
                describe_gaps(self.name, [missing / stream.rate_hz for _, missing in stream.gaps])
            )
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

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        stream = self._stream_of(indices)
        gaps = deque(stream.gaps)
        read = missed = 0
        for batch in self._batches(stream, [self._homes[index][1] for index in indices]):
            with np.errstate(invalid="ignore"):
                # The file may have grown since it was scanned.
                values = batch.values[: stream.timing.samples - read].astype(np.float64)
            while len(values):
                missing = gaps.popleft()[1] if gaps and gaps[0][0] == read else 0
                missed += missing
                count = min(len(values), gaps[0][0] - read) if gaps else len(values)
                yield Block((read + missed) / stream.rate_hz, missing / stream.rate_hz, values[:count])
                values, read = values[count:], read + count

    def _batches(self, stream: _Stream, wanted: Sequence[int]) -> Iterator[chunks.Batch]:
        samples, begun = stream.reader(wanted), False
        with open_binary(self._path) as file:
            for chunk in chunks.ChunkReader(file):
                if chunk.stream == stream.number:
                    begun |= chunk.tag == chunks.STREAM_HEADER
                    if begun and chunk.tag == chunks.SAMPLES:
                        yield from samples.read(file, chunk)
        yield from samples.flush()
