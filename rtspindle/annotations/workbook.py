"""Excel workbooks, each sheet as the tab-separated text that it would be saved as."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path

from rtspindle.annotations.sheet import MAX_CELLS, check_row_count
from rtspindle.errors import InputError
from rtspindle.text import listing, open_binary, printable

MAX_BYTES = 2**25  # also once unpacked
MAX_SHEETS = 100
_EXCELS_ROWS = 2**20
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NAMED_SHEET = re.compile(r"(.+?\.xls[xm]?)#(.+)", re.IGNORECASE)

_Sheets = Iterator[tuple[str, Iterable[Sequence[object]]]]


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """The file and the sheet that book.xlsx#Sheet2 names."""
    match = _NAMED_SHEET.fullmatch(path.name)
    return (path.with_name(match[1]), match[2]) if match and not path.exists() else (path, None)


def read_workbook(path: Path) -> dict[str, str] | None:
    """The named sheet, or else every visible one that holds anything. None where it is no workbook."""
    path, wanted = split_sheet(path)
    with open_binary(path) as file:
        head = file.read(len(_ZIP)) if file.seekable() else b""
        if head not in (_ZIP, _COMPOUND_FILE):
            return None
        raw = head + file.read(MAX_BYTES)
    _check_size(path.name, len(raw))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not use
            sheets = (_new_sheets if head == _ZIP else _old_sheets)(raw, path.name, wanted)
            texts = dict(_as_texts(sheets, path.name))
    except InputError:
        raise
    except ImportError:
        package = "openpyxl" if head == _ZIP else "xlrd"
        raise InputError(
            f"Reading {path.name} needs {package}. Install it with: pip install {package}"
        ) from None
    except Exception:  # both libraries raise every kind
        raise InputError(
            f"{path.name} is no Excel workbook that can be read: it may be damaged, have a password, or be "
            "another kind of document. Save it again as .xlsx or CSV."
        ) from None
    if not texts:
        raise InputError(
            f"{path.name} is empty{(wanted and ' on that sheet') or ''}. Check that it was saved."
        )
    return texts


def _check_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_BYTES // 2**20} MiB, the limit for a workbook. "
            "Save the sheet that is needed as CSV."
        )


def _chosen(visible: dict[str, bool], wanted: str | None, name: str) -> list[str]:
    if wanted is None and sum(visible.values()) > MAX_SHEETS:
        raise InputError(f'{name} has more than {MAX_SHEETS} sheets, the limit. Name one: "{name}#SHEET".')
    if wanted is None:
        return [title for title in visible if visible[title]]
    titles = [title for title in visible if title.strip().casefold() == wanted.strip().casefold()]
    if not titles:
        raise InputError(
            f'{name} has no sheet "{printable(wanted)}", only {listing(visible, 20)}. Name one of them.'
        )
    return titles[:1]


def _new_sheets(raw: bytes, name: str, wanted: str | None) -> _Sheets:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = archive.infolist()
    if not any(part.filename.lower().startswith("xl/") for part in parts):
        raise InputError(
            f"{name} is a zip archive or a document, and no Excel workbook. Unpack it, or save it as "
            ".xlsx or CSV."
        )
    _check_size(name, sum(part.file_size for part in parts))
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    for title in _chosen({one.title: one.sheet_state == "visible" for one in book.worksheets}, wanted, name):
        book[title].reset_dimensions()  # some programs state them wrongly
        yield title, book[title].iter_rows(values_only=True)


def _old_sheets(raw: bytes, name: str, wanted: str | None) -> _Sheets:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(float(cell.value), book.datemode)
        return "#VALUE!" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
    for title in _chosen({one.name: not one.visibility for one in book.sheets()}, wanted, name):
        yield title, (list(map(value, row)) for row in book.sheet_by_name(title).get_rows())


def _as_texts(sheets: _Sheets, name: str) -> Iterator[tuple[str, str]]:
    cells = 0
    for title, rows in sheets:
        lines: dict[int, str] = {}
        for number, row in enumerate(rows):
            cells += max(len(row), 1)
            if cells > MAX_CELLS or number >= _EXCELS_ROWS:
                raise InputError(f"{name} has more than {MAX_CELLS:,} cells, the limit. Remove the others.")
            if row.count(None) < len(row) and (line := "\t".join(map(_cell_text, row)).rstrip()):
                check_row_count(name, number + 1)
                lines[number] = line
                cells += len(line) // 16  # one long text can be shared by any number of cells
        if lines:
            # Empty rows stay, so that a message's line is the row that Excel shows.
            yield title, "\n".join(lines.get(number, "") for number in range(max(lines) + 1))


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text  # 1.234 could be read as 1,234
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime) and value.year < 1905:  # Excel's day 0, or the one after midnight
        value = value.time()
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value)[:4000].replace('"', "'").split())
