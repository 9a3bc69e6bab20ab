"""MNE's saved Annotations, as text or CSV. They count from the measurement's start, even after a crop."""

import re
from datetime import datetime

from rtspindle.annotations.formats.source import Source, iso_moment
from rtspindle.annotations.sheet import Sheet
from rtspindle.sources.recording import MAX_DURATION_S

_NO_DATE = datetime(1970, 1, 1)
_CSV = r"[,;\t]?onset[,;\t]duration[,;\t]description.*\n+(?:\d+[,;\t])?\d{4}-\d\d-\d\d[ t]\d"


def recognises(source: Source) -> bool:
    return source.has(rf"# mne-annotations|# orig_time ?:|{_CSV}")


def read(source: Source) -> Sheet:
    sheet = source.table()
    if source.has(_CSV):
        _count_from_origin(sheet, source)
    else:
        origin = re.search(r"# orig_time ?: ([-\d]+ [\d:.]+)", source.head)
        sheet.origin, sheet.is_joined = iso_moment(origin[1]) if origin else None, True
        sheet.may_count_from_before_crop = sheet.origin is None
    return sheet


def _count_from_origin(sheet: Sheet, source: Source) -> None:
    """The CSV's dates are the origin plus the seconds. Where that is another recording's, they stay dates."""
    recording = source.time_base.recording
    for k, column in enumerate(sheet.columns):
        moments = list(filter(None, map(iso_moment, column.cells))) if column.role == "start" else []
        if len(moments) < len(column.cells) or re.search(r"[-+]\d\d:\d\d$|Z$", "".join(column.cells[:1])):
            continue
        for origin in filter(None, (_NO_DATE, recording.origin if recording else None)):
            seconds = [(moment - origin).total_seconds() for moment in moments]
            room_s = (recording.cropped_s + recording.duration_s) if recording else MAX_DURATION_S
            if seconds and 0 <= min(seconds) < (MAX_DURATION_S if origin == _NO_DATE else room_s):
                sheet.columns[k] = column._replace(cells=[f"{s:.6f}" for s in seconds], unit="s")
                sheet.origin, sheet.is_joined = None if origin == _NO_DATE else origin, True
                sheet.may_count_from_before_crop = sheet.origin is None
                return
