"""Builds settings from plain tables, and says in the user's words what is wrong with them."""

import difflib
import json
import math
import re
from collections.abc import Iterator
from typing import Any, TypeVar, cast, get_args, get_type_hints

import msgspec
from msgspec import inspect

from rtspindle.config.section import Section
from rtspindle.errors import InputError
from rtspindle.text import listing, printable

SectionT = TypeVar("SectionT", bound=Section)

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_PLAIN_TYPES = {
    inspect.BoolType: "true or false",
    inspect.TimeType: "a time such as 23:30:00",
    inspect.StructType: "a table",
    inspect.DictType: "a table",
}


def build(section: type[SectionT], table: dict[str, Any]) -> SectionT:
    """Raises InputError with the key, its value and what is allowed."""
    return _Builder(section).section(section, table, "")


def restore(section: type[SectionT], table: dict[str, Any]) -> SectionT:
    """Settings as a session stored them. Only their types are checked: limits may have moved since."""
    types = get_type_hints(section)  # which leaves the ranges out
    values = {}
    for key, value in table.items():
        tables = [one for one in (types[key], *get_args(types[key])) if one in Section.__subclasses__()]
        is_table = tables and isinstance(value, dict)
        values[key] = restore(tables[0], value) if is_table else msgspec.convert(value, types[key])
    return section(**values)


class _Builder:
    def __init__(self, root: type[msgspec.Struct]) -> None:
        self._root = root

    def section(self, section: type[SectionT], table: dict[str, Any], place: str) -> SectionT:
        fields = {field.encode_name: field for field in msgspec.structs.fields(section)}
        values = {}
        for key, value in table.items():
            if key not in fields:
                raise InputError(self._unknown_key(key, list(fields), place))
            values[fields[key].name] = self._value(value, fields[key].type, _join(place, key))
        for key, field in fields.items():
            if field.required and key not in table:
                raise InputError(f"{_join(place, key)} is missing. It must be {_allowed(field.type)}.")
        built = section(**values)
        try:
            built.check()
        except ValueError as error:
            raise InputError(f"{f'in [{place}], ' if place else ''}{str(error).rstrip('.')}.") from None
        return built

    def _value(self, value: Any, annotation: Any, key: str) -> Any:
        choices = _choices(inspect.type_info(annotation))
        for choice in choices:
            if isinstance(choice, inspect.StructType) and isinstance(value, dict):
                return self.section(cast(type[Section], choice.cls), value, key)
            value = _as_meant(value, choice)
        try:
            if _is_finite(value):
                return msgspec.convert(value, annotation)
        except (ValueError, OverflowError):
            pass
        quoted = isinstance(value, str) and re.fullmatch(r"-?[\d.]+|true|false", value)
        hint = ", without quotes" if quoted and not any(map(_takes_text, choices)) else ""
        raise InputError(f"{key} cannot be {_shown(value)}. It must be {_allowed(annotation)}{hint}.")

    def _unknown_key(self, key: str, known: list[str], place: str) -> str:
        homes = [home or "the top of the file" for home, name in _all_keys(self._root, "") if name == key]
        close = difflib.get_close_matches(key[:80].lower(), known, n=1)
        hint = f' Did you mean "{close[0]}"?' if close else ""
        if homes:
            hint = f" It belongs under {' or '.join(homes)}."
        where = f"[{place}]" if place else "The top level"
        return f'unknown key "{printable(_join(place, key))}".{hint} {where} allows: {listing(known)}.'


def _join(place: str, key: str) -> str:
    return f"{place}.{key}" if place else key


def _choices(info: inspect.Type) -> list[inspect.Type]:
    if isinstance(info, inspect.Metadata):
        return _choices(info.type)
    if isinstance(info, inspect.UnionType):
        return [choice for member in info.types for choice in _choices(member)]
    return [] if isinstance(info, inspect.NoneType) else [info]


def _all_keys(section: type[msgspec.Struct], place: str) -> Iterator[tuple[str, str]]:
    for field in msgspec.structs.fields(section):
        yield (f"[{place}]" if place else ""), field.encode_name
        for choice in _choices(inspect.type_info(field.type)):
            if isinstance(choice, inspect.StructType):
                yield from _all_keys(choice.cls, _join(place, field.encode_name))


def _as_meant(value: Any, expected: inspect.Type) -> Any:
    """Forms that can mean only one thing: one name for a list, "RMS" for "rms", 5.0 for 5, "23:30"."""
    if isinstance(expected, inspect.VarTupleType) and isinstance(value, str | list):
        return [
            _as_meant(item, expected.item_type) for item in ([value] if isinstance(value, str) else value)
        ]
    if isinstance(expected, inspect.LiteralType) and isinstance(value, str):
        return next(
            (
                one
                for one in expected.values
                if str(one).lower() == value.strip().lower() and isinstance(one, str)
            ),
            value,
        )
    if isinstance(expected, inspect.IntType) and isinstance(value, float) and value.is_integer():
        return int(value)
    if (
        isinstance(expected, inspect.TimeType)
        and isinstance(value, str)
        and re.fullmatch(r"\d\d?:\d\d", value)
    ):
        return f"{value:0>5}:00"
    return value


def _takes_text(expected: inspect.Type) -> bool:
    if isinstance(expected, inspect.LiteralType):
        return isinstance(expected.values[0], str)
    return not isinstance(expected, inspect.IntType | inspect.FloatType | inspect.BoolType)


def _is_finite(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_finite, value))
    if isinstance(value, dict):
        return all(map(_is_finite, value.values()))
    if isinstance(value, int):
        return abs(value) < 2**63
    return not isinstance(value, float) or math.isfinite(value)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, bool | str | list | tuple):
        return printable(json.dumps(value, ensure_ascii=False, default=str))
    return printable(str(value))


def _allowed(annotation: Any) -> str:
    return _describe_any(inspect.type_info(annotation))


def _describe_any(info: inspect.Type) -> str:
    return " or ".join(map(_describe, _choices(info)))


def _describe(info: inspect.Type) -> str:
    if isinstance(info, inspect.LiteralType):
        return ("one of " if len(info.values) > 1 else "") + ", ".join(map(_shown, info.values))
    if isinstance(info, inspect.IntType | inspect.FloatType):
        return ("a whole number" if isinstance(info, inspect.IntType) else "a number") + _range(info)
    if isinstance(info, inspect.StrType):
        length = f" of at most {info.max_length} characters" if info.max_length else ""
        form = f" that matches {info.pattern}" if info.pattern else ", not empty" if info.min_length else ""
        return f"text in quotes{length}{form}"
    if isinstance(info, inspect.CollectionType):
        length = f" of at most {info.max_length} items" if info.max_length else ""
        return f"a list in [ ]{length}, each item {_describe_any(info.item_type)}"
    if isinstance(info, inspect.TupleType):
        return f"a list of [{', '.join(map(_describe_any, info.item_types))}]"
    return _PLAIN_TYPES.get(type(info), "of another type")


def _range(info: inspect.IntType | inspect.FloatType) -> str:
    if info.ge is not None and info.le is not None:
        return f" from {info.ge:.10g} to {info.le:.10g}"
    bounds = [
        f"{word} {getattr(info, name):.10g}"
        for name, word in _BOUNDS.items()
        if getattr(info, name) is not None
    ]
    return f", {' and '.join(bounds)}" if bounds else ""
