"""The moments at which another closed-loop system decided or stimulated."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.formats import read_sheet
from rtspindle.annotations.marks import _inside, _is_wanted, _on_channels
from rtspindle.annotations.sheet import Sheet, TimeBase
from rtspindle.annotations.timing import Timing, start_column
from rtspindle.errors import InputError
from rtspindle.text import listing


class Triggers(NamedTuple):
    name: str
    times_s: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    offset_s: float = 0.0  # that the user moved them by


def read_triggers(
    path: Path,
    time_base: TimeBase,
    channel: str,
    label: str | None = None,
    times: str | None = None,
    offset_s: float | None = None,
) -> Triggers:
    sheet = _on_channels(_trigger_rows(read_sheet(path, of_stages=False), label), [channel])
    column = start_column(sheet)
    if column is None:
        raise InputError(f"{sheet.name} has no times of triggers. Give it a column headed onset.")
    times_s = Timing(sheet, column, time_base, times, "--trigger-times").starts_s() + (offset_s or 0.0)
    inside = _inside(sheet, times_s[:, None] + [0, 1e-9], time_base.duration_s)
    return Triggers(sheet.name, np.unique(times_s[inside]), tuple(sheet.notes), offset_s or 0.0)


def _trigger_rows(sheet: Sheet, label: str | None) -> Sheet:
    for column in sheet.having("label") if label else ():
        if any(wanted := [_is_wanted(cell, label) for cell in column.cells]):
            return sheet.keep(wanted)
    found = Counter(cell for column in sheet.having("label")[:1] for cell in column.cells)
    if label is None and len(found) <= 1:
        return sheet
    raise InputError(f"{sheet.name} has {listing(found, 20)}. Name the triggers with --trigger-label.")
