"""Lists of stages with one time a row, which may be its start, its end or its length."""

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.clock import parse_clock
from rtspindle.annotations.sheet import EMPTY_CELLS, OPEN_ENDS, Column, Sheet, column_for
from rtspindle.errors import InputError

USUAL_EPOCH_S = 30.0
_LONGEST_SAMPLE_S = 0.0201  # at 50 Hz, the lowest rate that we read


def is_last_open(column: Column) -> bool:
    is_lone = column.role in ("end", "duration") and len(column.cells) > 1
    return is_lone and column.cells[-1].lower() in OPEN_ENDS | EMPTY_CELLS


def lone_column(sheet: Sheet) -> Column | None:
    """Ends or durations, in a list that has neither starts nor the epochs' numbers."""
    return None if sheet.having("epoch") else next(iter(sheet.having("end", "duration")), None)


def meaning_of(sheet: Sheet, column: Column, times_s: NDArray[np.float64], duration_s: float | None) -> str:
    """Whether each row's only time is its start, its end or its length."""
    if column.role in ("start", "end"):
        return column.role
    steps_s = np.diff(times_s)
    rises = not (steps_s < 0).any() and (not len(steps_s) or (steps_s > 0).mean() > 0.5)
    is_even = rises and len(steps_s) > 2 and np.ptp(steps_s) < 0.01
    # As ends, even times would make the first epoch an odd one, unless they begin with one step.
    begins_late = is_even and abs(times_s[0] - steps_s[0]) > 0.5
    if times_s.min() <= 0 and len(np.unique(times_s)) < len(times_s) / 2:
        raise InputError(
            f"Cannot tell what {column.header} of {sheet.name} is: its values repeat, so they are no times. "
            "Give the file a header line, such as: stage, excluded."
        )
    if column.role == "time" and (times_s.min() <= 0 or begins_late or (rises and not duration_s)):
        return "start"
    # The last epoch may run over the recording's end, or a part of one be left unscored.
    short_s, total_short_s = (duration_s or np.inf) - np.array([times_s[-1], times_s.sum()])
    is_time_of_day = _is_time_of_day(column, times_s)
    if rises and -USUAL_EPOCH_S <= short_s <= (steps_s[0] - 0.5 if is_even and not is_time_of_day else 1):
        meaning = "end"
    elif is_time_of_day:
        return "start"
    elif abs(total_short_s) < USUAL_EPOCH_S or (column.role == "duration" and not rises):
        meaning = "length"
    elif rises and column_for(column.header).role == "time" and short_s >= USUAL_EPOCH_S:
        meaning = "start"
    else:
        raise InputError(
            f"Each row of {sheet.name} has one time, and the recording's length does not tell whether that "
            "is its stage's start, end or length. Say which with --stage-time-is start, end or length."
        )
    sheet.notes.append(
        f"Each time in {sheet.name} is taken for its stage's {meaning}. If it is not, give --stage-time-is."
    )
    return meaning


def _is_time_of_day(column: Column, times_s: NDArray[np.float64]) -> bool:
    """Elapsed hh:mm:ss reads as it is written, and is as open to doubt as seconds are."""
    written = parse_clock(column.cells[0])
    return written is not None and (column.unit == "clock" or abs(written.seconds - float(times_s[0])) > 1e-6)


def edges_of(sheet: Sheet, column: Column, times_s: NDArray[np.float64], meaning: str) -> NDArray[np.float64]:
    if meaning == "end":
        # Visbrain gives the time of a stage's last sample, which is up to 20 ms short of its end.
        whole_s = np.ceil(times_s)
        times_s = np.where(whole_s - times_s <= _LONGEST_SAMPLE_S, whole_s, times_s)
        edges_s = np.r_[min(0.0, times_s[0]), times_s]
    else:
        edges_s = np.r_[0.0, np.cumsum(times_s)]
    if (backwards := np.diff(edges_s) < 0).any():
        raise sheet.bad_cell(
            column,
            int(backwards.argmax()),
            f"would, as the stage's {meaning}, end it before it starts. Correct it, or sort the rows.",
        )
    return edges_s
