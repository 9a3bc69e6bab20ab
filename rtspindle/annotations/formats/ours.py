"""Our own events.tsv, spindles.tsv and trials.tsv."""

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.sheet import Sheet
from rtspindle.errors import InputError
from rtspindle.events import SPINDLE_OFFSET, SPINDLE_ONSET
from rtspindle.tables.events import check_table_version

_HEADER = r"onset\W{1,3}duration\W{1,3}trial_type\W.{0,200}\b(start_s|detected_s|decided_s)\b"


def recognises(source: Source) -> bool:
    return source.has(_HEADER)


def read(source: Source) -> Sheet:
    if source.of_stages and not source.has(r".*\Wstart_s\b"):
        raise InputError(f"{source.name} is one of our own results, and holds no stages. Give a hypnogram.")
    check_table_version(source.path)
    sheet = source.table()
    sheet.is_placed = True
    return sheet


def as_spindles(sheet: Sheet) -> Sheet | None:
    """In events.tsv, `onset` is the time of a decision, and a spindle's extent is in the row of its end."""
    columns = {column.header: column for column in sheet.columns}
    if {"decided_s", "trial_type"} <= columns.keys():
        raise InputError(
            f"{sheet.name} holds trials, not spindles. Give spindles.tsv, or give it with --triggers."
        )
    if not {"onset", "trial_type", "start_s"} <= columns.keys():
        return None
    ended = sheet.keep([cell == SPINDLE_OFFSET for cell in columns["trial_type"].cells])
    ended.columns = [column for column in ended.columns if column.header != "onset"]
    return ended


def as_triggers(sheet: Sheet, label: str | None) -> Sheet:
    """Our detector's decisions, unless the user named other events."""
    columns = {column.header: column for column in sheet.columns}
    if not {"onset", "trial_type"} <= columns.keys():
        return sheet
    if "detected_s" in columns:
        sheet.columns[sheet.columns.index(columns["onset"])] = columns["detected_s"]._replace(role="start")
    elif "start_s" in columns:
        sheet.columns.remove(columns["start_s"])
        if label is None:
            return sheet.keep([cell == SPINDLE_ONSET for cell in columns["trial_type"].cells])
    return sheet
