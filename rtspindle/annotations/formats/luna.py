"""Luna's .annot, in which each cell has its own way of telling a time, and Luna's XML."""

import re
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from rtspindle.annotations.clock import ClockReader, parse_clock, parse_moment
from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.numerals import is_number, read_numbers
from rtspindle.annotations.sheet import Column, Sheet, sheet_of
from rtspindle.errors import InputError
from rtspindle.markup import child_text
from rtspindle.text import printable

_NAMES_BY_COUNT = {
    3: ["class", "start", "stop"],
    4: ["class", "instance", "start", "stop"],
    5: ["class", "instance", "channel", "start", "stop"],
}
_WORDS = r"[^\s#]\S{0,80}(?: \S{1,80}){0,5}?"
_START = r"[\d.:]{1,20}"
# Rows that no other table has: an epoch code, an elapsed time, a length after +, an ellipsis, a lone dot.
_OWN_ROW = (
    rf"{_WORDS}(?:[ \t]+\S+){{0,2}}[ \t]+(?:e:\d|0\+\d\d?:|d\d+-\d\d?:|{_START}[ \t]+(?:\+\d|\.\.\.))"
    rf"|{_WORDS}[ \t]+(?:\.[ \t]+(?:\S+[ \t]+)?|\S+[ \t]+\.[ \t]+){_START}[ \t]+{_START}"
)
_UNTIL_NEXT = ("...", "-")
_EPOCH_CODE = re.compile(r"e((?::[0-9]{1,6}(?:\.[0-9]{1,3})?){1,3})")
_USUAL_EPOCH_S = 30.0


def recognises(source: Source) -> bool:
    if source.tag:
        return source.tag == "annotations" and bool(source.find("instances"))
    if source.header("class", "instance", "start", "stop"):
        return True
    first = next((line for _, line in source.lines()), "")
    is_table = not re.search(r"\d|\s\.(\s|$)", first) and not source.header("class", "start", "stop")
    return not is_table and (source.path.suffix.lower() == ".annot" or source.has(_OWN_ROW))


def read(source: Source) -> Sheet:
    if source.tag:
        instances = (
            (number, *(child_text(one, tag) for tag in ("start", "duration", "class", "name", "channel")))
            for number, one in enumerate(source.find("instances/instance"), start=1)
        )
        return sheet_of(source.name, "start:s duration:s label label channel", instances, "instance")
    sheet = sheet_of(source.name, "label label channel start:s end:s", _rows(source))
    classes, instances_of = (column.cells for column in sheet.columns[:2])
    if "start_hms" in classes:
        sheet.start = parse_moment(instances_of[classes.index("start_hms")])
    sheet = sheet.keep([cell != "." for cell in sheet.columns[3].cells])  # the others describe the recording
    start, stop = sheet.columns[3:]
    starts_s, stops_s = _seconds(sheet, source)
    following_s = np.append(starts_s[1:], np.nan)
    for row, cell in enumerate(stop.cells):
        if cell.startswith("+"):
            stops_s[row] += starts_s[row]
        elif cell in _UNTIL_NEXT:
            stops_s[row] = following_s[row]
    open_ended = [cell in _UNTIL_NEXT for cell in stop.cells]
    sheet.columns[3:] = [
        start._replace(cells=[f"{s:.6f}" for s in starts_s]),
        stop._replace(
            cells=[
                "..." if is_open and np.isnan(s) else f"{s:.6f}"
                for s, is_open in zip(stops_s, open_ended, strict=True)
            ]
        ),
    ]
    return sheet


def _rows(source: Source) -> Iterator[tuple[object, ...]]:
    """The rows of one file may have three cells, four, or six and more."""
    header = source.header("class", "start", "stop")
    if header and header.delimiter in ",;":
        rows = source.rows_under(header)
    else:
        lines = (one for one in source.lines() if not header or one[0] > header.line)
        rows = (
            (number, re.split(r"\t" if "\t" in line else r" +", line.strip(), maxsplit=200))
            for number, line in lines
        )
    for number, cells in rows:
        cells = [cell.strip(' "') for cell in cells]
        if header and [cell.lower() for cell in cells] == header.cells:
            continue
        if len(cells) < 3:
            shown = printable(" ".join(cells))
            raise InputError(
                f'{source.name}, line {number}: "{shown}" has too few cells. Luna\'s rows have a '
                "class, a start and a stop, with tabs or spaces between them."
            )
        names = (
            header.cells
            if header and len(cells) == len(header.cells)
            else _NAMES_BY_COUNT[min(len(cells), 5)]
        )
        row = dict(zip(names, cells, strict=False))
        texts = (row.get(name, ".") for name in ("class", "instance", "channel"))
        yield number, *("" if text == "." else text for text in texts), row["start"], row["stop"]


def _seconds(sheet: Sheet, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """Both columns as one, so that all of the file's times of day are placed alike."""
    start, stop = sheet.columns[3:]
    count, cells = len(sheet.lines), [*start.cells, *stop.cells]
    both = Sheet(
        sheet.name,
        [Column("start or stop", "start", None, cells)],
        [*sheet.lines] * 2,
        notes=sheet.notes,
        start=sheet.start,
    )
    seconds = np.full(2 * count, np.nan)
    if any(numeric := [is_number(cell) and cell.count(".") < 2 for cell in cells]):
        numbers = both.keep(numeric)
        seconds[numeric] = read_numbers(numbers, numbers.columns[0])
    if any(coded := [cell.startswith("e:") for cell in cells]):
        epochs_s = np.full((2 * count, 2), np.nan)
        epochs_s[coded] = _epochs_s(both.keep(coded))
        # An epoch with no stop stops at its own end.
        ends_s = np.where(coded[count:], epochs_s[count:, 1], epochs_s[:count, 1])
        seconds = np.where(np.isnan(seconds), np.r_[epochs_s[:count, 0], ends_s], seconds)
    by_clock = np.full(2 * count, False)
    for row, cell in enumerate(cells):
        if cell.startswith("0+") and (elapsed := parse_clock(cell[2:])):
            seconds[row] = elapsed.seconds
        elif not (numeric[row] or coded[row] or (row >= count and cell in (".", "", *_UNTIL_NEXT))):
            by_clock[row], cells[row] = True, _plain_clock(cell, source)
            if parse_clock(cells[row]) is None:
                raise both.bad_cell(
                    both.columns[0], row, "is no time that Luna knows. Write seconds or hh:mm:ss."
                )
    if by_clock.any():
        clocks = both.keep(by_clock.tolist())
        reader = ClockReader(clocks, clocks.columns[0], source.time_base, "")
        seconds[by_clock] = reader.read("clock", may_begin_recording=source.of_stages)
    return seconds[:count], seconds[count:]


def _plain_clock(cell: str, source: Source) -> str:
    """From dd-mm-yy-hh:mm:ss, or from d2-hh:mm:ss on the recording's second day."""
    if match := re.fullmatch(r"d([0-9]{1,3})[- /](.+)", cell):
        began = source.time_base.start
        return f"{began + timedelta(days=int(match[1]) - 1):%Y-%m-%d} {match[2]}" if began else match[2]
    return re.sub(r"^(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4})[-/](?=\d\d?[:.])", r"\1 ", cell)


def _epochs_s(sheet: Sheet) -> np.ndarray:
    """Luna's manual puts the epoch's number before its length and step, and its code puts it after them."""
    column, fields = sheet.columns[0], []
    for row, cell in enumerate(column.cells):
        if not (match := _EPOCH_CODE.fullmatch(cell)):
            raise sheet.bad_cell(column, row, "is no epoch. Write e:1 for the first.")
        fields.append([float(number) for number in match[1][1:].split(":")])
    sized = [one for one in fields if len(one) > 1]
    firsts, lasts = (len({one[k] for one in sized}) for k in (0, -1))
    if sized and firsts == lasts:
        raise sheet.bad_cell(
            column,
            fields.index(sized[0]),
            "could have the epoch's number first or last. Write its times as seconds.",
        )
    ordered = [one if firsts > lasts else [one[-1], *one[:-1]] for one in fields]
    numbers, lengths_s, steps_s = np.array(
        [(one[0], *(one[1:] or [_USUAL_EPOCH_S])[:1], *(one[1:] or [_USUAL_EPOCH_S])[-1:]) for one in ordered]
    ).T
    return np.column_stack([(numbers - 1) * steps_s, (numbers - 1) * steps_s + lengths_s])
