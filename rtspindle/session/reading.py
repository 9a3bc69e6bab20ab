"""Reads a session's XDF files in the order they were written, which is the order the engine saw.

It reads on past damage, from the journal's next entry. The samples up to the next entry that tells the time
cannot be placed, and become a loss like any other.
"""

import io
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtspindle.events import Event
from rtspindle.markup import child_text, parse_xml
from rtspindle.session import format as entries
from rtspindle.sources.recording import BLOCK_VALUES, MAX_DURATION_S, RATE_RANGE_HZ
from rtspindle.sources.xdf import chunks as tags
from rtspindle.text import open_binary

_STAMP_BYTES = 9
_SEARCH_BYTES = 2**20  # also more than the longest header
_MOST_STREAMS = 2**16
_COUNT = rb"(?:\x01.|\x04.{4})"
# How a chunk of the journal begins: its length, tag and stream, one sample, a timestamp, and the text.
_ENTRY = re.compile(_COUNT + rb"\x03\x00\x02\x00\x00\x00\x01\x01\x08.{8}" + _COUNT + rb'\{"entry"', re.DOTALL)
_FAULTS = (ValueError, LookupError, zlib.error, msgspec.DecodeError)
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


class Flaw(NamedTuple):
    note: str
    is_damage: bool  # or else only an end without a clean stop, as after a crash


Item = entries.AnyEntry | Stretch | AmplifierRows | list[Event] | Flaw


def _find(file: BinaryIO, pattern: re.Pattern[bytes], start: int) -> int | None:
    while True:
        file.seek(start)
        window = file.read(_SEARCH_BYTES)
        if found := pattern.search(window):
            return start + found.start()
        if len(window) < _SEARCH_BYTES:
            return None
        start += _SEARCH_BYTES - 100  # so that nothing is missed for lying across two windows


def _lost_header(file: BinaryIO, number: int) -> bytes:
    """Of a stream whose header chunk is damaged: the text names the stream's number too."""
    place = _find(file, re.compile(rb"-%d</source_id>" % number), 0) if number < _MOST_STREAMS else None
    if place is None:
        return b""
    file.seek(max(place - 400, 0))
    before = file.read(place - file.tell())
    return (
        b"<info>"
        + before.rpartition(b"<info>")[2]
        + file.read(_SEARCH_BYTES).partition(b"</info>")[0]
        + b"</info>"
    )


class _Reader:
    def __init__(self, with_amplifier: bool) -> None:
        self._with_amplifier = with_amplifier
        self._next_s = 0.0
        self._rate_hz = 1.0
        self._channels: tuple[str, ...] = ()
        self._knows_time = self._has_started = self._follows_eeg = False
        self._headers: dict[int, bytes] = {}

    def read(self, file: BinaryIO, name: str) -> Iterator[Item]:
        self._headers, self._has_started = {}, False
        size, position, tag = file.seek(0, io.SEEK_END), len(b"XDF:"), None
        unchecked = position  # a wrong length in a chunk that we skip shows only in the chunk after it
        while position < size:
            try:
                tag, items, end = self._chunk(file, position, size)
            except _FAULTS:
                entry_at = _find(file, _ENTRY, unchecked)
                entry_at = _find(file, _ENTRY, position + 1) if entry_at == position else entry_at
                if entry_at is None:
                    yield Flaw(
                        f"{name} is cut short or damaged at {self._next_s:.1f} s, and is read up to there.",
                        False,
                    )
                    return
                yield Flaw(f"{name} is damaged at {self._next_s:.1f} s. What follows is read as usual.", True)
                position = unchecked = entry_at
                self._knows_time = self._follows_eeg = False
            else:
                unchecked, position = end if items else position + 1, end
                yield from items
        if tag != tags.STREAM_FOOTER:
            yield Flaw(f"{name} ends at {self._next_s:.1f} s without a clean stop.", False)

    def _chunk(self, file: BinaryIO, position: int, size: int) -> tuple[int, list[Item], int]:
        file.seek(position)
        length = tags.read_count(file) or 0
        end = file.tell() + length
        tag, number = int.from_bytes(file.read(2), "little"), int.from_bytes(file.read(4), "little")
        if not (tags.FILE_HEADER <= tag <= tags.STREAM_FOOTER and length >= 6 and end <= size):
            raise ValueError("a chunk is not whole")
        if tag == tags.STREAM_HEADER:
            self._headers[number] = file.read(min(end - file.tell(), _SEARCH_BYTES))
        if tag != tags.SAMPLES or number == entries.MARKER_NUMBER:
            return tag, [], end
        count = tags.read_count(file) or 0
        if number != entries.JOURNAL_NUMBER:
            return tag, self._samples(file, number, count, end), end
        file.read(_STAMP_BYTES)
        text_bytes = tags.read_count(file)
        if text_bytes != end - file.tell():
            raise ValueError("an entry has the wrong size")
        return tag, self._entry(_decode_entry(file.read(text_bytes))), end

    def _samples(self, file: BinaryIO, number: int, count: int, end: int) -> list[Item]:
        first = file.tell()
        if number not in self._headers:
            self._headers[number] = _lost_header(file, number)
            file.seek(first)
        header = self._headers[number]
        if not header or not count or (end - first) % count:
            raise ValueError("a chunk has the wrong size")
        # Either of two words tells the stream, so that one bad byte cannot hide it.
        if f">{entries.EEG_STREAM}<".encode() not in header and b"<type>EEG<" not in header:
            # Each chunk of the amplifier's follows the chunk of EEG that was derived from it.
            is_wanted, self._follows_eeg = self._with_amplifier and self._follows_eeg, False
            start_s = self._next_s - count / self._rate_hz
            rows = file.read(end - first) if is_wanted else b""
            return [AmplifierRows(header, Stretch(start_s, self._rate_hz, count, rows))] if rows else []
        items = [] if self._has_started else self._start_from(header)
        if end - first != count * (_STAMP_BYTES + 4 * len(self._channels)):
            raise ValueError("a chunk has the wrong size")
        if self._knows_time:
            items.append(Stretch(self._next_s, self._rate_hz, count, file.read(end - first)))
            self._next_s += count / self._rate_hz
            self._follows_eeg = True
        return items

    def _start_from(self, header: bytes) -> list[Item]:
        """The run's first entry is lost, but its stream's header also names the channels and the rate."""
        info = parse_xml(header.decode(errors="replace"), "a header")
        channels = tuple(child_text(channel, "label") for channel in info.iter("channel"))
        knew_time = self._knows_time
        items = self._entry(
            entries.Start(self._next_s, float(child_text(info, "nominal_srate")), channels, "", "")
        )
        self._knows_time = knew_time
        return items

    def _entry(self, entry: entries.AnyEntry) -> list[Item]:
        if isinstance(entry, entries.Sealed):
            return [entry.events()]
        if not isinstance(entry, entries.Start | entries.Gap | entries.Lost | entries.Clock):
            return [entry]
        if isinstance(entry, entries.Start):
            entry.next_s = max(entry.next_s, self._next_s)  # release 0.1.0 resumed from the first damage
        rate_hz = getattr(entry, "rate_hz", None) or self._rate_hz
        expected_s = self._next_s + (entry.duration_s if isinstance(entry, entries.Gap) else 0.0)
        is_expected = abs(entry.next_s - expected_s) < 1.5 / min(rate_hz, self._rate_hz)
        if not (RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1] or rate_hz == self._rate_hz):
            raise ValueError("a rate is impossible")
        if not (is_expected or self._next_s < entry.next_s < MAX_DURATION_S):
            raise ValueError("a time is impossible")
        if isinstance(entry, entries.Clock | entries.Gap) and self._knows_time and not is_expected:
            # Either this entry or our count of samples is wrong. The next entry will say what the time is.
            self._knows_time = False
            return []
        missed: list[Item] = []
        if not is_expected and isinstance(entry, entries.Clock | entries.Gap):
            missed = [entries.Lost(self._next_s + max(entry.next_s - expected_s, 0.0))]
        if isinstance(entry, entries.Start):
            self._channels, self._has_started = entry.channels, True
        self._next_s, self._rate_hz, self._knows_time = entry.next_s, rate_hz, True
        return [*missed, entry]


def read_items(recordings: Sequence[Path], *, with_amplifier: bool = False) -> Iterator[Item]:
    reader = _Reader(with_amplifier)
    for path in recordings:
        with open_binary(path) as file:
            yield from reader.read(file, path.name)


def read_inputs(recordings: Sequence[Path]) -> Iterator[entries.AnyEntry | Stretch]:
    """All that the engine was told, with neighbouring samples joined into blocks."""
    waiting: list[Stretch] = []
    waiting_bytes = 0
    for item in read_items(recordings):
        if isinstance(item, list | entries.Clock | AmplifierRows | Flaw):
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
    return (item for item in read_items(recordings, with_amplifier=True) if isinstance(item, AmplifierRows))


def _joined(stretches: Sequence[Stretch]) -> Iterator[Stretch]:
    if stretches:
        length, rows = sum(part.length for part in stretches), b"".join(part.rows for part in stretches)
        yield stretches[0]._replace(length=length, rows=rows)
