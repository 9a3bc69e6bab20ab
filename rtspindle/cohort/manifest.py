"""A table that lists a cohort's recordings, as people and spreadsheets save it."""

import csv
import io
import os
import re
from difflib import get_close_matches
from pathlib import Path

from rtspindle.annotations.workbook import read_workbook
from rtspindle.cohort.member import Member
from rtspindle.errors import InputError
from rtspindle.intervals import parse_span
from rtspindle.text import listing, printable, read_text

MAX_BYTES = 2**23
MAX_ROWS = 20_000
MAX_COLUMNS = 200
_MOST_TITLE_LINES = 20
_OURS = ("recording", "name", "marks", "hypnogram", "channel", "span")
_SYNONYMS = dict.fromkeys(("file", "filename", "path", "recordings"), "recording") | {"channels": "channel"}
_EMPTY = ("", "n/a", "na", "#n/a", "nan", "null", "-")
_YES_OR_NO = dict.fromkeys(("yes", "y", "true", "1", "1.0"), True) | dict.fromkeys(
    ("no", "n", "false", "0", "0.0"), False
)
_NO_RECORDING = re.compile(r"# .*|```\w*|(grand )?(total|sum|mean|average|count):?", re.IGNORECASE)
_UNIT_CELL = re.compile(r"\[.*\]|\(.*\)|-|")
_ANNOTATION_FILE = re.compile(r".+\.(txt|tsv|csv|xml|edf|xlsx?|annot|rml|vmrk)", re.IGNORECASE)


def read_manifest(path: Path) -> list[Member]:
    sheets = list((read_workbook(path) or {}).values())
    text = sheets[0] if sheets else read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + _MOST_TITLE_LINES:
        raise InputError(f"{path.name} has more than {MAX_ROWS:,} lines, a manifest's limit. Split it.")
    lines = text.split("\n")
    at, delimiter = _find_header(lines, path.name)
    rows = csv.reader(
        io.StringIO("\n".join(lines[at:])), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        header = _checked_header(next(rows))
        return [_entry(header, cells, path.parent) for cells in rows if _holds_data(cells, header)]
    except (csv.Error, InputError) as error:
        advice = ". Check its quotation marks." if isinstance(error, csv.Error) else ""
        raise InputError(f"{path.name}, line {at + rows.line_num}: {error}{advice}") from None


def _column(cell: str) -> str:
    name = cell.strip().lower()
    return _SYNONYMS.get(name, name)


def _find_header(lines: list[str], name: str) -> tuple[int, str]:
    for at, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in "\t;,":
            if "recording" in (
                _column(cell.strip().strip('"')) for cell in line.split(delimiter, MAX_COLUMNS)
            ):
                return at, delimiter
    raise InputError(
        f'{name} is not a manifest: it has no column headed "recording". '
        f"Save a CSV, TSV or Excel table with the columns {', '.join(_OURS)}; only the first is needed."
    )


def _checked_header(cells: list[str]) -> list[str]:
    header = [_column(cell) for cell in cells]
    if len(header) > MAX_COLUMNS:
        raise InputError(f"there are more than {MAX_COLUMNS} columns, a manifest's limit. Remove some.")
    if twice := {name for name in header if name and header.count(name) > 1}:
        raise InputError(
            f"two columns are headed {listing(twice)}. Put several files in one cell, with ; between."
        )
    for name in set(header) - set(_OURS):
        for meant in get_close_matches(name[:40], [ours for ours in _OURS if ours not in header], 1, 0.82):
            raise InputError(
                f'the column "{printable(name)}" would be passed over. Head it "{meant}", or less like it.'
            )
    return header


def _holds_data(cells: list[str], header: list[str]) -> bool:
    """Not an empty row, a row of units, a comment, a total or the header again."""
    if all(_UNIT_CELL.fullmatch(cell.strip()) for cell in cells):
        return False
    row = dict(zip(header, cells, strict=False))
    is_remark = _NO_RECORDING.fullmatch(cells[0].strip()) and (
        cells[0].startswith("#") or not Path(row.get("recording", "")).suffix
    )
    return not is_remark and [_column(cell) for cell in cells] != header


def _entry(header: list[str], cells: list[str], folder: Path) -> Member:
    if any(cell.strip() for cell in cells[len(header) :]):
        raise InputError(
            f"{len(cells)} cells stand under {len(header)} columns. Quote any that holds a separator."
        )
    row = {
        name: cell.strip()
        for name, cell in zip(header, cells, strict=False)
        if cell.strip().lower() not in _EMPTY
    }
    if "recording" not in row:
        raise InputError("no recording is named. Name one, or remove the line.")
    recording = _path(row["recording"], folder)
    columns = {name: cell for name, cell in row.items() if name and name not in _OURS}
    return Member(
        name=row.get("name", recording.stem),
        recording=recording,
        marks=tuple(_path(part, folder) for part in _parts(row.get("marks", ""))),
        hypnogram=_path(row["hypnogram"], folder) if "hypnogram" in row else None,
        channels=_parts(row.get("channel", "")),
        span=parse_span(row["span"], "the span") if "span" in row else None,
        columns=columns,
        invert=_invert(row.get("invert")),
        notes=tuple(
            f'The file under "{printable(name)}" in the manifest is not read. '
            "To use it, head that column marks or hypnogram."
            for name, cell in columns.items()
            if _ANNOTATION_FILE.fullmatch(cell)
        ),
    )


def _invert(cell: str | None) -> bool | None:
    """The column also goes into the cohort's table, as the manifest's own do."""
    if cell is not None and cell.lower() not in _YES_OR_NO:
        raise InputError(f'invert cannot be "{printable(cell)}". Write yes or no.')
    return None if cell is None else _YES_OR_NO[cell.lower()]


def _parts(cell: str) -> tuple[str, ...]:
    return tuple(part.strip() for part in re.split(r"[;|\n]", cell) if part.strip())


def _path(cell: str, folder: Path) -> Path:
    """From the manifest's folder. One written on Windows works elsewhere too."""
    return folder / os.path.expanduser(cell.strip('"').replace("\\", "/"))  # noqa: PTH111 (Path's can raise)
