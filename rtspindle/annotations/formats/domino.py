"""SOMNOmedics DOMINO's text exports: a sleep profile, or events such as spindles.

A preamble of "key: value" lines is followed by rows of a time of day or a range of them, then values.
The preamble is understood by its values, so that its language does not matter.
"""

import re
from itertools import islice

from rtspindle.annotations.clock import parse_moment
from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.numerals import is_number
from rtspindle.annotations.sheet import Sheet, sheet_of
from rtspindle.annotations.stages import is_stage, is_stage_in_words
from rtspindle.errors import InputError
from rtspindle.text import listing, printable

_TIME = r"(?:\d{1,4}[./-]\d\d?[./-]\d{1,4}[ T])?\d\d?:\d\d:\d\d(?:[.,]\d{1,9})?(?: ?[apAP][mM])?"
_ROW = re.compile(rf"({_TIME})(?: ?[-–] ?({_TIME}))? *(?:[;\t](.*))?")
_ENTRY = r"[^\W\d][^:;\t\n]{1,30}:"
_MOST_PREAMBLE_LINES = 30
_EPOCH = re.compile(r"([0-9]{1,5}(?:[.,][0-9]{1,3})?) ?(s|sec|ms)", re.IGNORECASE)


def recognises(source: Source) -> bool:
    """A preamble and then its rows, with no header between. Without "Signal ID", milliseconds too."""
    if not source.has(_ENTRY):
        return False
    lines = [_tidy(line) for _, line in islice(source.lines(), _MOST_PREAMBLE_LINES)]
    body = [line for line in lines if not re.match(_ENTRY, line)]
    if source.has(r"signal[ -]?id ?:"):
        return not any(line[:1].isdecimal() for line in body) or any(map(_ROW.fullmatch, body))
    return bool(body) and all(_ROW.fullmatch(line) and re.search(r":\d\d,\d{3,6}; ", line) for line in body)


def read(source: Source) -> Sheet:
    values: list[str] = []
    rows = []
    for number, line in source.lines():
        line = _tidy(line)
        if match := _ROW.fullmatch(line):
            rows.append(
                (number, match[1], match[2] or "", _label(re.split(r"[;\t]", match[3] or "", maxsplit=20)))
            )
        elif re.match(_ENTRY, line):
            values.append(line.partition(":")[2].strip(" \t;"))
        elif rows or line[:1].isdecimal():
            raise InputError(
                f'{source.name}, line {number}: "{printable(line)}" does not begin with a time of day and a '
                "semicolon, as DOMINO's rows do. Correct it, or remove the line."
            )
    if "analog" in map(str.lower, values):
        raise InputError(
            f"{source.name} is DOMINO's export of a curve, and holds no stages or events. "
            "Export the sleep profile, or the spindles."
        )
    labels, has_ends = {row[-1] for row in rows}, any(row[2] for row in rows)
    is_profile = not has_ends and any(map(is_stage_in_words if "impuls" in source.head else is_stage, labels))
    if source.of_stages and rows and not any(map(is_stage_in_words if has_ends else is_stage, labels)):
        raise InputError(
            f"{source.name} is DOMINO's export of {listing(sorted(labels), 8)}, and holds no stages "
            "that we know. "
            'Give its "Sleep profile", in English or German.'
        )
    sheet = sheet_of(source.name, f"start:clock end:clock {'stage' if is_profile else 'label'}", rows)
    if not has_ends:
        del sheet.columns[1]
    sheet.start = next(filter(None, map(parse_moment, values[:20])), None)
    sheet.stage_codes = "Stage 4=N3" if is_profile else None
    if epoch := next(filter(None, map(_EPOCH.fullmatch, values)), None):
        sheet.epoch_s = float(epoch[1].replace(",", ".")) / (1000 if epoch[2].lower() == "ms" else 1) or None
    return sheet


def _tidy(line: str) -> str:
    """Less what a spreadsheet adds."""
    return line.replace('"', "").rstrip(";,\t ")


def _label(cells: list[str]) -> str:
    """An event's length or size comes before its name, and the stage that it fell in may come after."""
    filled = [cell.strip() for cell in cells if cell.strip()] or [""]
    return next((cell for cell in filled if not is_number(cell)), filled[-1])
