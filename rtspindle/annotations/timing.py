"""When each row of a sheet begins and how long it lasts, in seconds."""

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.clock import DAY_S, ClockReader, is_clock, read_clock_times
from rtspindle.annotations.numerals import read_numbers
from rtspindle.annotations.placing import origin_s
from rtspindle.annotations.sheet import EMPTY_CELLS, OPEN_ENDS, Column, Sheet, TimeBase, TimeOptions
from rtspindle.errors import InputError
from rtspindle.sources.recording import with_pauses

_SECONDS_PER_UNIT = {"ms": 1e-3, "min": 60.0}
_NO_TIMES = EMPTY_CELLS | OPEN_ENDS


def start_column(sheet: Sheet) -> Column | None:
    """Of several, one in seconds before one in samples, and that before one of clock times."""
    columns = [c for c in sheet.having("start", "time") if not all(x.lower() in EMPTY_CELLS for x in c.cells)]
    return min(columns, key=lambda c: (_holds_clock_times(c), c.unit == "samples"), default=None)


def _holds_clock_times(column: Column) -> bool:
    return is_clock(next((cell for cell in column.cells if cell.lower() not in _NO_TIMES), ""))


class Timing:
    """Times leave out the recording's pauses where the sheet does, until they are `placed`."""

    def __init__(self, sheet: Sheet, start: Column, time_base: TimeBase, options: TimeOptions) -> None:
        self._sheet, self._start, self._options = sheet, start, options
        self._unit, self._option = options.unit, f"--{options.kind}-times"
        self.is_by_clock = _holds_clock_times(start)
        is_joined = sheet.is_joined or (start.unit or self._unit) == "samples" or self._unit == "joined"
        self._is_joined = is_joined and not (self.is_by_clock and self._unit != "joined")
        self.time_base = time_base.without_pauses() if self._is_joined else time_base
        self.shift_s = options.offset_s or 0.0  # from the sheet's zero to the first sample, once it is read
        ends = [
            c for c in sheet.having("end") if c is not start and _holds_clock_times(c) == self.is_by_clock
        ]
        ends = [c for c in ends if c.unit in (None, start.unit) and set(c.cells) != {"0"}]
        durations = [
            c for c in sheet.having("duration") if not all(x.lower() in EMPTY_CELLS for x in c.cells)
        ]
        durations.sort(key=lambda c: c.unit == "samples")  # whose rate may not be the recording's
        # A bare "duration" beside "start_ms" could be in either unit, and an end cannot.
        in_doubt = durations and not durations[0].unit and start.unit in ("ms", "min", "samples")
        lengths = [c for c in (ends + durations if in_doubt else durations + ends) if c is not start]
        self._length = next(iter(lengths), None)
        self.is_open = np.full(
            len(sheet.lines), False
        )  # the rows that say that they last until further notice
        if self._length:
            self.is_open[:] = [cell.lower() in OPEN_ENDS for cell in self._length.cells]
            cells = [
                "" if is_open else cell
                for cell, is_open in zip(self._length.cells, self.is_open, strict=True)
            ]
            self._length = self._length._replace(cells=cells)

    def starts_s(self, *, may_begin_recording: bool = False) -> NDArray[np.float64]:
        if self.is_by_clock:
            reader = ClockReader(self._sheet, self._start, self.time_base, self._option)
            stated = self._start.unit if self._start.unit in ("clock", "elapsed") else None
            unit = "elapsed" if self._unit == "joined" else self._unit or stated
            return reader.read(unit, may_begin_recording=may_begin_recording) + self.shift_s
        starts_s = self._seconds(self._start, self._start.unit)
        self._refuse(self._start, np.isnan(starts_s), "is no time. Fill it in, or remove the row.")
        self.shift_s += origin_s(self._sheet, starts_s, self.time_base, self._options)
        return starts_s + self.shift_s

    def placed(self, bounds_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Starts and ends as seconds from the first sample, pauses included."""
        pauses, sheet = self.time_base.pauses, self._sheet
        if self._is_joined:
            return with_pauses(bounds_s, pauses)
        if (
            pauses
            and bounds_s.max() > pauses[0][0]
            and not (self.is_by_clock or sheet.is_placed or self._unit)
        ):
            sheet.notes.append(
                f"The times in {sheet.name} are taken to include the recording's pauses. If they leave "
                "them out, "
                f"as most programs that show it do, give {self._option} joined."
            )
        return bounds_s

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

    @property
    def has_lengths(self) -> bool:
        return self._length is not None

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
        if self._sheet.rate_hz:
            return numbers / self._sheet.rate_hz
        if not self.time_base.rate_hz:
            raise InputError(
                f"{self._sheet.name} counts in samples, at an unknown rate. Give its times in seconds."
            )
        self._sheet.notes.append(
            f"{self._sheet.name} counts in samples, taken at {self.time_base.rate_hz:g} Hz."
        )
        return numbers / self.time_base.rate_hz

    def _clock_seconds(self, column: Column) -> NDArray[np.float64]:
        filled = [cell.lower() not in EMPTY_CELLS for cell in column.cells]
        cells = [cell if given else "0:00:00" for cell, given in zip(column.cells, filled, strict=True)]
        times = read_clock_times(self._sheet, column._replace(cells=cells))
        return np.where(filled, [time.seconds - (time.zone_s or 0) for time in times], np.nan)

    def _refuse(self, column: Column, bad: NDArray[np.bool_], message: str) -> None:
        if bad.any():
            raise self._sheet.bad_cell(column, int(bad.argmax()), message)
