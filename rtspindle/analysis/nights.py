"""What an analysis is given: recordings, each with its stages, its marks and its place in the study."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rtspindle.analysis.sessions import with_channels
from rtspindle.analysis.stimulation import decisions_in, is_blinded, label_spindles
from rtspindle.annotations.channels import NoRowsOnChannel
from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.marks import Marks
from rtspindle.annotations.options import AnnotationOptions
from rtspindle.errors import InputError
from rtspindle.progress import Progress, each
from rtspindle.replaying import open_source
from rtspindle.scoring.alignment import offset_notes
from rtspindle.scoring.reduced import reduce_channel
from rtspindle.sources.channels import choose_default, is_numbered_in_banks, parse_site, unique_labels
from rtspindle.sources.recording import Recording, Selection
from rtspindle.text import listing

FilePath = str | os.PathLike[str]
_Read = TypeVar("_Read")


@dataclass(frozen=True, eq=False)
class Night:
    """One recording: an EDF, BDF or XDF file, or a session folder.

    `marks` are spindles from any scorer or detector: files, or an array of starts and ends in seconds.
    `name` defaults to the file's, and `person` to the name. Each `group` and `condition` is compared with
    the first. `bad_channels` are interpolated by `topography`. `options` settles ambiguous files, as the
    command's options do: `{"stage_codes": "aasm"}`. An `optional` night that cannot be read is left out
    with a note, while any other can be.
    """

    recording: FilePath
    hypnogram: FilePath | None = None
    marks: FilePath | Sequence[FilePath] | np.ndarray = ()
    _: KW_ONLY
    channels: Sequence[str] = ()
    name: str | None = None
    person: str | None = None
    group: str | None = None
    condition: str | None = None
    bad_channels: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    optional: bool = False


class Channel(NamedTuple):
    name: str
    electrode: str  # in lower case
    samples_uv: np.ndarray
    rate_hz: float
    marks_s: np.ndarray | None


class OpenNight:
    """A night being analysed. `select` reads its hypnogram and its marks."""

    def __init__(self, night: Night, name: str, notes: list[str]) -> None:
        self.name, self._night, self._notes = name, night, notes
        self.wanted, self.bad_channels = _as_names(night.channels), _as_names(night.bad_channels)
        self.hypnogram: Hypnogram | None = None  # cut to what is analysed
        self.marks_s: np.ndarray | None = None
        self._stages: Hypnogram | None = None
        self._unit = night.options.get("unit")
        self._options = _annotation_options(night.options)
        self._mark_files = _mark_files(night.marks)
        self._marks: Marks | None = None
        self.failure: str | None = None  # why it was left out

    @contextmanager
    def or_left_out(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            if not self._night.optional:
                raise
            self.failure = str(error)
            self.note(f"left out, since it cannot be read. {error}")

    def silenced(self) -> "OpenNight":
        return OpenNight(self._night, self.name, [])

    def open(self) -> Recording:
        return open_source(Path(self._night.recording))

    def select(self, recording: Recording, channels: Sequence[str]) -> Selection:
        selection = recording.select(channels, self._unit)
        hypnogram = self._night.hypnogram
        self._stages = self._options.hypnogram(None if hypnogram is None else Path(hypnogram), selection)
        marks = self._marks = self._options.marks(self._mark_files, selection)
        self.marks_s = _mark_array(self._night.marks) if marks is None else marks.intervals
        self.hypnogram = _cut(self._stages, self._options.span if marks is None else marks.span)
        self._decisions = decisions_in(recording, self._mark_files)
        if is_blinded(self._decisions):
            self.note("it is blinded, so stimuli are not compared with shams. `rtspindle unblind` ends that.")
        for notes in (
            selection.notes,
            self._stages.notes if self._stages else (),
            marks.notes if marks else (),
        ):
            self._notes += [note for note in notes if note not in self._notes]
        if self._stages is None:
            self.note("it has no hypnogram, so all of it is taken for N2.")
        if files := [Path(path).name for path in (hypnogram, *self._mark_files) if path]:
            self.note(f"read with {listing(files)}.")
        return selection

    def choose(self, preferred: Sequence[str] = ()) -> Selection:
        """The wanted channels, else those at the preferred electrodes, else the best central one."""
        recording = with_channels(self.open(), self.wanted) if self.wanted else self.open()
        return self.select(recording, self.wanted or _at_electrodes(recording, preferred))

    def channels(self, preferred: Sequence[str] = ()) -> list[Channel]:
        selection = self.choose(preferred)
        samples_uv = selection.read()
        self.check_offsets(selection)
        return [
            Channel(
                name,
                parse_site(name).electrode,
                samples_uv[:, column],
                selection.rate_hz,
                self._marks_on(selection, name),
            )
            for column, name in enumerate(selection.names)
        ]

    def check_offsets(self, selection: Selection) -> None:
        """On the most central channel, where spindles and stages both show."""
        if self._marks is None and self._stages is None:
            return
        try:
            column = choose_default(selection.names, [""] * len(selection.names), self.name)[0]
        except InputError:
            column = 0
        signal = reduce_channel(selection.blocks(), column, selection.rate_hz, selection.duration_s)
        for note in offset_notes(signal, self._marks, self._stages):
            self.note(note)

    def note(self, text: str) -> None:
        if (note := f"{self.name}: {text}") not in self._notes:
            self._notes.append(note)

    def stimulation(self, spindles_s: np.ndarray) -> np.ndarray:
        return label_spindles(spindles_s, self._decisions)

    def event_table(self, spindles_s: np.ndarray) -> pd.DataFrame:
        onsets_s = spindles_s[:, 0]
        stages = None if self._stages is None else self._stages.stage_at(onsets_s)
        times = {"onset_s": onsets_s, "duration_s": spindles_s[:, 1] - onsets_s}
        return pd.DataFrame(times | {"stage": stages, "stimulation": self.stimulation(spindles_s)})

    def labelled(self, table: pd.DataFrame, **more: str) -> pd.DataFrame:
        """The table, with columns in front that say whose it is."""
        night = self._night
        labels = {
            "person": self.name if night.person is None else night.person,
            "group": night.group,
            "condition": night.condition,
        }
        texts = {key: None if value is None else str(value) for key, value in labels.items()}
        return pd.DataFrame({"recording": self.name, **texts, **more}, index=table.index).join(table)

    def _marks_on(self, selection: Selection, name: str) -> np.ndarray | None:
        if len(selection.names) == 1 or not self._mark_files:
            return self.marks_s
        try:
            marks = self._options.marks(self._mark_files, selection, name)
        except NoRowsOnChannel:
            self.note(f"{name} has no marks of its own. --mark-channel gives it another channel's.")
            return np.empty((0, 2))
        return None if marks is None else marks.intervals


def open_nights(nights: Night | Iterable[Night]) -> tuple[list[OpenNight], list[str]]:
    """The nights under names of their own, and the list that collects their notes."""
    listed = list(nights) if isinstance(nights, Iterable) else [nights]
    if not listed or not all(isinstance(night, Night) for night in listed):
        raise InputError('Give a Night, such as Night("night.edf", "stages.tsv"), or a list of them.')
    paths = [Path(night.recording).absolute() for night in listed]
    stems = [
        night.name or (path.name if path.is_dir() else path.stem)
        for night, path in zip(listed, paths, strict=True)
    ]
    counts = Counter(stems)
    names = [
        stem if counts[stem] == 1 else f"{path.parent.name}/{stem}"
        for stem, path in zip(stems, paths, strict=True)
    ]
    notes: list[str] = []
    valid = unique_labels([name.encode(errors="replace").decode() for name in names])
    return [OpenNight(night, name, notes) for night, name in zip(listed, valid, strict=True)], notes


def check_later_nights(nights: Sequence[OpenNight], select: Callable[[OpenNight], object]) -> None:
    """So that a mistake in the last night's files costs no waiting. The first is about to be read anyway."""
    for night in nights[1:]:
        with night.or_left_out():
            select(night.silenced())


def each_read(
    nights: Sequence[OpenNight], read: Callable[[OpenNight, Progress], _Read], progress: Progress
) -> Iterator[tuple[OpenNight, _Read, Progress]]:
    """Each night that can be read, what was read, and its part of the progress."""
    for night, of_night in each([night for night in nights if night.failure is None], progress):
        with night.or_left_out():
            found = read(night, of_night)
        if night.failure is None:
            yield night, found, of_night
    if all(night.failure for night in nights):
        others = f" Nor can the other {len(nights) - 1} be read." if len(nights) > 1 else ""
        raise InputError(f"{nights[0].failure}{others}")


def _as_names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _at_electrodes(recording: Recording, electrodes: Sequence[str]) -> list[str]:
    """One channel at each. Without Cz they would miss the central spindles, so then none."""
    labels = unique_labels([signal.label for signal in recording.signals])
    first = {parse_site(label).electrode: label for label in reversed(labels)}
    if "cz" not in first or is_numbered_in_banks(labels):
        return []
    return [first[electrode] for electrode in electrodes if electrode in first]


def _annotation_options(options: Mapping[str, Any]) -> AnnotationOptions:
    known = ["unit", *(option.name for option in fields(AnnotationOptions))]
    for name in options:
        if name not in known:
            raise InputError(f'A Night has no option "{name}". It has {", ".join(known)}.')
    return AnnotationOptions(**{name: value for name, value in options.items() if name != "unit"})


def _mark_files(marks: Any) -> list[Path]:
    if isinstance(marks, str | os.PathLike):
        return [Path(marks)]
    return [] if marks is None else [Path(mark) for mark in marks if isinstance(mark, str | os.PathLike)]


def _mark_array(marks: Any) -> np.ndarray | None:
    if marks is None or (not isinstance(marks, np.ndarray) and not len(marks)):
        return None
    try:
        marks_s = np.asarray(marks, dtype=float)
    except (TypeError, ValueError):
        marks_s = np.empty(0)
    if marks_s.shape[1:] != (2,) or not np.isfinite(marks_s).all() or (np.diff(marks_s) <= 0).any():
        raise InputError("Marks must be files, or rows of a start and a later end in seconds.")
    return marks_s[np.argsort(marks_s[:, 0])]


def _cut(stages: Hypnogram | None, span: tuple[float, float] | None) -> Hypnogram | None:
    if span is None:
        return stages
    if stages is None:
        return Hypnogram([span], ["N2"])
    bounds = stages.bounds.clip(*span)
    lasts = bounds[:, 1] > bounds[:, 0]
    return Hypnogram(bounds[lasts], stages.stages[lasts].tolist())
