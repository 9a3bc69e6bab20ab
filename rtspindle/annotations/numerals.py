"""Numbers with a decimal point or a decimal comma, with or without thousands marks."""

import re

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.sheet import EMPTY_CELLS, Column, Sheet

_NUMBER = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9.,]{1,40}(?:[eE][-+]?[0-9]{1,3})?")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_LARGEST = 1e15


def _tidy(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.removeprefix("'").replace("−", "-"))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def read_numbers(sheet: Sheet, column: Column) -> NDArray[np.float64]:
    """NaN for an empty cell."""
    mark = _decimal_mark(sheet, column)
    numbers = np.full(len(column.cells), np.nan)
    for row, cell in enumerate(column.cells):
        if cell.lower() not in EMPTY_CELLS:
            number = _to_float(_tidy(cell), mark)
            if number is None:
                raise sheet.bad_cell(column, row, "is not a number. Correct it, or remove the row.")
            numbers[row] = number
    return numbers


def _to_float(text: str, mark: str) -> float | None:
    whole, _, fraction = text.partition(mark)
    thousands = _OTHER_MARK[mark]
    if not _NUMBER.fullmatch(text) or (thousands in whole and not _GROUPED[thousands].fullmatch(whole)):
        return None
    try:
        number = float(
            f"{whole.replace(thousands, '')}.{fraction}" if fraction else whole.replace(thousands, "")
        )
    except ValueError:
        return None
    return number if abs(number) < _LARGEST else None


def _decimal_mark(sheet: Sheet, column: Column) -> str:
    """From any number that can be read only one way, in this column or else in one beside it."""
    for source in (column, *sheet.having("start", "time", "duration", "end")):
        mark = next(filter(None, map(_evident_mark, source.cells)), None)
        if mark:
            return mark
    # All that is left looks like 1,234 or 1.234. Beside a plain 990, even the point may mark thousands.
    plain = [cell for cell in column.cells if cell.isdecimal()]
    points_in_doubt = len(plain) > 1 and max(map(len, plain)) == 3
    for row, cell in enumerate(column.cells):
        if is_number(cell) and ("," in cell or ("." in cell and points_in_doubt)):
            raise sheet.bad_cell(
                column,
                row,
                "could have decimals or thousands. Save it with decimal points and no thousands marks.",
            )
    return "."


def _evident_mark(cell: str) -> str | None:
    marks = [character for character in cell if character in _OTHER_MARK]
    if not marks or not is_number(cell):
        return None
    if _GROUPED[marks[-1]].fullmatch(_tidy(cell)):
        return _OTHER_MARK[marks[-1]] if len(marks) > 1 else None
    return marks[-1]
