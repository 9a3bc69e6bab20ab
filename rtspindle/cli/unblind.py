import typer

from rtspindle.cli.options import SessionFolder, WithReport
from rtspindle.cli.run import print_summary


def unblind(session: SessionFolder, report: WithReport = True) -> None:
    """Reveal which trials were stimuli and which were shams. The folder keeps a note of when."""
    from rtspindle.events import TRIAL
    from rtspindle.session.folder import locked, reveal
    from rtspindle.session.stored import open_session
    from rtspindle.tables.events import EVENTS_NAME, salvage_events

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
    print_summary(opened.folder, report=report)
