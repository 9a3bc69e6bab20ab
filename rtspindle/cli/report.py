from pathlib import Path
from typing import Annotated

import typer


def report(session: Annotated[Path, typer.Argument(metavar="SESSION", help="A session folder.")]) -> None:
    """Write a session's report and tables again from what it recorded, as after a crash."""
    from rtspindle.outputs.session_folder import locked
    from rtspindle.sources.session import open_session
    from rtspindle.validation.summary import summarize_session, summary_lines

    folder = open_session(session).folder
    with locked(folder):
        summary = summarize_session(folder)
    for line in summary_lines(summary):
        typer.echo(line)
    typer.echo(f"Results are in {folder}")
