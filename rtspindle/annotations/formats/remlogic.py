"""Embla RemLogic's event exports, as text or XML. Their times are times of day."""

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.sheet import Sheet, sheet_of
from rtspindle.markup import child_text


def recognises(source: Source) -> bool:
    return source.has(r".{0,80}remlogic") or (source.tag == "eventexport" and bool(source.find("events")))


def read(source: Source) -> Sheet:
    if source.tag:
        rows = (
            (number, *(child_text(event, tag) for tag in ("starttime", "stoptime", "type", "location")))
            for number, event in enumerate(source.find("events/event"), start=1)
        )
        return sheet_of(source.name, "start:clock end:clock label channel", rows, "event")
    sheet = source.table()
    if "remlogic" in sheet.title.lower():
        sheet.columns = [c._replace(unit=c.unit or "clock") if c.role == "time" else c for c in sheet.columns]
    return sheet
