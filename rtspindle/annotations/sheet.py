"""A file of marks or stages as columns of text, whatever its format was."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rtspindle.errors import InputError
from rtspindle.sources.recording import Annotation, Recording, Selection
from rtspindle.text import printable

MAX_ROWS = 500_000
MAX_CELLS = 10_000_000
EMPTY_CELLS = frozenset({"", "n/a", "na", "#n/a", "nan", "none", "null", "-"})
OPEN_ENDS = frozenset({"...", "end", "open", "inf", "ongoing"})  # in the place of an end or a duration

_ROLES = {
    "start": "onset start begin beg starttime onsettime debut beginn anfang startzeit inicio inizio from",
    "time": "time timestamp datetime latency zeit uhrzeit heure temps hora",
    "duration": "duration dur length duree dauer duracion durata",
    "end": "end stop offset endtime stoptime fin ende endzeit fine to",
    "epoch": "epoch epochs epoque epoche epoca",
    "label": "trialtype description event events label annotation annotations type name evenement ereignis "
    "evento class marker value",
    "channel": "channel channels chan ch chname chnames channelname electrode location",
    "scorer": "scorer rater annotator expert",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_STAGE_HEADER = re.compile(r"stage|stade|stadium|stadio|hypno|^(sleep|schlaf|sommeil|score|scoring)$")
_UNITS = {
    "s": "s sec secs second seconds secondes sek sekunden",
    "ms": "ms msec millisecond milliseconds",
    "min": "min mins minute minutes",
    "samples": "sample samples samp",
    "clock": "clock",
    "elapsed": "elapsed",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_FILLERS = re.compile("spindle|event|time|heure|hora|in|of|de|recording|hh|mm|ss|xxx|number|no|nr|id")


class InMemory(NamedTuple):
    """What a program hands over in the place of a file."""

    name: str
    value: Any


Given = str | Path | InMemory


class Column(NamedTuple):
    header: str
    role: str  # a key of _ROLES, "stage", or "scoring" where a night has several. Any other is of no interest
    unit: str | None = None  # a key of _UNITS, where the header or the format states it
    cells: Sequence[str] = ()


class TimeBase(NamedTuple):
    """What is known of the recording that a sheet describes."""

    start: datetime | None = None
    duration_s: float | None = None
    rate_hz: float | None = None
    selection: Selection | None = None

    @property
    def recording(self) -> Recording | None:
        return self.selection.recording if self.selection else None

    @property
    def pauses(self) -> Sequence[tuple[float, float]]:
        return self.recording.pauses if self.recording else ()

    @property
    def labels(self) -> list[str]:
        return [signal.label for signal in self.recording.signals] if self.recording else []

    def without_pauses(self) -> "TimeBase":
        return self._replace(duration_s=self.duration_s and self.duration_s - sum(s for _, s in self.pauses))


class TimeOptions(NamedTuple):
    """What the user said of a file's times."""

    kind: str  # mark, stage or trigger, as the options begin
    unit: str | None = None  # applies where the file itself states none
    offset_s: float | None = None


@dataclass
class Sheet:
    name: str
    columns: list[Column]
    lines: Sequence[int]  # where each row stands in the file
    line_word: str = "line"
    title: str = ""  # all that comes before the rows
    origin: datetime | None = None  # what its seconds count from, where the file says
    origin_is_exact: bool = False  # else it is no truer than to the second
    start: datetime | None = None  # of its recording, where the file says
    rate_hz: float | None = None  # of the samples that it counts, where the file says
    has_fixed_columns: bool = False  # a format gave them their roles, so advice on headers is no use
    is_joined: bool = False  # its times count the stored samples, and so leave out pauses
    is_placed: bool = False  # its times are known to be seconds from the first sample, pauses included
    may_count_from_before_crop: bool = False
    stage_codes: str | None = None  # where the format fixes them
    epoch_s: float | None = None
    blank_line: int | None = None  # the first that stands oddly between rows
    notes: list[str] = field(default_factory=list)

    def having(self, *roles: str) -> list[Column]:
        return [column for role in roles for column in self.columns if column.role == role]

    def keep(self, wanted: Sequence[bool]) -> "Sheet":
        """Only some rows. The notes stay shared."""
        rows = [row for row, keep in enumerate(wanted) if keep]
        columns = [column._replace(cells=[column.cells[row] for row in rows]) for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, {self.line_word} {self.lines[row]}: {message}")

    def bad_cell(self, column: Column, row: int, message: str) -> InputError:
        return self.fault(row, f'"{printable(column.cells[row])}" under {printable(column.header)} {message}')


def sheet_of(name: str, roles: str, rows: Iterable[Sequence[Any]], line_word: str = "line") -> Sheet:
    """From rows that begin with their line. A role may carry its unit, as in "start:s"."""
    listed = list(islice(rows, MAX_ROWS + 1))
    check_row_count(name, len(listed))
    columns = []
    for k, (role, _, unit) in enumerate((word.partition(":") for word in roles.split()), start=1):
        columns.append(
            Column("event" if role == "label" else role, role, unit or None, [str(row[k]) for row in listed])
        )
    return Sheet(name, columns, [row[0] for row in listed], line_word, has_fixed_columns=True)


def annotation_sheet(name: str, annotations: Iterable[Annotation]) -> Sheet:
    rows = (
        (number, f"{one.onset_s:.7f}", f"{one.duration_s:.7f}", one.label, one.stream, one.channel)
        for number, one in enumerate(annotations, start=1)
    )
    sheet = sheet_of(name, "start:s duration:s label label channel", rows, "annotation")
    if not sheet.lines:
        raise InputError(f"{name} holds no readable annotations or markers. Give the file that has them.")
    return sheet


def check_row_count(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"{name} has more than {MAX_ROWS:,} rows, the limit. Check that it is the right file."
        )


def plain(text: str) -> str:
    """Lower case, without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


def split_unit(cell: str) -> tuple[str, str | None]:
    """A number and the unit written after it, as in "30 s"."""
    match = re.fullmatch(r"(.{0,40}\d) ?([a-z]+)", cell)
    return (match[1], _UNIT_OF[match[2]]) if match and match[2] in _UNIT_OF else (cell, None)


def column_for(header: str) -> Column:
    """What a header such as "Start time (ms)" or "Durée" says of its column."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-z]{3})(?=sample)", " ", header[:80])
    words = re.findall(r"[^\W_]+", plain(spaced))
    unit = next((_UNIT_OF[word] for word in words if word in _UNIT_OF), None)
    words = [word for word in words if word not in _UNIT_OF]
    core = [word for word in words if not _FILLERS.fullmatch(word)] or [
        word for word in words if word in _ROLE_OF
    ][-1:]
    timing = [word for word in core if _ROLE_OF.get(word) in ("start", "duration", "end")]
    if len(core) == 2 and len(timing) == 1 and {"stage", "epoch"} & set(core):
        core = timing
    if _STAGE_HEADER.search("".join(core)):
        return Column(header, "stage")
    return Column(header, _ROLE_OF.get("".join(core), "time" if unit and not core else ""), unit)
