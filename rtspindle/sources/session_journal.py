"""Reads a session's XDF files in the order they were written, which is the order the engine saw."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtspindle.events import Event
from rtspindle.outputs import session_format as entries
from rtspindle.sources.recording import BLOCK_VALUES
from rtspindle.sources.xdf_chunks import SAMPLES, STREAM_FOOTER, STREAM_HEADER, ChunkReader, read_count
from rtspindle.text import open_binary

_STAMP_BYTES = 9
_decode_entry = msgspec.json.Decoder(entries.AnyEntry).decode


class Stretch(NamedTuple):
    """Samples with nothing between them, still as the file holds them."""

    start_s: float
    rate_hz: float
    length: int
    rows: bytes

    def samples_uv(self) -> NDArray[np.float32]:
        return self.values("<f4")

    def values(self, dtype: str) -> NDArray:
        table = np.frombuffer(self.rows, np.uint8).reshape(self.length, -1)
        return table[:, _STAMP_BYTES:].copy().view(dtype)


class AmplifierRows(NamedTuple):
    """The amplifier's own channels over a stretch, under the XML header of their stream."""

    header: bytes
    stretch: Stretch


@dataclass
class Outline:
    """What one pass over a session finds, without its samples."""

    channels: tuple[str, ...] = ()
    rates_hz: set[float] = field(default_factory=set)
    engines: set[str] = field(default_factory=set)
    next_s: float = 0.0
    started_at: datetime | None = None
    ended_unix_s: float | None = None
    lost_s: float = 0.0
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Reader:
    def __init__(self, with_amplifier: bool) -> None:
        self._with_amplifier = with_amplifier
        self.next_s = 0.0
        self.ended_cleanly = False
        self._rate_hz = 1.0
        self._row_bytes = 0

    def read(self, path: Path) -> Iterator[entries.AnyEntry | Stretch | AmplifierRows]:
        names: dict[int | None, str] = {}
        headers: dict[int | None, bytes] = {}
        self.ended_cleanly = False
        with open_binary(path) as file:
            chunks = ChunkReader(file)
            for tag, number, end in chunks:
                if chunks.damaged:
                    break
                self.ended_cleanly = tag == STREAM_FOOTER
                if tag == STREAM_HEADER:
                    header = headers[number] = file.read(end - file.tell())
                    names[number] = header.partition(b"<name>")[2].partition(b"<")[0].decode()
                elif tag == SAMPLES and names[number] == entries.EEG_STREAM:
                    yield self._stretch(file, end)
                elif tag == SAMPLES and names[number] == entries.JOURNAL_STREAM:
                    yield self._entry(file, end)
                elif tag == SAMPLES and self._with_amplifier and names[number] == entries.RAW_STREAM:
                    yield AmplifierRows(headers[number], self._same_stretch(file, end))
        if chunks.damaged:
            raise ValueError("a chunk is not whole")

    def _stretch(self, file: BinaryIO, end: int) -> Stretch:
        length = read_count(file)
        if not length or end - file.tell() != length * self._row_bytes:
            raise ValueError("a chunk has the wrong size")
        stretch = Stretch(self.next_s, self._rate_hz, length, file.read(end - file.tell()))
        self.next_s += length / self._rate_hz
        return stretch

    def _same_stretch(self, file: BinaryIO, end: int) -> Stretch:
        """Each chunk of the amplifier's follows the chunk of EEG that was derived from it."""
        length = read_count(file)
        if not length:
            raise ValueError("a chunk is empty")
        start_s = self.next_s - length / self._rate_hz
        return Stretch(start_s, self._rate_hz, length, file.read(end - file.tell()))

    def _entry(self, file: BinaryIO, end: int) -> entries.AnyEntry:
        """The journal has one entry to a chunk: a count, a timestamp, a length, and then the text."""
        read_count(file)
        file.read(_STAMP_BYTES)
        read_count(file)
        entry = _decode_entry(file.read(end - file.tell()))
        if isinstance(entry, entries.Start):
            self._row_bytes = _STAMP_BYTES + 4 * len(entry.channels)
        if isinstance(entry, entries.Start | entries.Gap):
            self._rate_hz = entry.rate_hz or self._rate_hz
        if isinstance(entry, entries.Start | entries.Gap | entries.Lost | entries.Clock):
            self.next_s = entry.next_s
        return entry


def _read_all(
    recordings: Sequence[Path], notes: list[str], *, with_amplifier: bool = False
) -> Iterator[entries.AnyEntry | Stretch | AmplifierRows | list[Event]]:
    reader = _Reader(with_amplifier)
    for path in recordings:
        try:
            for item in reader.read(path):
                yield item.events() if isinstance(item, entries.Sealed) else item
        except (ValueError, LookupError, zlib.error, msgspec.DecodeError):
            notes.append(
                f"{path.name} is cut short or damaged at {reader.next_s:.1f} s, and is read up to there."
            )
        else:
            if not reader.ended_cleanly:
                notes.append(f"{path.name} ends at {reader.next_s:.1f} s without a clean stop.")


def read_inputs(recordings: Sequence[Path]) -> Iterator[entries.AnyEntry | Stretch]:
    """All that the engine was told, with neighbouring samples joined into blocks."""
    waiting: list[Stretch] = []
    waiting_bytes = 0
    for item in _read_all(recordings, []):
        if isinstance(item, list | entries.Clock | AmplifierRows):
            continue
        if isinstance(item, Stretch):
            waiting.append(item)
            waiting_bytes += len(item.rows)
            if waiting_bytes < 4 * BLOCK_VALUES:
                continue
        yield from _joined(waiting)
        waiting, waiting_bytes = [], 0
        if not isinstance(item, Stretch):
            yield item
    yield from _joined(waiting)


def read_amplifier(recordings: Sequence[Path]) -> Iterator[AmplifierRows]:
    items = _read_all(recordings, [], with_amplifier=True)
    return (item for item in items if isinstance(item, AmplifierRows))


def _joined(stretches: Sequence[Stretch]) -> Iterator[Stretch]:
    if stretches:
        length, rows = sum(part.length for part in stretches), b"".join(part.rows for part in stretches)
        yield stretches[0]._replace(length=length, rows=rows)


def read_outline(recordings: Sequence[Path]) -> Outline:
    outline = Outline()
    unix_at_zero_s = None
    for item in _read_all(recordings, outline.notes):
        match item:
            case Stretch():
                outline.rates_hz.add(item.rate_hz)
                outline.next_s = item.start_s + item.length / item.rate_hz
            case list():
                outline.events += item
            case entries.Start():
                outline.channels = item.channels
                outline.engines.add(item.engine)
            case entries.FirstSample():
                outline.started_at = item.started_at
            case entries.Clock():
                unix_at_zero_s = item.unix_s - item.next_s
            case entries.Lost():
                outline.lost_s += item.next_s - outline.next_s
                outline.next_s = item.next_s
            case entries.Gap():
                outline.next_s = item.next_s
    if unix_at_zero_s is not None:
        outline.ended_unix_s = unix_at_zero_s + outline.next_s
    return outline
