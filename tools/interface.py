"""All that a program can depend on, as a flat list of facts. A later release may only add to it."""

import inspect
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
import typer.main

import rtspindle
import rtspindle.analysis
from rtspindle import events
from rtspindle.cli import _build_app
from rtspindle.config import Settings
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.links.control import Command, Envelope
from rtspindle.monitor.server import WebSite

_DETECTOR_MEMBERS = ("process", "gap", "ensemble_ttv", "time_s", "sample_rate", "channels")


def _commands(command: Any, path: str) -> Iterator[str]:
    yield f"command {path}"
    arguments = 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            arguments += 1
            yield f"command {path} takes argument {arguments}"
            continue
        form = "flag" if parameter.is_flag else "repeated" if parameter.multiple else "value"
        for name in (*parameter.opts, *parameter.secondary_opts):
            yield f"command {path} {name} {form}, default {parameter.default!r}"
    yield f"command {path} requires {sum(parameter.required for parameter in command.params)}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _parameters(name: str, target: Any) -> Iterator[str]:
    parameters = inspect.signature(target).parameters.values()
    for place, each in enumerate(one for one in parameters if not one.name.startswith("_")):
        where = "by keyword" if each.kind == each.KEYWORD_ONLY else f"at {place}"
        default = each.default if isinstance(each.default, str | int | float | tuple | None) else "set"
        yield f"python {name}({each.name}) {where}" + (
            f", default {default!r}" * (each.default is not each.empty)
        )
    yield f"python {name} requires {sum(each.default is each.empty for each in parameters)}"


def _members(name: str, owner: Any, members: Any) -> Iterator[str]:
    for member in (one for one in members if not one.startswith("_") and hasattr(owner, one)):
        yield f"python {name}.{member}"
        if inspect.isroutine(target := getattr(owner, member)):
            yield from _parameters(f"{name}.{member}", target)


def _python() -> Iterator[str]:
    for package in (rtspindle, rtspindle.analysis):
        for name in package.__all__:
            yield f"python {package.__name__}.{name}"
            if name != "InputError":
                yield from _parameters(name, getattr(package, name))
    found = rtspindle.detect(np.random.default_rng(0).normal(0, 20, (1000, 1)), 100)
    yield from _members("Detections", found, dir(found))
    yield from (f"python Detections.table[{name}]" for name in found.table.dtype.names or ())
    sleep = rtspindle.simulate(10)
    night = rtspindle.replay(sleep, report=False)
    for owner in (sleep, night):
        yield from _members(type(owner).__name__, owner, dir(owner))
    for table in ("spindles", "trials", "scores"):
        yield from (f"python NightRecord.{table}[{name}]" for name in getattr(night, table).dtype.names)
    yield from _members("Subscriber", rtspindle.Subscriber, dir(rtspindle.Subscriber))
    yield from _members("Detector", rtspindle.Detector(100, 1), _DETECTOR_MEMBERS)
    yield from _members("Result", rtspindle.analysis.Result, dir(rtspindle.analysis.Result))


def _keys(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        yield from _keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [f"setting {prefix}{key}"]


def _messages() -> Iterator[str]:
    for shape in (events.Event, Command, Envelope):
        yield from (f"message {shape.__name__}.{name}" for name in shape.__struct_fields__)
    yield from (
        f"message always has {name}" for name in msgspec.json.decode(events.encode(events.Event("", 0)))
    )
    texts = (value for name, value in vars(events).items() if name.isupper() and isinstance(value, str))
    yield from (f"message word {text}" for text in texts)
    actions = msgspec.inspect.type_info(msgspec.structs.fields(Command)[0].type)
    yield from (f"message action {action}" for action in actions.values)  # type: ignore[attr-defined]


def describe_interface() -> list[str]:
    routes = WebSite(None, 0).app.router.routes()  # type: ignore[arg-type]
    return [
        *_commands(typer.main.get_command(_build_app([])), "rtspindle"),
        *_python(),
        *_keys(msgspec.to_builtins(Settings(protocol=ProtocolSettings()))),
        *_messages(),
        *(f"route {route.method} {route.resource and route.resource.canonical}" for route in routes),
    ]
