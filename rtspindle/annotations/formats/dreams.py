"""The text files of the DREAMS databases, whose first line says in brackets what they hold."""

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.sheet import Sheet
from rtspindle.errors import InputError

_EPOCH_S = 5.0
_MARKS = r"\[[^\]\n]{0,40}spindles"


def recognises(source: Source) -> bool:
    return source.has(rf"\[hypnogram\]|{_MARKS}")


def read(source: Source) -> Sheet:
    if source.of_stages and source.has(_MARKS):
        raise InputError(f"{source.name} holds spindles, not sleep stages. Give it with --marks.")
    sheet = source.table()
    if not source.has(_MARKS):
        sheet.stage_codes, sheet.epoch_s = "dreams", _EPOCH_S
    return sheet
