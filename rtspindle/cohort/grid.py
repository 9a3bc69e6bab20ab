"""The combinations of settings that a cohort is replayed with."""

import math
import tomllib
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from rtspindle.config import Settings
from rtspindle.config.loading import with_overrides
from rtspindle.errors import InputError
from rtspindle.text import printable

MAX_VARIANTS = 1000


class Variant(NamedTuple):
    values: dict[str, str]  # as the user wrote them
    settings: Settings


def label(values: dict[str, str]) -> str:
    return ", ".join(f"{key.partition('.')[2]} = {value}" for key, value in values.items())


def build_grid(base: Settings, axes: Sequence[str]) -> list[Variant]:
    """Every combination of KEY=A,B,C, each checked before any work starts."""
    choices: dict[str, list[str]] = {}
    for key, values in map(_parse_axis, axes):
        choices[key] = list(dict.fromkeys([*choices.get(key, ()), *values]))
    count = math.prod(map(len, choices.values()))
    if count > MAX_VARIANTS:
        raise InputError(
            f"The grid has {count:,} combinations, and the limit is {MAX_VARIANTS:,}. Use fewer values."
        )
    return [_variant(base, dict(zip(choices, values, strict=True))) for values in product(*choices.values())]


def _parse_axis(axis: str) -> tuple[str, list[str]]:
    key, _, listed = (part.strip() for part in axis.partition("="))
    values = [value.strip() for value in listed.split(",") if value.strip()]
    if not (values and key.startswith(("detector.", "protocol."))):
        raise InputError(
            f'--grid cannot be "{printable(axis)}". Give a detector or protocol key and its values, '
            "as in --grid detector.threshold=0.4,0.5,0.6."
        )
    return key, values


def _typed(key: str, text: str) -> Any:
    if key == "detector.profile":
        return Path(text).absolute()
    try:
        return tomllib.loads(f"value = {'0' * text.startswith('.')}{text}")["value"]
    except (ValueError, RecursionError):
        return text


def _variant(base: Settings, values: dict[str, str]) -> Variant:
    overrides = {key: _typed(key, text) for key, text in values.items()}
    try:
        return Variant(values, with_overrides(base, overrides))
    except InputError as error:
        raise InputError(f"In --grid, with {printable(label(values), 200)}: {error}") from None
