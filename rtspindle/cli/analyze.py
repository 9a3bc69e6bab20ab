import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from rtspindle.cli._annotations import AnnotationOptions, with_annotation_options
from rtspindle.cli._long_job import new_folder, progress_bar
from rtspindle.errors import InputError

if TYPE_CHECKING:
    from rtspindle.analysis import Night
    from rtspindle.validation.cohort.entry import Entry

app = typer.Typer(
    help="Run a paper's offline method on one night or many, into tables and figures.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Sources = Annotated[
    list[Path],
    typer.Argument(metavar="SOURCE...", help="Recordings, sessions, folders of them, or manifests."),
]
Channels = Annotated[
    list[str] | None, typer.Option(metavar="C", help="A channel to analyse; repeat for more.")
]
Stages = Annotated[Path | None, typer.Option(metavar="F", help="One recording's sleep stages.")]
Marks = Annotated[
    list[Path] | None,
    typer.Option(metavar="F", help="One recording's spindles, from any scorer or detector, ours included."),
]
Detector = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Detect, and pass over any marks: demodulation, wamsley, tf-sigma or mensen."
    ),
]
Unit = Annotated[
    str | None, typer.Option(metavar="U", help="uV, mV or V, where the files' is missing or wrong.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go. Default: a new folder in analyses/.")
]


class _Given(NamedTuple):
    sources: list[Path]
    channels: list[str] | None
    hypnogram: Path | None
    marks: list[Path] | None
    unit: str | None
    annotations: AnnotationOptions
    use_marks: bool = True
    bad: list[str] | None = None


@app.command()
@with_annotation_options
def features(
    sources: Sources,
    channel: Channels = None,
    hypnogram: Stages = None,
    marks: Marks = None,
    detector: Detector = None,
    unit: Unit = None,
    out: Out = None,
    *,
    annotations: AnnotationOptions,
) -> None:
    """Ten features before and during spindles (Gomez-Pilar 2021)."""
    given = _Given(sources, channel, hypnogram, marks, unit, annotations, use_marks=detector is None)
    _run("features", given, out, detector=detector or "demodulation")


@app.command()
@with_annotation_options
def ttv(
    sources: Sources,
    channel: Channels = None,
    hypnogram: Stages = None,
    marks: Marks = None,
    detector: Detector = None,
    unit: Unit = None,
    out: Out = None,
    *,
    annotations: AnnotationOptions,
) -> None:
    """Trial-to-trial variability by band (Gomez-Pilar 2020)."""
    given = _Given(sources, channel, hypnogram, marks, unit, annotations, use_marks=detector is None)
    _run("ttv", given, out, detector=detector or "demodulation")


@app.command("tf-peaks")
@with_annotation_options
def tf_peaks(
    sources: Sources,
    channel: Channels = None,
    hypnogram: Stages = None,
    marks: Marks = None,
    unit: Unit = None,
    out: Out = None,
    *,
    annotations: AnnotationOptions,
) -> None:
    """Time-frequency sigma peaks beside spindles (Dimitrov 2021)."""
    _run("tf-peaks", _Given(sources, channel, hypnogram, marks, unit, annotations), out)


@app.command()
@with_annotation_options
def topography(
    sources: Sources,
    channel: Channels = None,
    hypnogram: Stages = None,
    marks: Marks = None,
    detect: Annotated[bool, typer.Option("--detect", help="Detect, and pass over any marks.")] = False,
    montage: Annotated[
        str | None, typer.Option(metavar="X", help="Electrode positions: one of MNE's montages, or a file.")
    ] = None,
    bad: Annotated[
        list[str] | None, typer.Option(metavar="C", help="A channel to interpolate; repeat for more.")
    ] = None,
    unit: Unit = None,
    out: Out = None,
    *,
    annotations: AnnotationOptions,
) -> None:
    """Scalp maps, mixed models and TFCE tests (Mensen 2018)."""
    given = _Given(sources, channel, hypnogram, marks, unit, annotations, not detect, bad)
    _run("topography", given, out, montage=montage)


def _run(method: str, given: _Given, out: Path | None, **options: Any) -> None:
    from rtspindle import analysis
    from rtspindle.text import printable

    with progress_bar("Starting", "Analysing") as progress:
        analyse = getattr(analysis, method.replace("-", "_"))  # names the extra, where it is missing
        from rtspindle.analysis.results import check_destination

        nights, notes = _nights(given)
        out = out or new_folder("analyses", method)
        check_destination(out)  # first, so that a bad --out costs no waiting
        result = analyse(nights, progress=progress, **options)
        result.notes[:0] = notes
        result.save(out)
    for note in result.notes:
        typer.echo(printable(note, most=2000))
    typer.echo(f"Tables (.tsv): {', '.join(result.tables)}\nFigures (.png): {', '.join(result.figures)}")
    typer.echo(f"Results are in {out}")


def _nights(given: _Given) -> tuple[list["Night"], list[str]]:
    from rtspindle.validation.cohort.discovery import find_entries

    if missing := [source for source in given.sources if not source.exists()]:
        raise InputError(f"There is no file or folder {missing[0]}. Check the path.")
    entries = [entry for source in given.sources for entry in find_entries(source)]
    if (given.hypnogram or given.marks) and len(entries) > 1:
        raise InputError(
            f"--hypnogram and --marks describe one recording, and there are {len(entries)}. "
            "List them in a manifest with the columns recording, hypnogram and marks."
        )
    if given.marks and not given.use_marks:
        raise InputError("--marks gives the spindles, so there is nothing to detect. Choose one of the two.")
    return [_night(entry, given) for entry in entries], [note for entry in entries for note in entry.notes]


def _night(entry: "Entry", given: _Given) -> "Night":
    from rtspindle.analysis import Night

    options = dataclasses.asdict(given.annotations) | {"unit": given.unit}
    listed_bad = [name.strip() for name in re.split(r"[;|,]", entry.columns.get("bad_channels", ""))]
    return Night(
        entry.recording,
        given.hypnogram or entry.hypnogram,
        given.marks or (entry.marks if given.use_marks else ()),
        channels=entry.channels or given.channels or (),
        name=entry.name,
        person=entry.columns.get("person"),
        group=entry.columns.get("group"),
        condition=entry.columns.get("condition"),
        bad_channels=[*filter(None, listed_bad), *(given.bad or ())],
        options=options | {"span": entry.span or given.annotations.span},
    )
