import math
from typing import Annotated

import typer

from rtspindle.cli.options import NewSession
from rtspindle.cli.run import new_session, sum_up


def demo(
    seconds: Annotated[float, typer.Option(metavar="N", min=1, max=28_800, help="How long to run.")] = 60.0,
    config: Annotated[
        str | None,
        typer.Option(
            metavar="X", help="Show the protocol of a TOML file or a shipped one, such as slow-wave."
        ),
    ] = None,
    out: NewSession = None,
) -> None:
    """Watch the detector work on simulated sleep. It needs no file, device or broker."""
    if math.isnan(seconds):
        raise typer.BadParameter("it must be a number.", param_hint="--seconds")
    from rtspindle.config.loading import load_settings
    from rtspindle.live.demo import run_demo

    protocol = load_settings(config).protocol
    folder = out or new_session("demo_")
    truth = run_demo(folder, seconds, typer.echo, protocol)
    if truth is not None:
        sum_up(folder, marks=truth, marks_are="simulated")
