"""From a sheet's own seconds to the recording's: its origin, a crop, and pauses."""

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.clock import DAY_S
from rtspindle.annotations.sheet import Sheet, TimeBase, TimeOptions
from rtspindle.errors import InputError
from rtspindle.sources.edf.header import UNKNOWN_DATE
from rtspindle.sources.recording import Recording

_SAME_TIME_S = 0.004  # FIF keeps onsets as float32, which is this coarse after 9 h


def origin_s(sheet: Sheet, times_s: NDArray[np.float64], time_base: TimeBase, options: TimeOptions) -> float:
    """How long after the recording's first sample the sheet's own clock starts."""
    recording = time_base.recording
    if sheet.origin is not None:
        shift_s = _stated_origin_s(sheet, time_base)
    elif recording and recording.cropped_s and not sheet.is_placed and options.offset_s is None:
        shift_s = -recording.cropped_s * _counts_from_before_crop(sheet, times_s, recording, options.kind)
    else:
        return 0.0
    if abs(shift_s) > 1e-3:
        sheet.notes.append(
            f"{sheet.name} counts from {shift_s:+g} s in the recording, and is moved to match."
        )
    return shift_s


def _stated_origin_s(sheet: Sheet, time_base: TimeBase) -> float:
    origin, start, recording = sheet.origin, time_base.start, time_base.recording
    if origin is None or start is None:
        return 0.0
    # A file that shares the recording's own clock shares its error too, so --start must not part them.
    for own, shift_s in (
        ((recording.origin, -recording.cropped_s), (recording.start, 0.0)) if recording else ()
    ):
        if own and abs((origin - own).total_seconds()) < 1e-3:
            return shift_s
    shift_s = (origin - start).total_seconds()
    if start.date() == UNKNOWN_DATE.date() and recording and recording.start is None:  # only --start is known
        shift_s = (shift_s + DAY_S / 2) % DAY_S - DAY_S / 2
    if not -DAY_S < shift_s < (time_base.duration_s or DAY_S):
        sheet.notes.append(
            f"{sheet.name} begins at {origin:%Y-%m-%d %H:%M:%S} and the recording at "
            f"{start:%Y-%m-%d %H:%M:%S}. They are taken to begin together: check that it is the same night."
        )
        return 0.0
    is_rounded = (
        not sheet.origin_is_exact and abs(shift_s) < 1 and not (origin.microsecond and start.microsecond)
    )
    return 0.0 if is_rounded else shift_s


def _counts_from_before_crop(
    sheet: Sheet, times_s: NDArray[np.float64], recording: Recording, kind: str
) -> bool:
    """Undated, a Raw's own annotations count from before its crop, and those made for it from after."""
    own_s = np.array([-np.inf, *sorted(one.onset_s for one in recording.annotations()), np.inf])

    def share_of_own(wanted_s: NDArray[np.float64]) -> float:
        return float(
            np.mean(own_s[np.searchsorted(own_s, wanted_s - _SAME_TIME_S)] <= wanted_s + _SAME_TIME_S)
        )

    before, after = share_of_own(times_s - recording.cropped_s), share_of_own(times_s)
    if max(before, after) > 0.9 and before != after:
        return before > after
    if not sheet.may_count_from_before_crop or times_s.min() < recording.cropped_s - _SAME_TIME_S:
        return False
    if times_s.max() > recording.duration_s:
        return True
    raise InputError(
        f"{recording.name} was cropped by {recording.cropped_s:g} s, and {sheet.name} has no date to tell "
        f"whether it counts from before the crop, as a Raw's own annotations do. If it does, give "
        f"--{kind}-offset {-recording.cropped_s:.10g}. If it counts from the first sample, give "
        f"--{kind}-offset 0."
    )


def inside_recording(
    sheet: Sheet, intervals: NDArray[np.float64], duration_s: float | None, kind: str
) -> NDArray[np.bool_]:
    inside = ((intervals[:, 1] > 0) | (intervals[:, 0] == 0)) & (
        intervals[:, 0] < (np.inf if duration_s is None else duration_s)
    )
    if not inside.all():
        extent = "" if duration_s is None else f" (0 to {duration_s:g} s)"
        finding = (
            f"{np.sum(~inside)} of the {len(inside)} {kind}s in {sheet.name} lie outside the "
            f"recording{extent}, the first at {intervals[~inside][0, 0]:g} s."
        )
        if not inside.any():
            raise InputError(f"{finding} {time_advice(sheet, kind)}")
        sheet.notes.append(
            f"{finding} They are left out." + (f" {time_advice(sheet, kind)}" if inside.mean() < 0.9 else "")
        )
    return inside


def time_advice(sheet: Sheet, kind: str) -> str:
    """Only the options that can move this file's rows."""
    times = sheet.having("start", "time", "end")
    options = [f"--{kind}-offset"]
    if not times:
        options.insert(0, "--epoch")
    elif sheet.origin or any(column.unit == "clock" or ":" in "".join(column.cells[:1]) for column in times):
        options.insert(0, "--start")
    if times and not any(column.unit for column in times):
        options.insert(0, f"--{kind}-times")
    return f"Check that it is the same night, and its times ({', '.join(options)})."
