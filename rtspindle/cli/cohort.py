from pathlib import Path
from typing import Annotated

import typer

from rtspindle.cli.annotation_options import AnnotationOptions, with_annotation_options
from rtspindle.cli.options import Channels, Config, Invert, Rule, Unit
from rtspindle.errors import InputError


@with_annotation_options
def cohort(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A folder of recordings, a BIDS data set, or a manifest.")
    ],
    channel: Channels = None,
    unit: Unit = None,
    invert: Invert = None,
    config: Config = None,
    rule: Rule = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B", help="Values to try, as in detector.threshold=0.4,0.6; repeat per key."
        ),
    ] = None,
    reference: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="For recordings with no marks: demodulation, wamsley, tf-sigma or mensen."
        ),
    ] = "demodulation",
    reports: Annotated[bool, typer.Option("--reports", help="Also write each run's own report.")] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Runs at a time. Default: one for each core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results go. Default: cohorts/ and the source's name."),
    ] = None,
    *,
    annotations: AnnotationOptions,
) -> None:
    """Replay many recordings into one table and one report. A rerun skips what is done and unchanged."""
    from rtspindle.cohort import study
    from rtspindle.cohort.discovery import find_entries
    from rtspindle.cohort.grid import build_grid
    from rtspindle.config.loading import load_settings, with_overrides
    from rtspindle.rules.calling import RuleFile
    from rtspindle.rules.host import aimed_by_rule
    from rtspindle.scoring.reference import check_reference

    if jobs and dask:
        raise InputError("--jobs is for this machine, and --dask for a cluster. Choose one.")
    check_reference(reference)
    given = {"input.unit": unit or None, "input.invert": invert}
    settings = with_overrides(
        load_settings(config), {key: one for key, one in given.items() if one is not None}
    )
    settings = aimed_by_rule(settings) if rule else settings
    variants, entries = build_grid(settings, grid or ()), find_entries(source)
    out = out or Path("cohorts", source.resolve().name if source.is_dir() else source.stem)
    tasks = study.plan(
        entries,
        variants,
        out,
        channels=channel or (),
        annotations=annotations,
        reference=reference,
        reports=reports,
        rule=RuleFile.read(rule) if rule else None,
    )
    try:
        result = study.run_cohort(source, tasks, jobs=jobs, cluster=dask, tell=typer.echo)
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished runs are kept, and the same command goes on from here.", err=True)
        raise typer.Exit(130) from None
    for line in study.cohort_lines(result):
        typer.echo(line)
    typer.echo(f"The table and the report are in {out}")
    if result.failed:
        raise InputError(
            f"{result.failed} of {result.runs} runs failed, for the reasons above. Mend them and run again."
        )
