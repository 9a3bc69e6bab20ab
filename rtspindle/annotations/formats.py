"""Tells the formats of marks and hypnograms apart by their content, and reads each into a sheet."""

import json
import re
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree.ElementTree import Element

from rtspindle.annotations.numerals import read_numbers
from rtspindle.annotations.sheet import Column, Sheet, check_row_count
from rtspindle.annotations.stages import named_stage
from rtspindle.annotations.tables import read_table
from rtspindle.errors import InputError
from rtspindle.markup import child_text, parse_xml
from rtspindle.sources.edf.annotations import first_sample_s, read_annotations
from rtspindle.sources.edf.header import is_edf, read_header
from rtspindle.text import open_binary, printable, read_text

MAX_BYTES = 2**25
_MAX_SIDECAR_BYTES = 2**20
_DREAMS_EPOCH_S = 5.0


def read_sheet(path: Path, *, of_stages: bool) -> Sheet:
    with open_binary(path) as file:
        head = file.read(256) if file.seekable() else b""
    if is_edf(head) and b"\n" not in head:
        return _read_edf(path)
    text = read_text(path, MAX_BYTES)
    if re.match(r"\s*<[?!\w]", text):
        return _read_xml(parse_xml(text, path.name), path.name, of_stages)
    if re.match(r"\s*(\{|\[\s*\{)", text):
        raise InputError(
            f"{path.name} is JSON. Give the table that holds the events, such as its events.tsv."
        )
    sheet = read_table(text, path.name, of_stages=of_stages)
    _apply_title(sheet)
    return sheet


def sidecar_codes(path: Path, header: str) -> str | None:
    """The stage codes in the "Levels" that a BIDS sidecar gives a column."""
    try:
        levels = json.loads(read_text(path.with_suffix(".json"), _MAX_SIDECAR_BYTES))[header]["Levels"]
        names = {code: n["Description"] if isinstance(n, dict) else n for code, n in levels.items()}
        stages = {code: named_stage(name) for code, name in names.items() if re.fullmatch(r"-?\w+", code)}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    return ",".join(f"{code}={stage}" for code, stage in stages.items() if stage) or None


def _apply_title(sheet: Sheet) -> None:
    if re.search(r'(?im)^[\s"]*\[hypnogram\]', sheet.title):
        sheet.stage_codes, sheet.epoch_s = "dreams", _DREAMS_EPOCH_S
    if "remlogic" in sheet.title.lower():
        sheet.columns = [c._replace(unit=c.unit or "clock") if c.role == "time" else c for c in sheet.columns]
    if origin := re.search(r"# orig_time : ([-\d]+ [\d:.]+)", sheet.title):
        with suppress(ValueError):
            sheet.origin = datetime.fromisoformat(origin[1])


def _event_sheet(name: str, rows: list[tuple[str, ...]], line_word: str) -> Sheet:
    heads = (
        ("onset", "start", "s"),
        ("duration", "duration", "s"),
        ("event", "label", None),
        ("channel", "channel", None),
    )
    columns = [Column(*head, cells=[row[k] for row in rows]) for k, head in enumerate(heads)]
    return Sheet(name, columns, range(1, len(rows) + 1), line_word)


def _read_edf(path: Path) -> Sheet:
    rows: list[tuple[str, ...]] = []
    with open_binary(path) as file:
        header = read_header(file, path.name)
        for onset_s, duration_s, text in read_annotations(file, header):
            label, _, channel = text.partition("@@")
            rows.append((f"{onset_s:.7f}", f"{duration_s:.7f}", label.strip(), channel.strip()))
            check_row_count(path.name, len(rows))
        first_s = first_sample_s(file, header)
    if not rows:
        raise InputError(f"{path.name} holds no readable annotations. Give the file that has the scoring.")
    sheet = _event_sheet(path.name, rows, "annotation")
    sheet.origin = header.start and header.start + timedelta(seconds=first_s)
    return sheet


def _read_xml(root: Element, name: str, of_stages: bool) -> Sheet:
    if root.tag not in ("psgannotation", "cmpstudyconfig"):
        raise InputError(
            f"{name} is XML of an unknown kind (<{printable(root.tag)}>). NSRR's and Compumedics' are read; "
            "export others as EDF+ or CSV."
        )
    stages = [(element.text or "").strip() for element in root.iter("sleepstage")]
    if of_stages and stages:
        sheet = Sheet(name, [Column("SleepStage", "stage", None, stages)], range(1, len(stages) + 1), "epoch")
        length = Column("EpochLength", "duration", "s", [child_text(root, "epochlength")])
        epoch_s = read_numbers(sheet, length)[0]
        sheet.stage_codes, sheet.epoch_s = "rk", float(epoch_s) if epoch_s > 0 else None
        return sheet
    fields = (("start",), ("duration",), ("eventconcept", "name"), ("signallocation", "input"))
    rows = [tuple(child_text(event, *tags) for tags in fields) for event in root.iter("scoredevent")]
    return _event_sheet(name, rows, "event")
