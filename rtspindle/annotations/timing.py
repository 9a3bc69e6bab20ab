"""When each row of a sheet begins and how long it lasts, in seconds."""

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.clock import DAY_S, ClockReader, is_clock, read_clock_times
from rtspindle.annotations.numerals import read_numbers
from rtspindle.annotations.sheet import EMPTY_CELLS, Column, Sheet, TimeBase
from rtspindle.errors import InputError

_SECONDS_PER_UNIT = {"ms": 1e-3, "min": 60.0}


def start_column(sheet: Sheet) -> Column | None:
    """Of several, one in seconds before one in samples, and that before one of clock times."""
    columns = [c for c in sheet.having("start", "time") if not all(x.lower() in EMPTY_CELLS for x in c.cells)]
    return min(columns, key=lambda c: (_holds_clock_times(c), c.unit == "samples"), default=None)


def _holds_clock_times(column: Column) -> bool:
    return is_clock(next((cell for cell in column.cells if cell.lower() not in EMPTY_CELLS), ""))


class Timing:
    """`unit` is what the user gave with `option`. It applies where the file itself states none."""

    def __init__(
        self, sheet: Sheet, start: Column, time_base: TimeBase, unit: str | None, option: str
    ) -> None:
        self._sheet, self._start, self._timeline = sheet, start, time_base
        self._unit, self._option = unit, option
        ends = [c for c in sheet.having("end") if _holds_clock_times(c) == _holds_clock_times(start)]
        ends = [c for c in ends if c.unit in (None, start.unit) and set(c.cells) != {"0"}]
        durations = [
            c for c in sheet.having("duration") if not all(x.lower() in EMPTY_CELLS for x in c.cells)
        ]
        # A bare "duration" beside "start_ms" could be in either unit, and an end cannot.
        in_doubt = durations and not durations[0].unit and start.unit in ("ms", "min", "samples")
        self._length = next(iter(ends + durations if in_doubt else durations + ends), None)

    def starts_s(self, *, may_begin_recording: bool = False) -> NDArray[np.float64]:
        if _holds_clock_times(self._start):
            reader = ClockReader(self._sheet, self._start, self._timeline, self._option)
            stated = self._start.unit if self._start.unit in ("clock", "elapsed") else None
            return reader.read(self._unit or stated, may_begin_recording=may_begin_recording)
        starts_s = self._seconds(self._start, self._start.unit)
        self._refuse(self._start, np.isnan(starts_s), "is no time. Fill it in, or remove the row.")
        return starts_s + self._origin_s()

    def durations_s(self) -> NDArray[np.float64]:
        """NaN where a row gives none."""
        column = self._length
        if column is None:
            return np.full(len(self._sheet.lines), np.nan)
        if _holds_clock_times(column):
            durations_s = self._clock_seconds(column)
            if column.role == "end":
                durations_s -= self._clock_seconds(self._start)
                durations_s[durations_s < -DAY_S / 2] += DAY_S
        elif column.role == "end":
            durations_s = self._seconds(column, self._start.unit) - self._seconds(
                self._start, self._start.unit
            )
        else:
            durations_s = self._seconds(column, column.unit)
        self._refuse(column, durations_s < 0, "ends the row before it starts. Correct it, or remove the row.")
        return durations_s

    def unit_in_doubt(self, finding: str) -> InputError:
        return InputError(
            f"{self._sheet.name}: {finding}. Give the unit of its times with {self._option} (s, ms, min or "
            "samples), or in its header, as in onset_ms and duration_s."
        )

    @property
    def unit_is_assumed(self) -> bool:
        column = self._length if self._length and self._length.role == "duration" else self._start
        return not (self._unit or column.unit or _holds_clock_times(column))

    def _seconds(self, column: Column, stated_unit: str | None) -> NDArray[np.float64]:
        numbers, unit = read_numbers(self._sheet, column), stated_unit or self._unit or "s"
        if unit != "samples":
            return numbers * _SECONDS_PER_UNIT.get(unit, 1.0)
        if not self._timeline.rate_hz:
            raise InputError(
                f"{self._sheet.name} counts in samples, at an unknown rate. Give its times in seconds."
            )
        self._sheet.notes.append(
            f"{self._sheet.name} counts in samples, taken at {self._timeline.rate_hz:g} Hz."
        )
        return numbers / self._timeline.rate_hz

    def _clock_seconds(self, column: Column) -> NDArray[np.float64]:
        filled = [cell.lower() not in EMPTY_CELLS for cell in column.cells]
        cells = [cell if given else "0:00:00" for cell, given in zip(column.cells, filled, strict=True)]
        times = read_clock_times(self._sheet, column._replace(cells=cells))
        return np.where(filled, [time.seconds - (time.zone_s or 0) for time in times], np.nan)

    def _origin_s(self) -> float:
        """How long after the recording's first sample the sheet's own clock starts."""
        sheet, (start, duration_s, _) = self._sheet, self._timeline
        if sheet.origin is None or start is None:
            return 0.0
        shift_s = (sheet.origin - start).total_seconds()
        if not -DAY_S < shift_s < (duration_s or DAY_S):
            sheet.notes.append(
                f"{sheet.name} begins at {sheet.origin:%Y-%m-%d %H:%M:%S} and the recording at "
                f"{start:%Y-%m-%d %H:%M:%S}. They are taken to begin together: "
                "check that it is the same night."
            )
            return 0.0
        if abs(shift_s) > 1e-3:
            sheet.notes.append(
                f"{sheet.name} counts from {shift_s:+g} s in the recording, and is moved to match."
            )
        return shift_s

    def _refuse(self, column: Column, bad: NDArray[np.bool_], message: str) -> None:
        if bad.any():
            raise self._sheet.bad_cell(column, int(bad.argmax()), message)
