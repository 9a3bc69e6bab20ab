from pathlib import Path
from typing import Annotated

import typer


def export(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="A session folder.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new .edf file, or .bdf for 24 bits. Default: in the session."),
    ] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="C", help="A channel to keep; repeat for more. Default: all.")
    ] = None,
) -> None:
    """Write a session as EDF+, with its events as annotations."""
    from rtspindle.outputs.session_edf import export_session
    from rtspindle.sources.session import open_session

    opened = open_session(session)
    out = out or opened.folder / ("recording-blinded.edf" if opened.blinded else "recording.edf")
    for note in export_session(opened, out, channel or ()):
        typer.echo(note)
    typer.echo(f"Wrote {out}")
