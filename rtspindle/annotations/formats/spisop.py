"""The hypnograms of SpiSOP, SleepTrip and SchlafAus: on each line a stage, and whether it is excluded."""

import re
from collections.abc import Iterator
from itertools import dropwhile, islice

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.sheet import Sheet, column_for, sheet_of
from rtspindle.annotations.stages import is_stage, stage_key
from rtspindle.errors import InputError

_TELLING_LINES = 200
_FLAGS = {str(number) for number in range(11)}  # 0 keeps an epoch, and SleepTrip takes 1 to 10 to exclude it


def recognises(source: Source) -> bool:
    rows = list(islice(_rows(source), _TELLING_LINES))
    fitting = [
        (stage_key(stage), stage_key(flag))
        for _, stage, flag in rows
        if is_stage(stage) and stage_key(flag) in _FLAGS
    ]
    stages, flags = [stage for stage, _ in fitting], [flag for _, flag in fitting]
    # Neither a count of the rows beside their stages, nor stages beside their starts.
    has_repeats = len(set(stages)) < len(stages) and flags.count("0") > 1
    is_small = all(int(stage) < 10 for stage in stages if stage.isdecimal())
    return len(fitting) >= 0.9 * len(rows) and has_repeats and is_small and is_stage(rows[0][1])


def read(source: Source) -> Sheet:
    if not source.of_stages:
        raise InputError(f"{source.name} holds sleep stages, not spindles. Give it with --hypnogram.")
    sheet = sheet_of(source.name, "stage excluded", _rows(source))
    stages, flags = sheet.columns
    keys = [stage_key(cell) for cell in flags.cells]
    for row, key in enumerate(keys):
        if key not in _FLAGS:
            raise sheet.bad_cell(flags, row, "is no flag from 0 to 10. Correct it.")
    # Where there is a 4 and no 5, another program may have written 4 for REM.
    codes = set(map(stage_key, set(stages.cells)))
    sheet.stage_codes = "rk" if "5" in codes or "4" not in codes else None
    if sheet.stage_codes and any(map(str.isdecimal, codes)):
        sheet.notes.append(
            f"{source.name} is read as SpiSOP's: 0 is wake and 5 REM, unless --stage-codes says otherwise."
        )
    if excluded := len(keys) - keys.count("0"):
        sheet.notes.append(
            f"{source.name} flags {excluded} of its epochs as excluded. They keep their stages here."
        )
    return sheet


def _rows(source: Source) -> Iterator[tuple[int, str, str]]:
    for number, line in dropwhile(lambda one: _is_title(one[1]), source.lines()):
        cells = re.split(r"\s*[,;\t]\s*| +", line.replace('"', "").rstrip(" ,;\t"), maxsplit=2)
        yield number, cells[0], " ".join(cells[1:])


def _is_title(line: str) -> bool:
    """Neither a row, which ends in a flag, nor a header, which makes it a plain table."""
    words = re.split(r"[\s,;]+", line[:200].strip(' ,;\t"'))
    return not (
        is_stage(words[0]) or stage_key(words[-1]) in _FLAGS or any(column_for(word).role for word in words)
    )
