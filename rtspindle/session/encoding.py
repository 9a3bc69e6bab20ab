"""Encodes XDF 1.0 chunks. A file is readable after any whole chunk, which is what survives a crash."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import NDArray

from rtspindle.sources.xdf import chunks as tags
from rtspindle.text import printable

FORMATS = {"float32": "float32", "float64": "double64"} | {f"int{n}": f"int{n}" for n in (8, 16, 32, 64)}


def _count(value: int) -> bytes:
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


def _chunk(tag: int, content: bytes) -> bytes:
    return _count(len(content) + 2) + struct.pack("<H", tag) + content


def _element(tag: str, /, **children: object) -> Element:
    element = Element(tag)
    for key, value in children.items():
        SubElement(element, key).text = printable(str(value), most=1000)
    return element


def _xml(element: Element) -> bytes:
    return b'<?xml version="1.0"?>' + tostring(element, encoding="unicode").encode(errors="replace")


FILE_START = b"XDF:" + _chunk(tags.FILE_HEADER, _xml(_element("info", version="1.0")))
BOUNDARY = _chunk(tags.BOUNDARY, tags.BOUNDARY_MARK)


@dataclass
class XdfStream:
    """One stream of a file. Its header goes out with its first samples, which settle its format."""

    number: int
    name: str
    kind: str
    rate_hz: float = 0.0
    labels: Sequence[str] = ("text",)
    units: Sequence[str] = ("",)
    _dtype: np.dtype | None = None
    _count: int = 0
    _first_stamp: float = 0.0
    _last_stamp: float = 0.0

    def numbers(self, values: NDArray, stamps: NDArray[np.float64]) -> bytes:
        if self._dtype is None:
            self._dtype = np.dtype(values.dtype.name if values.dtype.name in FORMATS else "float64")
        layout = [
            ("size", "u1"),
            ("stamp", "<f8"),
            ("values", self._dtype.newbyteorder("<"), values.shape[1:]),
        ]
        rows = np.empty(len(values), layout)
        rows["size"], rows["stamp"], rows["values"] = 8, stamps, values
        return self._samples(FORMATS[self._dtype.name], rows.tobytes(), stamps)

    def strings(self, texts: Sequence[bytes], stamps: Sequence[float]) -> bytes:
        rows = (
            struct.pack("<Bd", 8, stamp) + _count(len(text)) + text
            for text, stamp in zip(texts, stamps, strict=True)
        )
        return self._samples("string", b"".join(rows), stamps)

    def footer(self) -> bytes:
        if not self._count:
            return b""
        info = _element(
            "info",
            first_timestamp=self._first_stamp,
            last_timestamp=self._last_stamp,
            sample_count=self._count,
        )
        return self._chunk(tags.STREAM_FOOTER, _xml(info))

    def _samples(self, channel_format: str, rows: bytes, stamps: Sequence[float] | NDArray) -> bytes:
        header = b""
        if not self._count:
            self._first_stamp = float(stamps[0])
            header = self._header(channel_format)
        self._count += len(stamps)
        self._last_stamp = float(stamps[-1])
        return header + self._chunk(tags.SAMPLES, _count(len(stamps)) + rows)

    def _header(self, channel_format: str) -> bytes:
        info = _element(
            "info",
            name=self.name,
            type=self.kind,
            channel_count=len(self.labels),
            nominal_srate=float(self.rate_hz),
            channel_format=channel_format,
            source_id=f"{self.name}-{self.number}",
            created_at=self._first_stamp,
        )
        channels = SubElement(SubElement(info, "desc"), "channels")
        channels.extend(
            _element("channel", label=label, unit=unit)
            for label, unit in zip(self.labels, self.units, strict=True)
        )
        # Timestamps are already on the recording computer's clock.
        no_offset = self._chunk(tags.CLOCK_OFFSET, struct.pack("<dd", self._first_stamp, 0.0))
        return self._chunk(tags.STREAM_HEADER, _xml(info)) + no_offset

    def _chunk(self, tag: int, content: bytes) -> bytes:
        return _chunk(tag, struct.pack("<I", self.number) + content)
