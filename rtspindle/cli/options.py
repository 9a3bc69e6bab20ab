"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

Channels = Annotated[
    list[str] | None,
    typer.Option(metavar="C", help="A channel, such as Cz or C3-M2; repeat for more. Default: central."),
]
Unit = Annotated[
    str | None, typer.Option(metavar="U", help="uV, mV or V, where the source's is missing or wrong.")
]
Invert = Annotated[
    bool | None,
    typer.Option("--invert/--no-invert", help="The channels are wired upside down.", show_default=False),
]
Config = Annotated[
    str | None, typer.Option(metavar="X", help="A TOML file, or a shipped one such as spindle-triggered.")
]
ProfileFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A participant's profile, from calibrate.")
]
Rule = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Run this Python file's propose(block) as the target.")
]
Stages = Annotated[Path | None, typer.Option(metavar="F", help="The recording's sleep stages.")]
MarkFiles = Annotated[
    list[Path] | None, typer.Option(metavar="F", help="The recording's spindles; repeat per scorer.")
]
SessionFolder = Annotated[Path, typer.Argument(metavar="SESSION", help="A session folder.")]
NewSession = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The session folder. Default: a new one in sessions/.")
]
WithReport = Annotated[bool, typer.Option(help="Write report.html.")]
WithParent = Annotated[bool, typer.Option("--with-parent", hidden=True)]


def spread(
    command: Callable[..., None],
    name: str,
    parameters: Iterable[inspect.Parameter],
    gather: Callable[..., object],
) -> Callable[..., None]:
    """Puts several options in the place of one parameter, which then gets what `gather` makes of them."""
    own = inspect.signature(command)
    added = [one.replace(kind=one.KEYWORD_ONLY) for one in parameters]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        gathered = gather(**{one.name: arguments.pop(one.name, one.default) for one in added})
        command(**arguments, **{name: gathered})

    whole = [*(one for one in own.parameters.values() if one.name != name), *added]
    run.__signature__ = own.replace(parameters=whole)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in whole}
    return run
