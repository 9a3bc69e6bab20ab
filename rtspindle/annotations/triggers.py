"""The moments at which another closed-loop system decided or stimulated."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.channels import note_other_channel, on_channels
from rtspindle.annotations.formats import ours, read_sheet
from rtspindle.annotations.labels import label_columns, labels_in, rows_called
from rtspindle.annotations.placing import inside_recording
from rtspindle.annotations.sheet import Given, Sheet, TimeBase, TimeOptions
from rtspindle.annotations.timing import Timing, start_column
from rtspindle.errors import InputError
from rtspindle.text import listing, printable


class Triggers(NamedTuple):
    name: str
    times_s: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    offset_s: float = 0.0  # that the user moved them by


def read_triggers(
    path: Given, time_base: TimeBase, channel: str, label: str | None, options: TimeOptions
) -> Triggers:
    sheet = _trigger_rows(
        ours.as_triggers(read_sheet(path, of_stages=False, time_base=time_base), label), label
    )
    found = on_channels(sheet, [channel], time_base.labels, options.kind)
    note_other_channel(found, [channel], options.kind)
    sheet, column = found.sheet, start_column(found.sheet)
    if column is None:
        raise InputError(
            f"{sheet.name} holds no times of triggers. Give a table with a column headed onset, or a "
            "recording "
            "with markers."
        )
    timing = Timing(sheet, column, time_base, options)
    moments_s = timing.placed(np.repeat(timing.starts_s()[:, None], 2, axis=1))
    times_s = moments_s[inside_recording(sheet, moments_s, time_base.duration_s, options.kind), 0]
    return Triggers(
        sheet.name, np.unique(times_s), tuple(dict.fromkeys(sheet.notes)), options.offset_s or 0.0
    )


def _trigger_rows(sheet: Sheet, label: str | None) -> Sheet:
    names = labels_in(sheet)
    if not label_columns(sheet) or (label is None and len(names) == 1):
        return sheet
    if label is not None and (called := rows_called(sheet, label)):
        return called
    finding = f'No event in {sheet.name} is called "{printable(label)}". It' if label else sheet.name
    raise InputError(f"{finding} has {listing(names, 20)}. Name the triggers with --trigger-label.")
