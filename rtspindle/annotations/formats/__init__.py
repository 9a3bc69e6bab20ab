"""Tells the formats of marks and hypnograms apart by their signatures, and reads each into a sheet.

A format is a module with `recognises` and `read`. Text that none recognises is a plain table, and only there
is anything guessed.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from rtspindle.annotations.formats import (
    alice,
    analyzer,
    brainvision,
    domino,
    dreams,
    luna,
    memory,
    mne,
    nsrr,
    ours,
    recordings,
    remlogic,
    spisop,
    visbrain,
    wonambi,
)
from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.labels import contents
from rtspindle.annotations.sheet import Given, InMemory, Sheet, TimeBase, check_row_count
from rtspindle.annotations.tables import check_line_lengths, read_table
from rtspindle.annotations.workbook import read_workbook, split_sheet
from rtspindle.errors import InputError
from rtspindle.markup import parse_xml
from rtspindle.text import listing, printable, read_text

MAX_BYTES = 2**25


class Format(Protocol):
    def recognises(self, source: Source) -> bool: ...
    def read(self, source: Source) -> Sheet: ...


FORMATS: tuple[Format, ...] = (
    nsrr, alice, wonambi, brainvision, analyzer, domino, remlogic, visbrain, dreams, mne, ours, luna, spisop,
)  # fmt: skip


def read_sheet(given: Given, *, of_stages: bool, time_base: TimeBase | None = None) -> Sheet:
    if isinstance(given, InMemory):
        return memory.read(given, of_stages=of_stages)
    path = Path(given)
    source = Source(split_sheet(path)[0], path.name, of_stages, time_base or TimeBase())
    if recordings.recognises(source):
        return recordings.read(source)
    if texts := read_workbook(path):
        return _read_workbook(source, texts)
    return _read_text(replace(source, text=read_text(path, MAX_BYTES)))


def _read_text(source: Source) -> Sheet:
    name = source.name
    if re.match(r"\s*(\{|\[\s*\{)", source.text):
        raise InputError(f"{name} is JSON. Give the table that holds the events, such as its events.tsv.")
    if re.match(r"(?i)\s*<(!doctype html|html|table)", source.text):
        raise InputError(f"{name} is a web page. Open it in a spreadsheet, and save it as .xlsx or CSV.")
    if re.match(r"\s*<[?!\w]", source.text):
        source = replace(source, text="", root=parse_xml(source.text, name))
    check_row_count(name, source.text.count("\n"))
    check_line_lengths(source.text, name)
    for one in FORMATS:
        if one.recognises(source):
            return one.read(source)
    if source.tag == "workbook":
        raise InputError(f"{name} is an XML spreadsheet of Excel 2003. Save it as .xlsx or CSV.")
    if source.tag:
        raise InputError(
            f"{name} is XML of an unknown kind (<{printable(source.tag)}>). That of NSRR, Compumedics, "
            "Alice, "
            "RemLogic, Wonambi, Luna and Analyzer is read; export others as EDF+ or CSV."
        )
    return read_table(source.text, name, of_stages=source.of_stages)


def _read_workbook(source: Source, texts: dict[str, str]) -> Sheet:
    """Of several sheets, the only one that can hold what is wanted."""
    if len(texts) == 1:
        return _read_text(replace(source, text=texts.popitem()[1]))
    wanted, other = ("stages", "spindles") if source.of_stages else ("spindles", "stages")
    fitting: dict[str, Sheet | InputError] = {}
    for title, text in texts.items():
        is_titled = re.search("stag|hypno" if source.of_stages else "spind|mark", title, re.IGNORECASE)
        try:
            sheet = _read_text(replace(source, text=text, name=f"{source.name}#{printable(title)}"))
        except InputError as error:
            # A damaged table is still a candidate, unlike a page of notes.
            fitting |= {title: error} if is_titled or ", line " in str(error) else {}
            continue
        has_columns = sheet.having("stage", "label") if source.of_stages else sheet.having("start", "time")
        if sheet.lines and has_columns and (wanted in contents(sheet) or other not in contents(sheet)):
            fitting[title] = sheet
    if len(fitting) != 1:
        raise InputError(
            f"{source.name} has the sheets {listing(texts, 20)}. Name the one that holds the {wanted}, as in "
            f'"{source.name}#{printable(next(iter(fitting or texts)))}".'
        )
    title, found = fitting.popitem()
    if isinstance(found, InputError):
        raise found
    found.notes.append(f'Of the sheets of {source.name}, using "{printable(title)}".')
    return found
