import typer

from rtspindle.cli.options import SessionFolder
from rtspindle.cli.run import print_summary


def report(session: SessionFolder) -> None:
    """Write a session's report and tables again from what it recorded, as after a crash."""
    from rtspindle.session.folder import locked
    from rtspindle.session.stored import open_session

    folder = open_session(session).folder
    with locked(folder):
        print_summary(folder)
    typer.echo(f"Results are in {folder}")
