"""The annotation signals of EDF+ and BDF+: when each record begins, and what was noted."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from rtspindle.sources.edf.header import EdfHeader
from rtspindle.sources.recording import Annotation
from rtspindle.text import decode

_SECONDS = rb"\d{1,10}(?:[.,]\d{0,20})?"
_RECORD_ONSET = re.compile(rb"([+-]%b)\x14" % _SECONDS)
# Nihon Kohden leaves out the zero byte between lists, so an onset may follow a text directly.
_LIST_HEAD = re.compile(rb"(?:^|(?<=\0)|(?<=\x14\x14))([+-]%b)(?:\x15(%b)?)?\x14" % (_SECONDS, _SECONDS))


def record_onset_s(file: BinaryIO, header: EdfHeader, position: int, record: int) -> float | None:
    """From the annotation signal at `position` in a record. None where it is broken."""
    file.seek(header.record_position(record) + position)
    match = _RECORD_ONSET.match(file.read(36))
    return _seconds(match[1]) if match else None


def first_sample_s(file: BinaryIO, header: EdfHeader) -> float:
    """How long after the header's start time, which has whole seconds only, the samples begin."""
    positions = [signal.position for signal in header.signals if signal.holds_annotations]
    has_both = 0 < len(positions) < len(header.signals)
    return (has_both and record_onset_s(file, header, positions[0], 0)) or 0.0


def read_annotations(file: BinaryIO, header: EdfHeader) -> Iterator[Annotation]:
    """Timed from the first sample. Broken ones are passed over."""
    signals = [signal for signal in header.signals if signal.holds_annotations]
    first_s = first_sample_s(file, header)
    for record in range(header.records if signals else 0):
        for signal in signals:
            file.seek(header.record_position(record) + signal.position)
            parts = _LIST_HEAD.split(file.read(signal.samples * header.sample_bytes).rstrip(b"\0"))
            for onset, duration, texts in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
                for text in filter(None, texts.split(b"\0")[0].split(b"\x14")):
                    label, _, channel = decode(text).partition("@@")
                    yield Annotation(
                        _seconds(onset) - first_s, _seconds(duration or b"0"), label.strip(), channel.strip()
                    )


def _seconds(digits: bytes) -> float:
    return float(digits.replace(b",", b"."))
