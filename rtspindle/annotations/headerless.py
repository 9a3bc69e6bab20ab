"""What the columns of a table are, where no header says."""

import numpy as np

from rtspindle.annotations.clock import DAY_S, is_clock, read_clock_times
from rtspindle.annotations.numerals import is_number, read_numbers
from rtspindle.annotations.sheet import OPEN_ENDS, Column, Sheet, column_for
from rtspindle.annotations.stages import is_stage_in_words
from rtspindle.errors import InputError
from rtspindle.text import listing

_LONGEST_SPINDLE_S = 5.0


def holds_time(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def infer_columns(sheet: Sheet, of_stages: bool) -> None:
    """Gives the sheet's columns their roles, and notes them."""
    columns = sheet.columns
    if not sheet.lines:
        return
    if len(columns) == 1:
        titled = column_for(sheet.title.rpartition("\n")[2])
        role = "stage" if of_stages or titled.role == "stage" else "start"
        columns[0] = columns[0]._replace(role=role, unit=titled.unit)
        return
    times = [k for k, column in enumerate(columns) if np.mean([*map(holds_time, column.cells[:9])]) > 0.5]
    texts = [k for k, column in enumerate(columns) if k not in times and any(column.cells)]
    roles = dict.fromkeys(texts[:1], "label")
    if of_stages and not any(is_stage_in_words(cell) for k in texts for cell in set(columns[k].cells)):
        stage = texts[0] if texts else 0 if len(times) == 2 and not _rises(sheet, columns[0]) else times[-1]
        roles, times = {stage: "stage"}, [k for k in times if k != stage]
    elif of_stages:
        roles = dict.fromkeys(texts, "label")
    if len(times) > 1 and _counts_rows(sheet, columns[times[0]]):
        times.pop(0)
    if not 1 <= len(times) <= 2 or (of_stages and len(times) == 2 and not _rises(sheet, columns[times[0]])):
        raise _needs_header(sheet, "onset, duration, stage" if of_stages else "onset, duration")
    roles[times[0]] = "epoch" if of_stages and _counts_rows(sheet, columns[times[0]]) else "start"
    if of_stages and len(times) == 1 and roles[times[0]] == "start":
        roles[times[0]] = "time"  # the recording's length may tell which
    if len(times) == 2:
        roles[times[1]] = _duration_or_end(sheet, columns[times[0]], columns[times[1]])
    sheet.columns = [column._replace(role=roles.get(k, "")) for k, column in enumerate(columns)]
    if not sheet.title.lstrip('"').startswith("["):
        read_as = listing(column.role or "other" for column in sheet.columns)
        sheet.notes.append(f"{sheet.name} has no header that we know. Its columns are read as: {read_as}.")


def _values(sheet: Sheet, column: Column) -> np.ndarray:
    column = column._replace(cells=["" if cell.lower() in OPEN_ENDS else cell for cell in column.cells])
    if is_clock(column.cells[0]):
        column = column._replace(cells=[cell or column.cells[0] for cell in column.cells])
        return np.unwrap([time.seconds for time in read_clock_times(sheet, column)], period=DAY_S)
    return read_numbers(sheet, column)


def _rises(sheet: Sheet, column: Column) -> bool:
    steps = np.diff(_values(sheet, column))
    return not (steps < 0).any() and (len(steps) == 0 or (steps > 0).mean() > 0.5)


def _counts_rows(sheet: Sheet, column: Column) -> bool:
    values = _values(sheet, column)
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _duration_or_end(sheet: Sheet, first: Column, second: Column) -> str:
    if is_clock(first.cells[0]) or is_clock(second.cells[0]):
        return (
            "end"
            if is_clock(second.cells[0]) and _values(sheet, second)[0] > _values(sheet, first)[0]
            else "duration"
        )
    starts, others = _values(sheet, first), _values(sheet, second)
    starts, others = starts[~np.isnan(others)], others[~np.isnan(others)]
    if np.mean(others >= starts) <= 0.5 or (len(others) > 1 and np.ptp(others) == 0):
        return "duration"
    if (others <= _LONGEST_SPINDLE_S).all():
        raise _needs_header(sheet, "onset, duration, or else start, end")
    return "end"


def _needs_header(sheet: Sheet, example: str) -> InputError:
    return InputError(f"Cannot tell what the columns of {sheet.name} are. Give it a header line: {example}.")
