from pathlib import Path
from typing import Annotated

import typer

from rtspindle.cli.annotation_options import AnnotationOptions, with_annotation_options
from rtspindle.cli.options import MarkFiles, Unit
from rtspindle.cli.progress import progress_bar


@with_annotation_options
def calibrate(
    source: Annotated[
        Path, typer.Argument(metavar="FILE_OR_SESSION", help="An earlier night of this participant.")
    ],
    channel: Annotated[
        str | None, typer.Option(metavar="C", help="The channel that will trigger. Default: central.")
    ] = None,
    unit: Unit = None,
    marks: MarkFiles = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The new profile. Default: NAME-profile.json.")
    ] = None,
    *,
    annotations: AnnotationOptions,
) -> None:
    """Write a participant's profile from an earlier night, for run and replay to load."""
    from rtspindle import replaying as loop
    from rtspindle.detection.profile import save_profile
    from rtspindle.files import check_unused_file
    from rtspindle.scoring.alignment import offset_notes
    from rtspindle.scoring.calibration import calibrate as learn
    from rtspindle.scoring.calibration import profile_lines
    from rtspindle.scoring.reduced import reduce_channel
    from rtspindle.session.stored import Session
    from rtspindle.sources.roles import trigger_channel_of

    recording = loop.open_source(source)
    if channel is None and isinstance(recording, Session):
        channel = trigger_channel_of(recording.settings, recording.select().names)
    selection = recording.select([channel] if channel else (), unit)
    spindles = annotations.marks(marks, selection)
    out = out or Path(f"{Path(recording.name).stem}-profile.json")
    check_unused_file(out)
    for note in (*selection.notes, *(spindles.notes if spindles else ())):
        typer.echo(note)
    if spindles:
        signal = reduce_channel(selection.blocks(), 0, selection.rate_hz, selection.duration_s)
        for note in offset_notes(signal, spindles, None):
            typer.echo(note)
    with progress_bar("Starting (a first run compiles the detector)", "Calibrating") as progress:
        profile = learn(
            selection.blocks(),
            selection.rate_hz,
            spindles.intervals if spindles else None,
            spindles.span if spindles else None,
            reached=lambda time_s: progress(min(time_s / selection.duration_s, 1.0)),
        )
    save_profile(out, profile)
    for line in profile_lines(profile, marked=spindles is not None):
        typer.echo(line)
    typer.echo(f"Wrote {out}. Use it with: --profile {out}")
