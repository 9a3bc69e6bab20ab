"""Text tables, as people, spreadsheets and sleep software save them."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice, pairwise, repeat

from rtspindle.annotations.clock import is_clock
from rtspindle.annotations.headerless import holds_time, infer_columns
from rtspindle.annotations.sheet import MAX_CELLS, Column, Sheet, check_row_count, column_for, split_unit
from rtspindle.annotations.stages import is_stage
from rtspindle.errors import InputError
from rtspindle.text import printable

Line = tuple[int, str]
Row = tuple[int, list[str]]

_WIDE_SPACE, _SPACE = r"\s{2,}|\t", r"\s+"
_DELIMITERS = ("\t", ";", ",", "|", _WIDE_SPACE, _SPACE)
_MOST_TITLE_LINES = 200
_MOST_COLUMNS = 200
_LONGEST_HEADER = 4000
_LONGEST_LINE = 2**17
_BLANK = re.compile(r'[\s,;|"]*|```\w*')
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error value
_UNIT_CELL = re.compile(r"\[.*\]|\(.*\)|-|s|sec|seconds|ms|min|samples|hz|[uμ]v|", re.IGNORECASE)
_SECTION = re.compile(r'\s*"?\[.+\]')
_FOOTER = re.compile(r"(grand )?(total|sum|mean|average|count|source|note|exported|generated|end of)\b", re.I)


def read_table(text: str, name: str, *, of_stages: bool) -> Sheet:
    # Makes full-width digits, hard spaces and decomposed accents plain.
    text = unicodedata.normalize("NFKC", text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if not _BLANK.fullmatch(line)]
    if not lines:
        raise InputError(f"{name} is empty. Check that it was saved whole.")
    header = _find_header(lines)
    sheet = _read_headed(lines, name, *header) if header else _read_headerless(lines, name, of_stages)
    sheet.blank_line = _first_odd_blank(sheet, {number for number, _ in lines})
    return sheet


def is_filler(line: str) -> bool:
    """A blank line or a comment."""
    return bool(_BLANK.fullmatch(line) or _COMMENT.match(line))


def check_line_lengths(text: str, name: str) -> None:
    if max(map(len, text.split("\n"))) > _LONGEST_LINE:
        raise InputError(
            f"{name} has a line of over {_LONGEST_LINE:,} characters, so it is no table of events."
        )


def _first_odd_blank(sheet: Sheet, filled: set[int]) -> int | None:
    """A blank line between rows, unless there is one between every two."""
    blanks = [n for n in range(min(sheet.lines, default=0), max(sheet.lines, default=0)) if n not in filled]
    evenly_spaced = len({after - before for before, after in pairwise(sheet.lines)}) == 1
    return blanks[0] if blanks and not evenly_spaced else None


def _read_headed(lines: list[Line], name: str, at: int, delimiter: str, columns: list[Column]) -> Sheet:
    headers = _trimmed([column.header for column in columns])
    rows = [row for row in _rows(lines[at + 1 :], delimiter, name, len(columns)) if row[1] != headers]
    if rows and all(map(_UNIT_CELL.fullmatch, rows[0][1])):
        units = chain((column_for(cell).unit for cell in rows.pop(0)[1]), repeat(None))
        columns = [
            column._replace(unit=column.unit or unit) for column, unit in zip(columns, units, strict=False)
        ]
    if rows and all(
        len(cells) == len(columns) + 1 and cells[0] == str(n) for n, (_, cells) in enumerate(rows, 1)
    ):
        columns.insert(0, Column("", ""))  # R gives its row numbers no header
    sheet = _sheet(name, columns, rows, lines[:at])
    sheet.columns = list(map(_with_unit_of_cells, sheet.columns))
    return sheet


def _with_unit_of_cells(column: Column) -> Column:
    """Where every number carries the same unit, and the header states no other."""
    if column.role not in ("start", "time", "duration", "end") or not column.cells:
        return column
    unit = split_unit(column.cells[0])[1]
    if unit is None or column.unit not in (None, unit):
        return column
    numbers, units = zip(*map(split_unit, column.cells), strict=True)
    return column._replace(cells=numbers, unit=unit) if set(units) == {unit} else column


def _find_header(lines: list[Line]) -> tuple[int, str, list[Column]] | None:
    """The line and delimiter that give the most columns that we know."""
    best, most = None, 0
    for at, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        if len(line) > _LONGEST_HEADER or not re.search(r"[^\W\d]{2}", line):
            continue
        for delimiter in _DELIMITERS:
            cells = split_cells(line.lstrip("# ") if line.startswith("# ") else line, delimiter)
            if not 2 <= len(_trimmed(cells)) <= _MOST_COLUMNS or any(map(holds_time, cells)):
                continue
            if delimiter in (_SPACE, _WIDE_SPACE) and re.search(r"[;,|]", line):
                continue
            columns = [column_for(cell) for cell in cells]
            roles = {column.role for column in columns} - {""}
            if len(roles) > most and _heads_rows(columns, lines[at + 1 : at + 5], delimiter):
                best, most = (at, delimiter, columns), len(roles)
        if most > 1:
            break
    return best


def _heads_rows(columns: list[Column], below: list[Line], delimiter: str) -> bool:
    """A title can be made of the same words as a header, but no values stand under them."""
    keys = [
        k for k, column in enumerate(columns) if column.role in ("start", "time", "stage", "epoch", "end")
    ]
    rows = [split_cells(line, delimiter) for _, line in below]
    if len({column.role for column in columns} - {""}) < 2 or delimiter in (_SPACE, _WIDE_SPACE):
        rows = [cells for cells in rows[:1] if len(cells) >= len(columns)]
    fitting = (split_unit(cells[k])[0] for cells in rows for k in keys if k < len(cells) and len(cells) > 1)
    return bool(keys) and (not below or any(holds_time(cell) or is_stage(cell) for cell in fitting))


def split_cells(line: str, delimiter: str, most: int = 0) -> list[str]:
    if delimiter in (_SPACE, _WIDE_SPACE):
        cells = re.split(delimiter, line.strip(), maxsplit=max(most - 1, 0) if '"' not in line else 0)
        return [cell.strip('"') for cell in cells]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(lines: list[Line], delimiter: str, name: str, width: int = 0) -> Iterator[Row]:
    remaining = iter(lines)
    opens = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*+$')
    for number, line in remaining:
        if _COMMENT.match(line):
            continue
        # A quoted cell may run over several lines.
        if len(delimiter) == 1 and line.count('"') % 2 and opens.search(line):
            for _, more in chain(islice(remaining, _MOST_TITLE_LINES), [(0, None)]):
                if more is None:
                    raise InputError(f"{name}, line {number}: a quotation mark is never closed. Remove it.")
                line += f" {more}"
                if more.count('"') % 2:
                    break
        if cells := _trimmed(split_cells(line, delimiter, width)):
            yield number, cells


def _sheet(name: str, columns: list[Column], rows: list[Row], title: list[Line]) -> Sheet:
    if len(rows) * len(columns) > MAX_CELLS:
        raise InputError(f"{name} has more than {MAX_CELLS:,} cells, the limit. Remove the other columns.")
    notes = []
    while rows and _FOOTER.match(next(filter(None, rows[-1][1]))) and not _has_start(columns, rows[-1][1]):
        notes.append(f"Line {rows.pop()[0]} of {name} is taken for a footer, and left out.")
    for number, cells in rows:
        if len(cells) > len(columns):
            raise InputError(
                f"{name}, line {number}: {len(cells)} cells stand under {len(columns)} columns. If it has "
                "decimal commas or commas in its text, save it with tabs or semicolons between the cells."
            )
    filled = [
        column._replace(cells=[cells[k] if k < len(cells) else "" for _, cells in rows])
        for k, column in enumerate(columns)
    ]
    title_text = "\n".join(line for _, line in title)
    return Sheet(name, filled, [number for number, _ in rows], title=title_text, notes=notes)


def _has_start(columns: list[Column], cells: list[str]) -> bool:
    return any(
        c.role in ("start", "time") and holds_time(cell) for c, cell in zip(columns, cells, strict=False)
    )


def _read_headerless(lines: list[Line], name: str, of_stages: bool) -> Sheet:
    delimiter = _guess_delimiter([line[:_LONGEST_HEADER] for _, line in lines[-9:]])
    first = next(
        (at for at in range(min(len(lines), _MOST_TITLE_LINES)) if _is_data(lines, at, delimiter)), None
    )
    if first is None and not (_SECTION.match(lines[0][1]) or _is_lone_header(lines[-1][1])):
        raise InputError(
            f"Found no table of times or stages in {name}. It needs a header such as onset, duration, "
            "or one stage on each line."
        )
    first = len(lines) if first is None else first
    rows = list(_rows(lines[first:], delimiter, name))
    if of_stages and len(rows) == 1 and len(rows[0][1]) > 3:
        check_row_count(name, len(rows[0][1]))
        rows = [(rows[0][0], [cell]) for cell in rows[0][1]]
    width = min(max((len(cells) for _, cells in rows), default=1), _MOST_COLUMNS)
    sheet = _sheet(name, [Column(f"column {k + 1}", "") for k in range(width)], rows, lines[:first])
    for number, line in lines[:first][-1:]:
        if not (_COMMENT.match(line) or _is_lone_header(line) or _SECTION.match(line)):
            sheet.notes.append(f'Line {number} of {name}, "{printable(line)}", is taken for a title.')
    infer_columns(sheet, of_stages)
    return sheet


def _guess_delimiter(lines: list[str]) -> str:
    for delimiter in ("\t", ";", ",", "|"):
        having = [line for line in lines if delimiter in line.strip()]
        # In "282,24 0,72" the commas are decimal.
        decimal = delimiter == "," and all(
            re.match(r"\s*\d+(,\d+)? +\d+(,\d+)?(\s|$)", line) for line in having
        )
        if len(having) >= len(lines) / 2 and not decimal and not (delimiter == "|" and is_stage(having[0])):
            return delimiter
    whole = sum(is_stage(line) or is_clock(line.strip()) for line in lines) > len(lines) / 2
    return "\t" if whole else _SPACE


def _is_lone_header(line: str) -> bool:
    return (
        not re.search(r"\d", line)
        and column_for(line).role in ("stage", "start", "time")
        and len(line.split()) < 4
    )


def _is_data(lines: list[Line], at: int, delimiter: str) -> bool:
    line = lines[at][1]
    if _COMMENT.match(line) or _SECTION.match(line) or _is_lone_header(line):
        return False
    cells, *later = (
        _trimmed(split_cells(text[:_LONGEST_HEADER], delimiter)) or [""]
        for _, text in lines[at : at + _MOST_TITLE_LINES]
    )
    if holds_time(cells[0]) or (cells[0] and is_stage(cells[0]) and all(map(is_stage, cells[1:2]))):
        return True
    if len(cells) == 1:
        # A word that comes again below is no title, and nor is one under a header.
        follows_header = at > 0 and (_is_lone_header(lines[at - 1][1]) or _SECTION.match(lines[at - 1][1]))
        return cells in later or bool(follows_header and later and len(later[0]) == 1)
    # A damaged first row must be refused, not passed over as a title.
    times = [k for k, cell in enumerate(cells) if holds_time(cell)]
    alike = (len(other) == len(cells) and all(holds_time(other[k]) for k in times) for other in later[:2])
    return bool(times) and all(alike) and not cells[0].endswith(":")
