"""The marker streams of an XDF file, placed on the time axis of its EEG."""

import io
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import BinaryIO

import numpy as np

from rtspindle.errors import InputError
from rtspindle.markup import child_text, parse_xml
from rtspindle.sources.recording import Annotation
from rtspindle.sources.xdf import chunks
from rtspindle.sources.xdf.recording import MAX_CHANNELS, XdfRecording
from rtspindle.text import decode, open_binary, printable

MAX_MARKERS = 500_000
_MOST_VALUES = 2_000_000
_MOST_CHUNK_BYTES = 2**25
_RESET_S = 1.0  # a clock whose offset steps by more than this was restarted
_CODES = {"float32": "f", "double64": "d", "int8": "b", "int16": "h", "int32": "i", "int64": "q"}


@dataclass
class _MarkerStream:
    name: str
    is_ours: bool
    code: str | None  # struct's, or None for text
    channels: int
    names: list[str]  # of the channels, where each is one kind of event
    period_s: float = 0.0  # a stamp that is left out is this much after the one before
    stamp_s: float = 0.0
    markers: list[tuple[Annotation, int]] = field(default_factory=list)  # with the clock that was then in use
    clocks: list[list[tuple[float, float]]] = field(default_factory=list)  # each one's times and offsets

    def add_offset(self, time_s: float, offset_s: float) -> None:
        if abs(time_s) < 1e12 and abs(offset_s) < 1e12:
            last = self.clocks[-1][-1] if self.clocks else None
            if last is None or time_s < last[0] or abs(offset_s - last[1]) > _RESET_S:
                self.clocks.append([])
            self.clocks[-1].append((time_s, offset_s))

    def add_sample(self, content: BinaryIO) -> None:
        if (width := content.read(1)) not in (b"\0", b"\10"):
            raise struct.error
        self.stamp_s = struct.unpack("<d", content.read(8))[0] if width[0] else self.stamp_s + self.period_s
        for duration_s, label in self._events(content) if abs(self.stamp_s) < 1e12 else ():
            label, _, channel = (
                label.partition("/") if self.is_ours and label.startswith("spindle") else (label, "", "")
            )
            marker = Annotation(self.stamp_s, duration_s, printable(label, 200), channel, self.name)
            self.markers.append((marker, max(len(self.clocks) - 1, 0)))

    def _events(self, content: BinaryIO) -> list[tuple[float, str]]:
        if self.code is None:
            texts = [_text(content) for _ in range(self.channels)]
            return [(0.0, "/".join(filter(None, texts)))] if any(texts) else []
        layout = struct.Struct(f"<{self.channels}{self.code}")
        values = layout.unpack(content.read(layout.size))
        if self.names:  # MNE-LSL's: the event's channel holds its duration, or -1
            return [
                (v if 0 < v < 1e9 else 0.0, name) for name, v in zip(self.names, values, strict=False) if v
            ]
        return [(0.0, "/".join(f"{value:.15g}" for value in values))] if any(values) else []

    def on_recorders_clock(self) -> Iterator[Annotation]:
        """The first offset of a restarted clock is written some seconds after its first markers."""
        clocks = [np.array(clock).T.copy() for clock in self.clocks]
        for marker, number in self.markers:
            stamp_s = marker.onset_s
            if near := clocks[number : number + 2]:
                times_s, offsets_s = min(
                    near, key=lambda one: max(one[0, 0] - stamp_s, stamp_s - one[0, -1], 0)
                )
                marker = marker._replace(onset_s=stamp_s + float(np.interp(stamp_s, times_s, offsets_s)))
            yield marker


class MarkedXdfRecording(XdfRecording):
    def annotations(self, indices: Sequence[int] = ()) -> Iterator[Annotation]:
        markers = [marker for stream in self._marker_streams() for marker in stream.on_recorders_clock()]
        times_s = self.times_s(np.array([marker.onset_s for marker in markers]), indices or [0])
        for marker, time_s in zip(markers, times_s.tolist(), strict=True):
            yield marker._replace(onset_s=time_s)

    def annotation_labels(self) -> set[str]:
        """Not those of our own stream, whose stages and spindles are the detector's."""
        try:
            streams = [stream for stream in self._marker_streams() if not stream.is_ours]
        except InputError:
            return set()
        return {marker.label for stream in streams for marker, _ in stream.markers}

    def _marker_streams(self) -> list[_MarkerStream]:
        streams: dict[int | None, _MarkerStream] = {}
        samples = values = 0
        with open_binary(self.path) as file:
            for chunk in chunks.ChunkReader(file):
                stream = streams.get(chunk.stream)
                if stream is None and chunk.tag != chunks.STREAM_HEADER:
                    continue
                content = io.BytesIO(file.read(min(chunk.end - file.tell(), _MOST_CHUNK_BYTES)))
                with suppress(struct.error):  # the recording's own notes tell of damage
                    if stream is None:
                        if found := _as_marker_stream(content.read()):
                            streams[chunk.stream] = found
                    elif chunk.tag == chunks.CLOCK_OFFSET:
                        stream.add_offset(*struct.unpack("<dd", content.read()))
                    elif chunk.tag == chunks.SAMPLES:
                        for _ in range(chunks.read_count(content) or 0):
                            samples, values = samples + 1, values + stream.channels
                            if samples > MAX_MARKERS or values > _MOST_VALUES:
                                raise InputError(
                                    f"{self.name} has more than {MAX_MARKERS:,} markers or {_MOST_VALUES:,} "
                                    "values in them, the limit. Export those that are needed as CSV."
                                )
                            stream.add_sample(content)
        return list(streams.values())


def _as_marker_stream(header: bytes) -> _MarkerStream | None:
    """A stream of text, or an irregular one of numbers that has one channel or calls itself markers."""
    try:
        info = parse_xml(decode(header), "")
        channels = int(child_text(info, "channel_count"))
        rate_hz = float(child_text(info, "nominal_srate").replace(",", "."))
    except ValueError:
        return None
    form, kind = child_text(info, "channel_format"), child_text(info, "type").lower()
    is_named_so = kind.startswith(("marker", "event", "trigger", "annotation", "stim"))
    is_coded = form in _CODES and not rate_hz and (is_named_so or channels == 1)
    if not ((form == "string" or is_coded) and 1 <= channels <= MAX_CHANNELS):
        return None
    described = islice(info.iterfind("desc/channels/channel"), channels if kind == "annotations" else 0)
    return _MarkerStream(
        printable(child_text(info, "name")),
        child_text(info, "source_id").startswith("rtspindle-"),
        _CODES.get(form),
        channels,
        [child_text(channel, "label") for channel in described],
        1 / rate_hz if rate_hz > 0 else 0.0,
    )


def _text(content: BinaryIO) -> str:
    length = chunks.read_count(content)
    raw = content.read(min(length or 0, _MOST_CHUNK_BYTES))
    if len(raw) != length:
        raise struct.error
    return decode(raw[:1000]).strip()
