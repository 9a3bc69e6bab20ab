"""Times written as hh:mm:ss, with or without a date, as seconds into the recording."""

import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.sheet import Column, Sheet, TimeBase
from rtspindle.errors import InputError
from rtspindle.sources.edf.header import UNKNOWN_DATE

DAY_S = 86_400.0
_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,2}) days?,? |(?P<date>.{6,30}?)(?:T|,? +))?"
    r"(?P<hours>\d{1,3})(?P<mark>[:.])(?P<minutes>[0-5]\d)(?P=mark)(?P<seconds>[0-5]\d(?:[.,]\d{1,9})?)"
    r"\s?(?P<half>[ap])?(?(half)\.?m\.?) ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_WITHOUT_SECONDS = re.compile(r"(.{6,30}[T ])?\d{1,3}:\d\d([.,]\d+)?(\s?[ap]m)?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# What MNE writes when it knows no date, and what EDF does.
_MNE_NO_DATE, _EDF_NO_DATE = date(1970, 1, 1), UNKNOWN_DATE.date()
_USUAL_NIGHT_S = DAY_S / 2


class ClockTime(NamedTuple):
    seconds: float  # since midnight
    date: str = ""
    zone_s: float | None = None
    is_time_of_day: bool = False  # it cannot be an elapsed time


def parse_clock(cell: str) -> ClockTime | None:
    match = _CLOCK.fullmatch(cell)
    if not match:
        return None
    hours = int(match["hours"]) + 24 * int(match["days"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    seconds = 3600 * hours + 60 * int(match["minutes"]) + float(match["seconds"].replace(",", "."))
    zone, zone_s = match["zone"], None
    if zone:
        zone_s = 0 if zone.isalpha() else int(zone[0] + "60") * (60 * int(zone[1:3]) + int(zone[-2:]))
    return ClockTime(seconds, match["date"] or "", zone_s, bool(match["date"] or match["half"] or zone))


def parse_moment(cell: str) -> datetime | None:
    """Of a preamble's date only the time of day is kept, since its day and month cannot be told apart."""
    time = parse_clock(cell)
    return UNKNOWN_DATE + timedelta(seconds=time.seconds) if time and time.seconds < DAY_S else None


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _WITHOUT_SECONDS.fullmatch(cell))


def read_clock_times(sheet: Sheet, column: Column) -> list[ClockTime]:
    times = []
    for row, cell in enumerate(column.cells):
        time = parse_clock(cell)
        if time is None:
            fault = "lacks its seconds or its hours" if is_clock(cell) else "is not a time"
            raise sheet.bad_cell(column, row, f"{fault}. Save the times as hh:mm:ss, or as seconds.")
        times.append(time)
    return times


def seconds_of_day(moment: datetime) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


class ClockReader:
    """Places one column of clock times on the recording's time axis."""

    def __init__(self, sheet: Sheet, column: Column, time_base: TimeBase, option: str) -> None:
        self._sheet, self._column, self._option = sheet, column, option
        self._start, self._duration_s = time_base.start, time_base.duration_s
        self._times = read_clock_times(sheet, column)
        self._seconds = np.array([time.seconds for time in self._times])

    def read(self, unit: str | None, *, may_begin_recording: bool) -> NDArray[np.float64]:
        days = self._days()
        if days is not None:
            for origin in (_MNE_NO_DATE, *([] if self._start else [_EDF_NO_DATE])):
                if days.min() == origin.toordinal():
                    return (days - days.min()) * DAY_S + self._seconds
        if unit == "elapsed" or (unit != "clock" and self._are_elapsed()):
            return self._seconds
        seconds = self._without_zone_changes()
        if self._start is not None:
            return self._from_start(seconds, days, self._start)
        if stated := self._sheet.start:
            self._sheet.notes.append(
                f"The recording does not say when it began, so it is taken to begin at {stated:%H:%M:%S}, as "
                f"{self._sheet.name} says. If it does not, give --start HH:MM:SS."
            )
            return self._from_start(seconds, days, stated)
        if not may_begin_recording:
            raise InputError(
                f"{self._sheet.name} gives times of day, and the recording does not say when it began. "
                "Give that time with --start HH:MM:SS."
            )
        running = np.unwrap(seconds, period=DAY_S) if days is None else (days - days[0]) * DAY_S + seconds
        self._sheet.notes.append(
            f"The recording does not say when it began, so it is taken to begin with {self._sheet.name}, "
            f"at {self._column.cells[int(running.argmin())]}. If it does not, give --start HH:MM:SS."
        )
        return running - running.min()

    def _are_elapsed(self) -> bool:
        if any(time.is_time_of_day for time in self._times):
            return False
        if self._seconds.max() >= DAY_S:
            return True
        if np.diff(self._seconds).min(initial=0) < -DAY_S / 2 or not self._fit(self._seconds):
            return False
        if self._start is not None and self._fit(self._from_start(self._seconds, None, self._start)):
            if seconds_of_day(self._start) == 0:
                return True
            raise InputError(
                f'The times in {self._sheet.name}, such as "{self._column.cells[0]}", fit the recording '
                "both as times of day and as time elapsed. "
                f"Say which with {self._option} clock or {self._option} elapsed."
            )
        self._sheet.notes.append(
            f"The times in {self._sheet.name} are taken as time elapsed since the first sample. "
            f"If they are times of day, give {self._option} clock and --start HH:MM:SS."
        )
        return True

    def _fit(self, seconds: NDArray[np.float64]) -> bool:
        return bool(np.mean((seconds >= 0) & (seconds <= (self._duration_s or _USUAL_NIGHT_S))) > 0.5)

    def _without_zone_changes(self) -> NDArray[np.float64]:
        first_zone_s = self._times[0].zone_s
        if first_zone_s is None:
            return self._seconds
        self._sheet.notes.append(
            f"The recording's clock is taken to be in the time zone that {self._sheet.name} begins in. "
            "If it is not, give the recording's start in that zone with --start HH:MM:SS."
        )
        return self._seconds - [0 if t.zone_s is None else t.zone_s - first_zone_s for t in self._times]

    def _from_start(
        self, seconds: NDArray[np.float64], days: NDArray[np.int64] | None, start: datetime
    ) -> NDArray[np.float64]:
        duration_s = self._duration_s or _USUAL_NIGHT_S
        since_s = seconds - seconds_of_day(start)
        # The day is cut where it is farthest from the recording.
        early_s = max((DAY_S - duration_s) / 2, 600)
        if days is None and duration_s + early_s <= DAY_S:
            return (since_s + early_s) % DAY_S - early_s
        if days is None:
            since_s = np.unwrap(since_s, period=DAY_S)
        else:
            since_s += (days - start.toordinal()) * DAY_S
            if ((since_s >= 0) & (since_s <= duration_s)).any():
                return since_s
        days_off = (since_s.min() + early_s) // DAY_S
        if days is not None and days_off and start.date() != _EDF_NO_DATE:
            self._sheet.notes.append(
                f"{self._sheet.name} is dated {self._times[0].date} and the recording {start:%Y-%m-%d}. "
                "Only the times of day are used: check that it is the same night."
            )
        return since_s - days_off * DAY_S

    def _days(self) -> NDArray[np.int64] | None:
        """Each row's day. Of day-first and month-first, only one puts a night's dates side by side."""
        texts = {time.date for time in self._times}
        readings = [{text: _ordinal(text, day_first) for text in texts} for day_first in (True, False)]
        anchors = [self._start.toordinal()] if self._start and len(texts) == 1 else []
        valid = [reading for reading in readings if all(reading.values())]
        if not valid:
            return None
        best = min(valid, key=lambda reading: np.ptp([*reading.values(), *anchors]))
        return np.array([best[time.date] for time in self._times])


def _ordinal(text: str, day_first: bool) -> int:
    """0 where it is no date in that order."""
    parts = re.findall(r"\d+", text)
    named = [number for number, month in enumerate(_MONTHS, start=1) if month in text.lower()]
    if len(named) == 1 and len(parts) == 2:
        parts.insert(1, str(named[0]))
    elif len(parts) == 3 and len(parts[0]) < 4 and not day_first:
        parts[:2] = parts[1::-1]
    try:
        day, month, year = map(int, parts[::-1] if parts and len(parts[0]) == 4 else parts)
        return date(year if year > 99 else 1970 + (year - 70) % 100, month, day).toordinal()
    except (ValueError, OverflowError):
        return 0
