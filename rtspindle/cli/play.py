from pathlib import Path
from typing import Annotated

import typer

from rtspindle.cli.options import Unit


def play(
    file: Annotated[Path, typer.Argument(help="An EDF, BDF or XDF recording.", show_default=False)],
    name: Annotated[str | None, typer.Option(help="The stream's name. Default: the file's.")] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(help="A channel to send; repeat for more. Default: all at the EEG's rate."),
    ] = None,
    unit: Unit = None,
    speed: Annotated[float, typer.Option(min=1, max=1000, help="Times real time.")] = 1.0,
    wait: Annotated[bool, typer.Option("--wait", help="Start only when a program listens.")] = False,
) -> None:
    """Send a recording as a live LSL amplifier, to rehearse without one."""
    from rtspindle.live.playback import play_recording

    play_recording(file, name, channel or (), unit, speed=speed, wait=wait, say=typer.echo)
