from pathlib import Path
from typing import Annotated

import typer


def unblind(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="A finished, blinded session's folder.")],
    report: Annotated[bool, typer.Option(help="Write report.html again.")] = True,
) -> None:
    """Reveal which trials were stimuli and which were shams. The folder keeps a note of when."""
    from rtspindle.events import TRIAL
    from rtspindle.outputs.events_tsv import EVENTS_NAME, salvage_events
    from rtspindle.outputs.session_folder import locked, reveal
    from rtspindle.sources.session import open_session
    from rtspindle.validation.summary import summarize_session, summary_lines

    opened = open_session(session)
    # A crash while unblinding can leave the note without the true table.
    is_half_done = opened.was_unblinded and any(
        event.kind == TRIAL for event in salvage_events(opened.folder / EVENTS_NAME)
    )
    if not (opened.blinded or is_half_done):
        typer.echo(f"{opened.folder} is not blinded: its events.tsv already tells stimuli from shams.")
        return
    with locked(opened.folder):
        reveal(opened.folder, opened.true_events())
    typer.echo("Unblinded. events.tsv now tells stimuli from shams; events-blinded.tsv is what it was.")
    for line in summary_lines(summarize_session(opened.folder, report=report)):
        typer.echo(line)
