"""Visbrain Sleep's hypnograms: each stage with its end, or one code an epoch, or Elan's .hyp."""

import re

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.sheet import Sheet, sheet_of
from rtspindle.annotations.stages import is_stage, named_stage
from rtspindle.errors import InputError
from rtspindle.text import read_text

_ABOUT = r"\*(?:duration_sec|datafile)"
_ELAN = r"time_base\s"
_MAX_DESCRIPTION_BYTES = 2**16


def recognises(source: Source) -> bool:
    return (
        source.has(_ABOUT)
        or (source.has(_ELAN) and source.has("epoch_list"))
        or "time" in _description(source)
    )


def read(source: Source) -> Sheet:
    if not source.of_stages:
        raise InputError(f"{source.name} holds sleep stages, not spindles. Give it with --hypnogram.")
    if source.has(_ABOUT):
        return _read_ends(source)
    sheet = source.table(without=r"time_base|sampling_period|epoch_nb|epoch_list")
    if source.has(_ELAN):
        described, sheet.stage_codes = (
            {"time": (source.head.partition("time_base")[2].split() or [""])[0]},
            "rk",
        )
    else:
        described = _description(source)
        sheet.stage_codes = ",".join(
            f"{code}={stage}"
            for name, code in described.items()
            if (stage := named_stage(name)) and is_stage(code)
        )
    if re.fullmatch(r"[0-9]{1,4}(\.[0-9]*)?", described["time"]):
        sheet.epoch_s = float(described["time"]) or None
    return sheet


def _read_ends(source: Source) -> Sheet:
    """Saving again adds the new scoring below the old."""
    rows: list[tuple[int, str, str]] = []
    saved_again = False
    for number, line in source.lines():
        stage, time = [
            *re.split(r"[\t;]| (?=[\d.,]+$)|,", line.replace('"', "").strip()[:200], maxsplit=1),
            "",
        ][:2]
        if re.match(_ABOUT, stage.lower()):
            saved_again |= any(is_stage(row[1]) for row in rows)
            rows = []
        elif not stage.startswith("*") and stage.strip().lower() != "stage":
            rows.append((number, stage.strip(), time.strip(" \t;,")))
    sheet = sheet_of(source.name, "stage end:s", rows)
    sheet.stage_codes = "aasm"
    if saved_again:
        sheet.notes.append(f"{source.name} was saved more than once. Using the last scoring in it.")
    return sheet


def _description(source: Source) -> dict[str, str]:
    """The names and values in the file beside it, such as "time 30" and "REM 4"."""
    path = source.path.with_name(f"{source.path.stem}_description.txt")
    try:
        lines = read_text(path, _MAX_DESCRIPTION_BYTES).lower().split("\n") if source.text else []
    except InputError:
        return {}
    return {words[0]: words[1] for words in map(str.split, lines) if len(words) == 2}
