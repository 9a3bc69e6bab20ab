from pathlib import Path
from typing import Annotated

import typer

from rtspindle.cli.options import SessionFolder


def export(
    session: SessionFolder,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new .edf file, or .bdf for 24 bits. Default: in the session."),
    ] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="C", help="A channel to keep; repeat for more. Default: all.")
    ] = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="Write the amplifier's own channels, not those detected on.")
    ] = False,
) -> None:
    """Write a session as EDF+, with its events as annotations."""
    from rtspindle.session.export import export_session
    from rtspindle.session.stored import open_session

    opened = open_session(session)
    out = out or opened.folder / f"recording{'-raw' * raw}{'-blinded' * opened.blinded}.edf"
    for note in export_session(opened, out, channel or (), raw=raw):
        typer.echo(note)
    typer.echo(f"Wrote {out}")
