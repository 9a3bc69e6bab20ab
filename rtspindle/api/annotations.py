"""Marks, stages and triggers as a Python caller gives them."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import msgspec

from rtspindle.annotations.options import (
    COMBINATIONS,
    TIME_MEANINGS,
    TIME_UNITS,
    AnnotationOptions,
    TriggerFiles,
)
from rtspindle.annotations.sheet import Given, InMemory
from rtspindle.api.arguments import as_plain
from rtspindle.errors import InputError
from rtspindle.text import printable

_TRIGGER = "trigger_"
_TYPES = {
    **{field.name: field.type for field in fields(AnnotationOptions)},
    **{_TRIGGER + field.name: field.type for field in fields(TriggerFiles) if field.name != "paths"},
}
_CHOICES = {
    **dict.fromkeys(("mark_times", "stage_times", "trigger_times"), TIME_UNITS),
    "stage_time_is": TIME_MEANINGS,
    "combine": COMBINATIONS,
}


def as_one(value: Any, name: str) -> Given | None:
    if value is None or isinstance(value, str | os.PathLike):
        return None if value is None else os.fspath(value)
    return InMemory(name, value)


def as_several(value: Any, name: str) -> list[Given]:
    """A list holds several where its items are files, annotations or tables, and not times."""
    is_several = isinstance(value, list | tuple) and all(
        isinstance(item, str | os.PathLike) or hasattr(item, "orig_time") or _is_table(item) for item in value
    )
    named = (
        {f"`{name}[{index}]`": item for index, item in enumerate(value)}
        if is_several
        else {f"`{name}`": value}
    )
    return [given for called, item in named.items() if (given := as_one(item, called)) is not None]


def _is_table(item: Any) -> bool:
    """A bare pair of numbers is one row."""
    shape, columns = getattr(item, "shape", ()), getattr(getattr(item, "dtype", None), "names", None)
    return bool(shape) and (shape != (2,) or bool(columns))


def as_options(options: Mapping[str, Any] | None, triggers: Any) -> tuple[AnnotationOptions, TriggerFiles]:
    if not isinstance(options, Mapping | None):
        raise InputError('Give options as a dict, such as {"stage_codes": "aasm"}.')
    given = {
        name: _checked(name, value) for name, value in as_plain(options or {}).items() if value is not None
    }
    others = {
        name.removeprefix(_TRIGGER): given.pop(name) for name in list(given) if name.startswith(_TRIGGER)
    }
    return AnnotationOptions(**given), TriggerFiles(as_several(triggers, "triggers"), **others)


def _checked(name: str, value: Any) -> Any:
    if name not in _TYPES:
        raise InputError(f'There is no option "{printable(name)}". There are {", ".join(_TYPES)}.')
    refusal = f'options["{name}"] cannot be {printable(repr(value))}.'
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"{refusal} Use one of: {', '.join(_CHOICES[name])}.")
    try:
        value = msgspec.convert(value, _TYPES[name])
    except msgspec.ValidationError as error:
        raise InputError(f"{refusal} {error}.") from None
    if isinstance(value, float) and not (0 < value <= 3600 if name == "epoch_s" else abs(value) < 1e10):
        raise InputError(f"{refusal} Give seconds, such as 30.")
    return value
