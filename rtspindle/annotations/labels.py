"""What the events in a sheet are called, and which of them are wanted."""

import re
from collections import Counter

from rtspindle.annotations.sheet import EMPTY_CELLS, Column, Sheet, plain
from rtspindle.annotations.stages import is_surely_stage
from rtspindle.text import listing

_SPINDLE = re.compile(r"spindle|spindel|fuseau|\bhusos?\b|\bfus[oi]\b")
_NOT_A_SPINDLE = re.compile(r"\b(no|non|not)[\W_]*spindle")


def is_spindle(label: str) -> bool:
    return bool(_SPINDLE.search(plain(label))) and not _NOT_A_SPINDLE.search(plain(label))


def is_called(cell: str, label: str | None) -> bool:
    """Any spindle, without a label. "S 1", "Stimulus" and "Stimulus/S 1" all name "Stimulus/S  1"."""
    if label is None:
        return is_spindle(cell)
    text, names = ("".join(plain(one).split()) for one in (cell, label))
    return bool({text, *text.split("/")} & {names, *names.split(",")} - {""})


def label_columns(sheet: Sheet) -> list[Column]:
    return [c for c in sheet.having("label") if not all(cell.lower() in EMPTY_CELLS for cell in c.cells)]


def rows_called(sheet: Sheet, label: str | None) -> Sheet | None:
    """With the column that names them as the only label. None where there are none."""
    for column in label_columns(sheet):
        if matching := {cell for cell in set(column.cells) if is_called(cell, label)}:
            if len(set(column.cells)) > 1:
                sheet.notes.append(f"Of the events in {sheet.name}, using: {listing(sorted(matching), 10)}.")
            sheet.columns = [one for one in sheet.columns if one is column or one.role != "label"]
            return sheet.keep([cell in matching for cell in column.cells])
    return None


def labels_in(sheet: Sheet) -> list[str]:
    """The commonest first."""
    return [name for column in label_columns(sheet)[:1] for name, _ in Counter(column.cells).most_common()]


def contents(sheet: Sheet) -> set[str]:
    """Which of "stages" and "spindles" a sheet leaves no doubt that it holds."""
    labels = {cell for column in sheet.having("label") for cell in column.cells}
    # Beside a channel, a column of stages only tells in which stage each event fell.
    is_of_events = sheet.having("channel") or any(map(is_spindle, labels))
    staged = set() if is_of_events else {cell for column in sheet.having("stage") for cell in column.cells}
    holds = {
        "stages": bool(sheet.stage_codes) or any(map(is_surely_stage, labels | staged)),
        "spindles": any(map(is_spindle, labels)),
    }
    return {kind for kind, held in holds.items() if held}
