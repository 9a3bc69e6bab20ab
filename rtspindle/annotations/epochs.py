"""When each row of a hypnogram begins and ends."""

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.lone_times import USUAL_EPOCH_S, edges_of, is_last_open, lone_column, meaning_of
from rtspindle.annotations.numerals import read_numbers
from rtspindle.annotations.sheet import (
    Sheet,
    TimeBase,
    TimeOptions,
)
from rtspindle.annotations.timing import Timing, start_column
from rtspindle.errors import InputError
from rtspindle.sources.recording import with_pauses
from rtspindle.text import listing

_OTHER_EPOCHS_S = (20.0, 15.0, 10.0, 5.0, 4.0, 2.0, 1.0, 60.0)
_FEWEST_TELLING_EPOCHS = 10  # fewer fit some length by chance
_CREDIBLE_SHORTEST_S = (0.99, 1500.0)


def epoch_bounds(
    sheet: Sheet, time_base: TimeBase, options: TimeOptions, epoch_s: float | None, time_is: str | None
) -> NDArray[np.float64]:
    """`time_is` is what the user said that a row's only time is: start, end or length."""
    column = start_column(sheet) or lone_column(sheet)
    epoch_s = epoch_s or sheet.epoch_s
    if column is None:
        return _counted_bounds(sheet, time_base, options, epoch_s)
    runs_out = is_last_open(column)
    if runs_out:  # it is read as the one before, and drawn out to the end below
        column = column._replace(cells=[*column.cells[:-1], column.cells[-2]])
        sheet.columns = [column if one.header == column.header else one for one in sheet.columns]
        time_is = time_is or ("end" if column.role == "end" else "length")
    timing = Timing(sheet, column, time_base, options)
    is_elapsed_length = timing.is_by_clock and (time_is or column.role) in ("length", "duration")
    if is_elapsed_length:
        timing = Timing(sheet, column, time_base, options._replace(unit="elapsed"))
    starts_s, durations_s = timing.starts_s(may_begin_recording=True), timing.durations_s()
    written_s = starts_s - timing.shift_s
    if timing.has_lengths:
        meaning = "start"
    else:
        meaning = time_is or meaning_of(sheet, column, written_s, timing.time_base.duration_s)
    if meaning == "start":
        until_next_s = _until_next_s(
            starts_s, timing.time_base, epoch_s, bool(timing.is_open[starts_s.argmax()])
        )
        # In a format with fixed epochs, a missing row is unscored time.
        until_next_s = until_next_s.clip(max=sheet.epoch_s or np.inf)
        durations_s = np.where(durations_s > 0, durations_s, until_next_s)
    else:
        edges_s = edges_of(sheet, column, written_s, meaning) + timing.shift_s
        if runs_out:
            edges_s[-1] = max(timing.time_base.duration_s or 0.0, edges_s[-2] + (epoch_s or USUAL_EPOCH_S))
        starts_s, durations_s = edges_s[:-1], np.diff(edges_s)
    # The last row may have been made up just above.
    lengths_s = durations_s[starts_s < starts_s.max()]
    low, high = _CREDIBLE_SHORTEST_S
    if (
        timing.unit_is_assumed
        and len(lengths_s) > 2
        and (np.median(lengths_s) < low or lengths_s.min() > high)
    ):
        raise timing.unit_in_doubt(f"its epochs would last about {np.median(lengths_s):g} s")
    return timing.placed(np.column_stack([starts_s, starts_s + durations_s]))


def _until_next_s(
    starts_s: NDArray[np.float64], time_base: TimeBase, epoch_s: float | None, runs_out: bool
) -> NDArray[np.float64]:
    """A row without a duration lasts until the next. In a list of changes, the last lasts to the end."""
    edges_s = np.unique(starts_s)
    steps_s = np.diff(edges_s)
    usual_s = float(np.median(steps_s)) if len(steps_s) else USUAL_EPOCH_S
    if (
        not runs_out
        and usual_s <= max(_OTHER_EPOCHS_S)
        and np.isclose(steps_s, usual_s, atol=0.01).sum() >= 0.8 * len(steps_s)
    ):
        last_s = epoch_s or usual_s
    else:
        last_s = max((time_base.duration_s or 0.0) - edges_s[-1], epoch_s or USUAL_EPOCH_S)
    return np.append(steps_s, last_s)[np.searchsorted(edges_s, starts_s)]


def _counted_bounds(
    sheet: Sheet, time_base: TimeBase, options: TimeOptions, epoch_s: float | None
) -> NDArray[np.float64]:
    numbers = _epoch_numbers(sheet)
    count, stored = int(numbers.max()) + 1, time_base.without_pauses()
    whole_off_s, stored_off_s = (
        abs(count * (epoch_s or USUAL_EPOCH_S) - (one.duration_s or 0)) for one in (time_base, stored)
    )
    is_joined = options.unit == "joined" if options.unit else stored_off_s < whole_off_s
    if time_base.pauses and not options.unit:
        sheet.notes.append(
            f"By their number, the epochs in {sheet.name} {'leave out' if is_joined else 'include'} the "
            f"recording's pauses. If they do not, give --stage-times {'s' if is_joined else 'joined'}."
        )
    duration_s = (stored if is_joined else time_base).duration_s
    epoch_s = epoch_s or _epoch_length_s(sheet, count, duration_s)
    if sheet.blank_line and not sheet.having("epoch") and sheet.stage_codes is None:
        _check_blank_is_spacing(sheet, epoch_s, duration_s)
    bounds_s = np.column_stack([numbers, numbers + 1]) * epoch_s + (options.offset_s or 0.0)
    return with_pauses(bounds_s, time_base.pauses) if is_joined else bounds_s


def _check_blank_is_spacing(sheet: Sheet, epoch_s: float, duration_s: float | None) -> None:
    """A blank line may be an unscored epoch, unless the recording has no room for one more."""
    if duration_s is None or abs(len(sheet.lines) * epoch_s - duration_s) >= epoch_s:
        raise InputError(
            f"{sheet.name}, line {sheet.blank_line}: a blank line could be spacing or an unscored epoch, "
            "which would move all later ones. Remove it, or write ? on it."
        )


def _epoch_numbers(sheet: Sheet) -> NDArray[np.float64]:
    """From 0."""
    for column in sheet.having("epoch")[:1]:
        numbers = read_numbers(sheet, column)
        bad = ~(numbers >= 0) | (numbers != np.round(numbers))
        if bad.any():
            raise sheet.bad_cell(
                column, int(bad.argmax()), "is no epoch number. Correct it, or remove the row."
            )
        if numbers.min() > 1:
            sheet.notes.append(
                f"The epochs in {sheet.name} are taken to count from 1 at the recording's start."
            )
        return numbers - min(numbers.min(), 1)
    return np.arange(len(sheet.lines), dtype=float)


def _epoch_length_s(sheet: Sheet, epochs: int, duration_s: float | None) -> float:
    def fills(epoch_s: float) -> bool:
        return duration_s is not None and abs(epochs * epoch_s - duration_s) <= max(
            2 * epoch_s, 0.01 * duration_s
        )

    if fills(USUAL_EPOCH_S):
        return USUAL_EPOCH_S
    fitting = [f"{epoch_s:g}" for epoch_s in _OTHER_EPOCHS_S if fills(epoch_s)]
    if fitting and epochs >= _FEWEST_TELLING_EPOCHS:
        raise InputError(
            f"{sheet.name} does not say how long its {epochs} epochs are. They would fill the recording at "
            f"{listing(fitting)} s each, and not at the usual 30 s. Give the length with --epoch."
        )
    sheet.notes.append(f"The epochs in {sheet.name} are taken to last 30 s. If they do not, give --epoch.")
    return USUAL_EPOCH_S
