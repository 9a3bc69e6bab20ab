"""The header of an EDF or BDF file. A broken field matters only if something needs it."""

import math
import os
import re
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO, NamedTuple

from rtspindle.errors import InputError
from rtspindle.text import decode, printable

_PART_BYTES = 256
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_BDF_SIGNATURE = b"\xffBIOSEMI"
UNKNOWN_DATE = datetime(1985, 1, 1)


class EdfSignal(NamedTuple):
    label: str
    unit: str
    gain: float  # NaN where the header's ranges are unusable
    offset: float
    samples: int  # in each record
    position: int  # of its first byte in a record

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    signals: tuple[EdfSignal, ...]
    sample_bytes: int
    record_bytes: int
    record_s: float
    records: int  # whole ones that the file really holds
    stated_records: float
    discontinuous: bool
    start: datetime | None

    def record_position(self, record: int) -> int:
        return _PART_BYTES * (len(self.signals) + 1) + record * self.record_bytes


def is_edf(head: bytes) -> bool:
    return head[:8] == _BDF_SIGNATURE or (len(head) >= 8 and head[:8].strip(b" \0") == b"0")


def read_header(file: BinaryIO, name: str) -> EdfHeader:
    fixed = file.read(_PART_BYTES)
    count = _number(fixed[252:256])
    if len(fixed) == _PART_BYTES and not (1 <= count <= 9999 and count.is_integer()):
        raise _damaged(name, f'the number of signals is "{_text(fixed[252:256])}"')
    rest = file.read(_PART_BYTES * int(count)) if len(fixed) == _PART_BYTES else b""
    if len(rest) != _PART_BYTES * count:
        raise InputError(f"{name} ends inside its header. Check that it was copied whole.")
    sample_bytes = 3 if fixed.startswith(_BDF_SIGNATURE) else 2
    signals = _read_signals(rest, sample_bytes, name)
    record_bytes = sum(signal.samples for signal in signals) * sample_bytes
    if not record_bytes:
        raise _damaged(name, "no signal has any samples")
    return EdfHeader(
        signals=signals,
        sample_bytes=sample_bytes,
        record_bytes=record_bytes,
        record_s=_number(fixed[244:252]),
        records=(file.seek(0, os.SEEK_END) - len(fixed) - len(rest)) // record_bytes,
        stated_records=_number(fixed[236:244]),
        discontinuous=fixed[192:197] in (b"EDF+D", b"BDF+D"),
        start=_start(fixed),
    )


def _read_signals(raw: bytes, sample_bytes: int, name: str) -> tuple[EdfSignal, ...]:
    count = len(raw) // _PART_BYTES
    fields, at = [], 0
    for width in _SIGNAL_FIELD_BYTES:
        fields.append([raw[at + k * width : at + (k + 1) * width] for k in range(count)])
        at += count * width
    signals, position = [], 0
    for label, _, unit, *ranges, _, length, _ in zip(*fields, strict=True):
        samples = _number(length)
        if not (0 <= samples < 1e8 and samples.is_integer()):
            raise _damaged(name, f'signal "{_text(label)}" has "{_text(length)}" samples in a record')
        low, high, digital_low, digital_high = map(_number, ranges)
        gain = (high - low) / (digital_high - digital_low or math.nan)
        gain = gain if 0 < abs(gain) < 1e30 else math.nan
        offset = low - gain * digital_low
        signals.append(EdfSignal(_text(label), _unit(unit), gain, offset, int(samples), position))
        position += int(samples) * sample_bytes
    return tuple(signals)


def _start(fixed: bytes) -> datetime | None:
    """None for a broken time. A broken date becomes the format's own "unknown", 1 January 1985."""
    date, time = ([int(n) for n in re.findall(rb"\d+", field)] for field in (fixed[168:176], fixed[176:184]))
    try:
        hour, minute, second = time
        start = UNKNOWN_DATE.replace(hour=hour, minute=minute, second=second)
    except ValueError:
        return None
    try:
        day, month, year = date
        start = start.replace(year=1985 + (year - 85) % 100, month=month, day=day)
    except ValueError:
        pass
    return None if start == UNKNOWN_DATE else start


def _text(field: bytes) -> str:
    return printable(decode(field.split(b"\0")[0]))


def _unit(field: bytes) -> str:
    return "µV" if field.startswith(b"\x83\xcaV") else _text(field)  # Shift JIS


def _number(field: bytes) -> float:
    try:
        number = float(field.replace(b"\0", b" ").replace(b",", b"."))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"The header of {name} is damaged: {fault}. Export the recording again.")
