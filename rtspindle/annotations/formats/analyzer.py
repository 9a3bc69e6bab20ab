"""The markers that BrainVision Analyzer exports, as text or XML. Positions are samples, from 1."""

import re
from collections.abc import Iterator

from rtspindle.annotations.formats.source import Header, Source
from rtspindle.annotations.numerals import read_numbers
from rtspindle.annotations.sheet import Sheet, sheet_of
from rtspindle.errors import InputError
from rtspindle.markup import child_text
from rtspindle.sources.brainvision import NEW_SEGMENT, marker_label
from rtspindle.text import printable

_NAMES = ("type", "description", "position", "length", "channel")
_RATE = r"sampling ?rate:? ?([0-9]{1,6}(?:[.,][0-9]{1,12})?) ?hz"

_Row = tuple[int, str, str, str, str]


def recognises(source: Source) -> bool:
    has_rate = source.has(rf"{_RATE}\W{{1,4}}samplinginterval")
    return source.tag == "markerset" or has_rate or source.header(*_NAMES[:4]) is not None


def read(source: Source) -> Sheet:
    rows = _elements(source) if source.tag else _lines(source)
    sheet = sheet_of(
        source.name, "start:samples duration:samples label channel", rows, "marker" if source.tag else "line"
    )
    positions, sizes = (read_numbers(sheet, column) for column in sheet.columns[:2])
    first = 0 if (positions == 0).any() else 1
    sheet.columns[0] = sheet.columns[0]._replace(cells=[f"{n - first:.4f}" for n in positions])
    sheet.columns[1] = sheet.columns[1]._replace(cells=[f"{n:.4f}" if n != 1 else "" for n in sizes])
    rate = re.search(
        _RATE, f"sampling rate {source.text_at('samplingrate')}hz" if source.tag else source.head
    )
    sheet.rate_hz = float(rate[1].replace(",", ".")) or None if rate else None
    return sheet.keep([label.lower() != NEW_SEGMENT for label in sheet.columns[2].cells])


def _elements(source: Source) -> Iterator[_Row]:
    for number, marker in enumerate(source.find(".//marker"), start=1):
        label = marker_label(child_text(marker, "type"), child_text(marker, "description"))
        yield (
            number,
            child_text(marker, "position"),
            child_text(marker, "points", "length"),
            label,
            child_text(marker, "channel"),
        )


def _lines(source: Source) -> Iterator[_Row]:
    # Analyzer can leave the header out, and then the rows follow the rate.
    header = source.header("description", "position") or Header(0, ",", list(_NAMES))
    at = header.cells.index("description")
    for number, cells in source.rows_under(header):
        if re.match(_RATE, " ".join(cells).lower()):
            continue
        while len(cells) > len(header.cells) and not cells[-1]:
            cells.pop()
        if (commas := len(cells) - len(header.cells)) > 0:  # a description is not quoted
            cells[at : at + commas + 1] = [f"{header.delimiter} ".join(cells[at : at + commas + 1])]
        row = dict(zip(header.cells, cells, strict=False))
        kind, description, position, length, channel = (row.get(name, "") for name in _NAMES)
        if not (_is_count(position) and _is_count(length or "1")):
            shown = printable(", ".join(cells))
            raise InputError(
                f'{source.name}, line {number}: "{shown}" has no position and length in '
                "samples. Export the markers again with positions in data points, or remove the line."
            )
        yield number, position, length, marker_label(kind, description), channel


def _is_count(cell: str) -> bool:
    return re.fullmatch(r"[0-9]{1,12}(?:[.,]0+)?", cell) is not None
