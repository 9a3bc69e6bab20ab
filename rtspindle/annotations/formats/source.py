"""A file as the formats see it."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from rtspindle.annotations.sheet import Sheet, TimeBase
from rtspindle.annotations.tables import is_filler, read_table, split_cells

_HEAD_CHARACTERS = 8000
_MOST_TITLE_LINES = 30


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]  # in lower case


@dataclass(frozen=True)
class Source:
    path: Path
    name: str
    of_stages: bool
    time_base: TimeBase
    text: str = ""
    root: Element | None = None  # in the place of the text, where that is XML

    @property
    def tag(self) -> str:
        return "" if self.root is None else self.root.tag

    @cached_property
    def head(self) -> str:
        """Where a signature is sought: in lower case, and without the quotes that a spreadsheet adds."""
        return self.text[:_HEAD_CHARACTERS].lower().replace('"', "")

    def has(self, pattern: str) -> bool:
        """Whether a line of the head begins so."""
        return re.search(rf"(?m)^[ \t]{{0,20}}(?:{pattern})", self.head) is not None

    def lines(self) -> Iterator[tuple[int, str]]:
        """Those that hold anything but a comment, each with its number."""
        numbered = enumerate(io.StringIO(self.text), start=1)
        return ((number, line.strip(" \n")) for number, line in numbered if not is_filler(line))

    def header(self, *names: str) -> Header | None:
        """The first line that has all these cells, in any order."""
        for number, line in islice(self.lines(), _MOST_TITLE_LINES):
            delimiter = next((mark for mark in "\t;," if mark in line), r"\s+")
            cells = [cell.lower() for cell in split_cells(line[:_HEAD_CHARACTERS], delimiter)]
            if set(names) <= set(cells):
                return Header(number, delimiter, cells)
        return None

    def rows_under(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        for number, line in self.lines():
            cells = split_cells(line, header.delimiter) if number > header.line else header.cells
            if [cell.lower() for cell in cells] != header.cells:
                yield number, cells

    def find(self, path: str) -> list[Element]:
        return [] if self.root is None else self.root.findall(path)

    def text_at(self, path: str) -> str:
        return next(((one.text or "").strip() for one in self.find(path)), "")

    def table(self, without: str | None = None) -> Sheet:
        """As a plain table, less the lines that begin with this pattern."""
        text = re.sub(rf'(?mi)^[ \t"]{{0,20}}(?:{without}).*', "", self.text) if without else self.text
        return read_table(text, self.name, of_stages=self.of_stages)


def iso_moment(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text).replace(tzinfo=None)
    return None
