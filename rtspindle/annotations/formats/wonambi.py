"""Wonambi's annotation XML, and its CSV exports of stages, events and the events' parameters."""

from collections.abc import Iterator

from rtspindle.annotations.formats.source import Source, iso_moment
from rtspindle.annotations.sheet import Sheet, sheet_of
from rtspindle.markup import child_text

_SUMMARY_ROWS = r"count\W|density\W|mean\W|sd\W"


def recognises(source: Source) -> bool:
    return source.has(r"wonambi v\d") or (source.tag == "annotations" and bool(source.find("dataset")))


def read(source: Source) -> Sheet:
    if not source.tag:
        sheet = source.table(without=_SUMMARY_ROWS)
        sheet.columns = [
            c._replace(unit=c.unit or "s") if c.role in ("start", "end") else c for c in sheet.columns
        ]
        return sheet
    if source.of_stages:
        sheet = sheet_of(source.name, "start:s end:s stage scoring", _epochs(source), "epoch")
    else:
        sheet = sheet_of(source.name, "start:s end:s label channel scorer quality", _events(source), "event")
        good = [cell != "Poor" for cell in sheet.columns[-1].cells]
        if not all(good):
            sheet.notes.append(
                f"Left out of {source.name}, for being rated Poor: {good.count(False)} of its events."
            )
        sheet = sheet.keep(good)
    sheet.origin = iso_moment(source.text_at("dataset/start_time"))
    return sheet


def _epochs(source: Source) -> Iterator[tuple[object, ...]]:
    for rater in source.find("rater"):
        for number, epoch in enumerate(rater.iterfind("stages/epoch"), start=1):
            cells = (child_text(epoch, tag) for tag in ("epoch_start", "epoch_end", "stage"))
            yield number, *cells, rater.get("name", "")


def _events(source: Source) -> Iterator[tuple[object, ...]]:
    events = (
        (event, kind.get("type", ""), rater.get("name", ""))
        for rater in source.find("rater")
        for kind in rater.iterfind("events/event_type")
        for event in kind
    )
    for number, (event, label, scorer) in enumerate(events, start=1):
        start, end, channel, quality = (
            child_text(event, f"event_{tag}") for tag in ("start", "end", "chan", "qual")
        )
        yield number, start, end, label, channel, scorer, quality
