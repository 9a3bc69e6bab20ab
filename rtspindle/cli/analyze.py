import dataclasses
import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtspindle.cli.annotation_options import AnnotationOptions, with_annotation_options
from rtspindle.cli.options import Channels, MarkFiles, Stages, Unit, spread
from rtspindle.cli.progress import progress_bar
from rtspindle.errors import InputError
from rtspindle.files import new_folder

if TYPE_CHECKING:
    from rtspindle.analysis import Night
    from rtspindle.cohort.member import Member

app = typer.Typer(
    help="Run a paper's offline method on one night or many, into tables and figures.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Detector = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Detect, and pass over any marks: demodulation, wamsley, tf-sigma or mensen."
    ),
]


@dataclasses.dataclass
class _Given:
    """The options of every method."""

    sources: Annotated[
        list[Path],
        typer.Argument(metavar="SOURCE...", help="Recordings, sessions, folders of them, or manifests."),
    ]
    channel: Channels = None
    hypnogram: Stages = None
    marks: MarkFiles = None
    unit: Unit = None
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go. Default: a new folder in analyses/.")
    ] = None


def _method(command: Callable[..., None]) -> None:
    shared = inspect.signature(_Given).parameters.values()
    app.command()(with_annotation_options(spread(command, "given", shared, _Given)))


@_method
def features(detector: Detector = None, *, given: _Given, annotations: AnnotationOptions) -> None:
    """Ten features before and during spindles (Gomez-Pilar 2021)."""
    _run("features", given, annotations, detects=detector is not None, detector=detector or "demodulation")


@_method
def ttv(detector: Detector = None, *, given: _Given, annotations: AnnotationOptions) -> None:
    """Trial-to-trial variability by band (Gomez-Pilar 2020)."""
    _run("ttv", given, annotations, detects=detector is not None, detector=detector or "demodulation")


@_method
def tf_peaks(*, given: _Given, annotations: AnnotationOptions) -> None:
    """Time-frequency sigma peaks beside spindles (Dimitrov 2021)."""
    _run("tf-peaks", given, annotations)


@_method
def topography(
    detect: Annotated[bool, typer.Option("--detect", help="Detect, and pass over any marks.")] = False,
    montage: Annotated[
        str | None, typer.Option(metavar="X", help="Electrode positions: one of MNE's montages, or a file.")
    ] = None,
    bad: Annotated[
        list[str] | None, typer.Option(metavar="C", help="A channel to interpolate; repeat for more.")
    ] = None,
    *,
    given: _Given,
    annotations: AnnotationOptions,
) -> None:
    """Scalp maps, mixed models and TFCE tests (Mensen 2018)."""
    _run("topography", given, annotations, detects=detect, bad=bad or (), montage=montage)


def _run(
    method: str,
    given: _Given,
    annotations: AnnotationOptions,
    detects: bool = False,
    bad: Sequence[str] = (),
    **options: Any,
) -> None:
    from rtspindle import analysis
    from rtspindle.text import listing, printable

    with progress_bar("Starting", "Analysing") as progress:
        analyse = getattr(analysis, method.replace("-", "_"))  # names the extra, where it is missing
        from rtspindle.analysis.results import check_destination

        entries = _entries(given, detects)
        nights = [_night(entry, given, annotations, detects, bad) for entry in entries]
        out = given.out or new_folder("analyses", method)
        check_destination(out)  # first, so that a bad --out costs no waiting
        result = analyse(nights, progress=progress, **options)
        result.notes[:0] = [note for entry in entries for note in entry.notes]
        result.save(out)
    for note in result.notes:
        typer.echo(printable(note, most=2000))
    typer.echo(f"Tables (.tsv): {', '.join(result.tables)}\nFigures (.png): {', '.join(result.figures)}")
    typer.echo(f"Results are in {out}")
    if result.unread:
        raise InputError(
            f"{len(result.unread)} of {len(nights)} recordings could not be read, for the reasons above, and "
            f"the results lack them: {listing(result.unread, 10)}. Mend them and run again."
        )


def _entries(given: _Given, detects: bool) -> list["Member"]:
    from rtspindle.cohort.discovery import RECORDING_SUFFIXES, find_entries
    from rtspindle.cohort.member import Member

    entries = []
    for source in given.sources:
        if source.exists():
            entries += find_entries(source)
        elif source.suffix.lower() in RECORDING_SUFFIXES:
            entries.append(Member(source.stem, source))  # its own failure, which the others outlive
        else:
            raise InputError(f"There is no file or folder {source}. Check the path.")
    if (given.hypnogram or given.marks) and len(entries) > 1:
        raise InputError(
            f"--hypnogram and --marks describe one recording, and there are {len(entries)}. "
            "List them in a manifest with the columns recording, hypnogram and marks."
        )
    if given.marks and detects:
        raise InputError("--marks gives the spindles, so there is nothing to detect. Choose one of the two.")
    return entries


def _night(
    entry: "Member", given: _Given, annotations: AnnotationOptions, detects: bool, bad: Sequence[str]
) -> "Night":
    from rtspindle.analysis import Night

    options = dataclasses.asdict(annotations) | {"unit": given.unit}
    listed_bad = [name.strip() for name in re.split(r"[;|,]", entry.columns.get("bad_channels", ""))]
    return Night(
        entry.recording,
        given.hypnogram or entry.hypnogram,
        given.marks or (() if detects else entry.marks),
        channels=entry.channels or given.channel or (),
        name=entry.name,
        person=entry.columns.get("person"),
        group=entry.columns.get("group"),
        condition=entry.columns.get("condition"),
        bad_channels=[*filter(None, listed_bad), *bad],
        options=options | {"span": entry.span or annotations.span},
        optional=True,
    )
