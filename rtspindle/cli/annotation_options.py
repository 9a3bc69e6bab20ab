"""The options that settle ambiguous marks and hypnograms, shared by every command that reads them."""

import inspect
import re
from collections.abc import Callable
from datetime import time
from pathlib import Path
from typing import Annotated, Any

import typer

from rtspindle.annotations.options import (
    COMBINATIONS,
    TIME_MEANINGS,
    TIME_UNITS,
    AnnotationOptions,
    TriggerFiles,
)
from rtspindle.cli.options import spread
from rtspindle.errors import InputError

__all__ = ["AnnotationOptions", "TriggerFiles", "with_annotation_options", "with_trigger_options"]

_TIMES_HELP = f"What the times in the {{}} are, where the file does not say: {', '.join(TIME_UNITS)}."
_OFFSET_HELP = "Seconds to add to the times in the {}."
_MARK_OPTIONS = {
    "combine": ("HOW", "How several scorers' marks combine: union (the default) or consensus."),
    "span": ("FROM-TO", "The part that was scored, in seconds, such as 0-1000."),
    "mark_label": ("TEXT", "What the marks call a spindle. Separate several names with commas."),
    "mark_channel": ("C", "Whose marks to use, if not the scored channel's. Separate several with commas."),
    "mark_times": ("UNIT", _TIMES_HELP.format("marks")),
    "mark_offset": ("SECONDS", _OFFSET_HELP.format("marks")),
}
_STAGE_OPTIONS = {
    "stage_codes": ("CODES", "What stage numbers mean: aasm, rk, dreams, or a list such as 0=W,1=N1,5=R."),
    "stage_column": ("NAME", "The hypnogram's column of stages, where it has several."),
    "stage_times": ("UNIT", _TIMES_HELP.format("hypnogram")),
    "stage_time_is": ("WHAT", "What a stage's only time is: its start, end or length."),
    "stage_offset": ("SECONDS", _OFFSET_HELP.format("hypnogram")),
    "epoch": ("SECONDS", "The length of an epoch, for a hypnogram without times."),
    "start": ("HH:MM:SS", "The time of day of the first sample, where the recording lacks it or is wrong."),
}
_TRIGGER_OPTIONS = {
    "trigger_label": ("TEXT", "What the triggers are called there. Separate several names with commas."),
    "trigger_times": ("UNIT", _TIMES_HELP.format("triggers")),
    "trigger_offset": ("SECONDS", _OFFSET_HELP.format("triggers")),
}
_TriggerPaths = Annotated[
    list[Path] | None,
    typer.Option(metavar="F", help="Another system's triggers, to score beside ours; repeat per system."),
]


def with_annotation_options(command: Callable[..., None]) -> Callable[..., None]:
    """Puts the shared options in the place of a command's `annotations: AnnotationOptions` parameter."""
    parameters = _parameters(_text_options(_MARK_OPTIONS | _STAGE_OPTIONS))
    return spread(command, "annotations", parameters, lambda **given: _parse(given))


def with_trigger_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same for a parameter `others: TriggerFiles`."""
    parameters = _parameters({"triggers": _TriggerPaths} | _text_options(_TRIGGER_OPTIONS))
    return spread(command, "others", parameters, lambda **given: _parse_triggers(given))


def _text_options(described: dict[str, tuple[str, str]]) -> dict[str, Any]:
    return {
        name: Annotated[str | None, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)]
        for name, (metavar, text) in described.items()
    }


def _parameters(options: dict[str, Any]) -> list[inspect.Parameter]:
    return [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in options.items()
    ]


def _parse_triggers(given: dict[str, Any]) -> TriggerFiles:
    if not given["triggers"] and any(given.values()):
        raise InputError("The --trigger- options describe a file of triggers. Give it with --triggers.")
    return TriggerFiles(
        tuple(given["triggers"] or ()),
        given["trigger_label"],
        _choice("--trigger-times", given["trigger_times"], TIME_UNITS),
        _offset_s("--trigger-offset", given["trigger_offset"]),
    )


def _parse(given: dict[str, Any]) -> AnnotationOptions:
    from rtspindle.intervals import parse_span

    return AnnotationOptions(
        combine=_choice("--combine", given["combine"], COMBINATIONS) or "union",
        span=None if given["span"] is None else parse_span(given["span"]),
        mark_label=given["mark_label"],
        mark_times=_choice("--mark-times", given["mark_times"], TIME_UNITS),
        stage_codes=given["stage_codes"],
        stage_column=given["stage_column"],
        stage_times=_choice("--stage-times", given["stage_times"], TIME_UNITS),
        epoch_s=None if given["epoch"] is None else _epoch_s(given["epoch"]),
        start=None if given["start"] is None else _time_of_day(given["start"]),
        mark_offset_s=_offset_s("--mark-offset", given["mark_offset"]),
        stage_offset_s=_offset_s("--stage-offset", given["stage_offset"]),
        mark_channel=given["mark_channel"],
        stage_time_is=_choice("--stage-time-is", given["stage_time_is"], TIME_MEANINGS),
    )


def _choice(option: str, text: str | None, allowed: tuple[str, ...]) -> str | None:
    if text is not None and text.lower() not in allowed:
        raise InputError(f'{option} cannot be "{text}". Use one of: {", ".join(allowed)}.')
    return text and text.lower()


def _offset_s(option: str, text: str | None) -> float | None:
    if text is not None and not re.fullmatch(r"[-+]?([0-9]{1,10}\.?[0-9]*|\.[0-9]+)", text):
        raise InputError(f'{option} cannot be "{text}". Give seconds, such as 30 or -2.5.')
    return None if text is None else float(text)


def _epoch_s(text: str) -> float:
    if not (re.fullmatch(r"\d*\.?\d+", text) and 0 < float(text) <= 3600):
        raise InputError(f'--epoch cannot be "{text}". Give seconds, above 0 and at most 3600, such as 30.')
    return float(text)


def _time_of_day(text: str) -> time:
    try:
        if re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?", text):
            return time.fromisoformat(text if text[2] == ":" else f"0{text}")
    except ValueError:
        pass
    raise InputError(f'--start cannot be "{text}". Give a 24-hour time such as 22:30:00.')
