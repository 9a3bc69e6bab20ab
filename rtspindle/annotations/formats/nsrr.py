"""The XML of the National Sleep Research Resource, and Compumedics Profusion's, which it derives from."""

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.numerals import read_numbers
from rtspindle.annotations.sheet import Column, Sheet, sheet_of
from rtspindle.markup import child_text

_FIELDS = (("start",), ("duration",), ("eventconcept", "name"), ("signallocation", "input"))


def recognises(source: Source) -> bool:
    return source.tag in ("psgannotation", "cmpstudyconfig")


def read(source: Source) -> Sheet:
    stages = [(element.text or "").strip() for element in source.find(".//sleepstage")]
    if source.of_stages and stages:
        sheet = sheet_of(source.name, "stage", enumerate(stages, start=1), "epoch")
        epoch_s = read_numbers(
            sheet, Column("EpochLength", "duration", "s", [source.text_at("epochlength")])
        )[0]
        sheet.stage_codes, sheet.epoch_s = "rk", float(epoch_s) if epoch_s > 0 else None
        return sheet
    rows = (
        (number, *(child_text(event, *tags) for tags in _FIELDS))
        for number, event in enumerate(source.find(".//scoredevent"), start=1)
    )
    return sheet_of(source.name, "start:s duration:s label channel", rows, "event")
