import math
from pathlib import Path
from typing import Annotated

import typer

from rtspindle.cli.run import print_summary


def demo(
    seconds: Annotated[float, typer.Option(metavar="N", min=1, max=28_800, help="How long to run.")] = 60.0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The session folder. Default: a new one in sessions/.")
    ] = None,
) -> None:
    """Watch the detector work on simulated sleep. It needs no file, device or broker."""
    if math.isnan(seconds):
        raise typer.BadParameter("it must be a number.", param_hint="--seconds")
    from rtspindle.live.demo import run_demo
    from rtspindle.live.night import new_folder

    folder = out or new_folder("demo_")
    truth = run_demo(folder, seconds, typer.echo)
    if truth is not None:
        print_summary(folder, marks=truth, marks_are="simulated")
