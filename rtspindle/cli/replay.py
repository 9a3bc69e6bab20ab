from pathlib import Path
from typing import Annotated

import typer

from rtspindle.cli.annotation_options import (
    AnnotationOptions,
    TriggerFiles,
    with_annotation_options,
    with_trigger_options,
)
from rtspindle.cli.options import (
    Channels,
    Config,
    Invert,
    MarkFiles,
    ProfileFile,
    Rule,
    Stages,
    Unit,
    WithReport,
)
from rtspindle.cli.progress import progress_bar
from rtspindle.files import new_folder


@with_trigger_options
@with_annotation_options
def replay(
    source: Annotated[
        Path,
        typer.Argument(metavar="FILE_OR_SESSION", help="A recording (EDF, BDF, XDF) or a session folder."),
    ],
    channel: Channels = None,
    unit: Unit = None,
    invert: Invert = None,
    config: Config = None,
    rule: Rule = None,
    onset: Annotated[
        str | None, typer.Option(metavar="NAME", help="The onset predictor: network, rms or demodulation.")
    ] = None,
    operating_point: Annotated[
        str | None, typer.Option(metavar="NAME", help="balanced, fast or precise.")
    ] = None,
    profile: ProfileFile = None,
    marks: MarkFiles = None,
    hypnogram: Stages = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Without marks, the offline detector to score against: "
            "demodulation (the default), wamsley, tf-sigma or mensen.",
        ),
    ] = None,
    report: WithReport = True,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go. Default: a new folder in replays/.")
    ] = None,
    *,
    annotations: AnnotationOptions,
    others: TriggerFiles,
) -> None:
    """Run a recording or a session through the live engine, and score it. No device is touched."""
    from rtspindle import replaying as loop
    from rtspindle.config.loading import load_settings
    from rtspindle.report.scored_replay import check_one_reference, prepare, settings_for
    from rtspindle.report.wording import summary_lines
    from rtspindle.rules.calling import RuleFile
    from rtspindle.rules.host import running

    check_one_reference(reference, marks)
    recording = loop.open_source(source)
    named = None if config is None else load_settings(config)
    given = {
        "input.unit": unit,
        "input.invert": invert,
        "detector.onset": onset,
        "detector.operating_point": operating_point,
        "detector.profile": profile and profile.absolute(),
    }
    settings = settings_for(
        recording,
        named,
        {key: value for key, value in given.items() if value is not None},
        has_rule=rule is not None,
    )
    selection = loop.select(recording, settings, channel or ())
    job = prepare(selection, settings, annotations, marks or (), hypnogram, others)
    out = out or new_folder("replays", Path(recording.name).stem)
    with (
        running(rule and RuleFile.read(rule), settings, typer.echo) as running_rule,
        progress_bar("Starting (a first run compiles the detector)", "Replaying") as progress,
    ):
        result = job.run(out, settings, progress, running_rule)
    for line in summary_lines(job.assess(out, result, reference, report).figures):
        typer.echo(line)
    typer.echo(f"Results are in {out}")
