"""BrainVision's marker file, and what its header says of the markers.

MNE drops the dates of the segments, which tell how long each pause was, and the markers' channels.
"""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from rtspindle.errors import InputError
from rtspindle.text import printable, read_text

NEW_SEGMENT = "new segment"
_MAX_HEADER_BYTES, _MAX_MARKER_BYTES = 2**22, 2**25
_MAX_MARKERS = 500_000


class Marker(NamedTuple):
    line: int
    kind: str
    description: str
    sample: int  # from 0, among those that are stored
    samples: int  # 0 for a moment
    channel: int  # from 1, and 0 for all
    date: datetime | None  # of a new segment

    @property
    def label(self) -> str:
        return marker_label(self.kind, self.description)


class Header(NamedTuple):
    rate_hz: float | None
    labels: dict[int, str]
    marker_file: Path


def marker_label(kind: str, description: str) -> str:
    """As MNE names it, so that a FIF made from the recording has the same."""
    return "/".join(filter(None, (kind.strip(), description.strip())))


def read_header(path: Path) -> Header:
    entries = {key: value for _, key, value in _entries(read_text(path, _MAX_HEADER_BYTES), first_only=True)}
    interval = re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?([eE][-+]?[0-9])?", entries.get("samplinginterval", ""))
    labels = {
        int(key[2:]): _fields(value)[0]
        for key, value in entries.items()
        if re.fullmatch(r"ch[0-9]{1,5}", key)
    }
    named = path.parent / entries.get("markerfile", "").replace("$b", path.stem)[:200]
    return Header(
        1e6 / float(interval[0]) if interval and float(interval[0]) else None,
        labels,
        named if named.is_file() else path.with_suffix(".vmrk"),  # files get renamed, and their headers not
    )


def read_markers(path: Path) -> list[Marker]:
    return parse_markers(read_text(path, _MAX_MARKER_BYTES), path.name) if path.is_file() else []


def parse_markers(text: str, name: str) -> list[Marker]:
    if text.count("\n") > _MAX_MARKERS:
        raise InputError(f"{name} has more than {_MAX_MARKERS:,} rows, the limit. Remove some markers.")
    markers = []
    for line, key, value in _entries(text):
        if re.fullmatch(r"mk[0-9]+", key):
            kind, description, position, size, channel, date = [*_fields(value), *[""] * 5][:6]
            if not all(re.fullmatch(r"-?[0-9]{1,12}", n) for n in (position, size or "1", channel or "0")):
                raise InputError(
                    f'{name}, line {line}: "{printable(value)}" is not a type, a description, a position, a '
                    "size and a channel's number. Correct it, or remove the line."
                )
            samples = int(size or 1) if int(size or 1) > 1 else 0
            markers.append(
                Marker(
                    line,
                    kind,
                    description,
                    int(position) - 1,
                    samples,
                    max(int(channel or 0), 0),
                    _date(date),
                )
            )
    return markers


def _entries(text: str, first_only: bool = False) -> list[tuple[int, str, str]]:
    """Each key=value with its line. In a header, later sections number the channels again."""
    found: dict[object, tuple[int, str, str]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        key, equals, value = line.partition("=")
        if equals:
            key = key.strip().lower()
            found.setdefault(key if first_only else number, (number, key, value.strip()))
    return list(found.values())


def _fields(value: str) -> list[str]:
    return [field.strip().replace("\\1", ",") for field in value.split(",", 7)]


def _date(digits: str) -> datetime | None:
    try:
        date = datetime.strptime(digits, "%Y%m%d%H%M%S%f") if len(digits) == 20 else None
    except ValueError:
        return None
    return date if date and 1900 < date.year < 9000 else None
