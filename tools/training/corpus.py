"""The people in a data folder. docs/accuracy.md describes its layout."""

import importlib.util
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtspindle.annotations.hypnogram import Hypnogram, read_hypnogram
from rtspindle.annotations.marks import read_marks
from rtspindle.errors import InputError
from rtspindle.intervals import intersect
from rtspindle.sources.opening import open_recording
from tools.training.artefacts import Lead, Leads

FIRST_EXPERT_STOPS_S = 1000.0


@dataclass(frozen=True, eq=False)
class Person:
    """One recording of a person. Those of the same person have the same `sleeper`."""

    name: str
    group: str  # its folder: dreams, nights, ordered, staged, deep, awake or daytime
    rate_hz: float
    channels: tuple[np.ndarray, ...]  # in µV; figures are reported for the first
    hypnogram: Hypnogram
    marks: np.ndarray | None = None  # the union of the experts' marks
    expert_marks: tuple[np.ndarray, ...] = ()
    scored_s: float = 0.0  # the experts marked nothing after this
    model_labels: np.ndarray | None = None

    @property
    def sleeper(self) -> str:
        return self.name.partition("_")[0]

    @property
    def is_whole_night(self) -> bool:
        return self.group in ("nights", "ordered")

    @property
    def source(self) -> str:
        """What a table pools it under: its folder, or for a whole night its own name."""
        return self.name if self.is_whole_night else self.group

    @property
    def duration_s(self) -> float:
        return len(self.channels[0]) / self.rate_hz

    @property
    def spindles(self) -> np.ndarray:
        """The best labels there are."""
        known = self.model_labels if self.marks is None else self.marks
        return np.empty((0, 2)) if known is None else known

    @property
    def nrem(self) -> np.ndarray:
        return self.hypnogram.intervals("N2", "N3")

    @property
    def scored_nrem(self) -> np.ndarray:
        return self.nrem if self.marks is None else intersect(self.nrem, (0.0, self.scored_s))


def cut(person: Person, start_s: float, end_s: float) -> Person:
    """A stretch with its stages, as a recording of its own. Spindles are left behind."""
    part = slice(round(start_s * person.rate_hz), round(end_s * person.rate_hz))
    channels = tuple(channel[part] for channel in person.channels)
    bounds = person.hypnogram.bounds.clip(start_s, end_s) - start_s
    lasting = bounds[:, 1] > bounds[:, 0]
    hypnogram = Hypnogram(bounds[lasting], person.hypnogram.stages[lasting].tolist())
    return Person(person.name, person.group, person.rate_hz, channels, hypnogram)


def _read(path: Path, channels: list[str]) -> tuple[float, tuple[np.ndarray, ...]]:
    selection = open_recording(path).select(channels)
    return selection.rate_hz, tuple(np.ascontiguousarray(selection.read().T, np.float64))


def _model_labels(path: Path) -> np.ndarray | None:
    return read_marks(path).intervals if path.exists() else None


def load_dreams(folder: Path) -> list[Person]:
    """The excerpts in `folder`, or in its `dreams` or `DatabaseSpindles` subfolder."""
    places = (folder, folder / "dreams", folder / "DatabaseSpindles")
    people = []
    for path in sorted(path for place in places for path in place.glob("excerpt?.edf")):
        scorings = sorted(path.parent.glob(f"Visual_scoring?_{path.stem}.txt"))
        if not scorings:
            raise InputError(
                f"{path} has no Visual_scoring file beside it. Unpack the whole DREAMS download."
            )
        # The first line of a scoring names its channel: [vis1_Spindles/C3-A1]
        named = re.search(r"/([^\]]+)\]", scorings[0].read_text(encoding="latin-1"))
        try:
            rate_hz, channels = _read(path, [named[1]] if named else [])
        except InputError:
            rate_hz, channels = _read(path, [])
        people.append(
            Person(
                path.stem,
                "dreams",
                rate_hz,
                channels,
                read_hypnogram(path.with_name(f"Hypnogram_{path.stem}.txt")),
                read_marks(scorings).intervals,
                tuple(read_marks(scoring).intervals for scoring in scorings),
                len(channels[0]) / rate_hz if len(scorings) == 2 else FIRST_EXPERT_STOPS_S,
                _model_labels(folder / "model-labels" / f"{path.stem}.tsv"),
            )
        )
    if not people:
        raise InputError(
            f"No DREAMS excerpt (excerpt1.edf and so on) in {folder}. Name the folder that has them."
        )
    return people


def load_people(folder: Path) -> list[Person]:
    people = load_dreams(folder)
    for group in ("nights", "ordered", "staged"):
        for stages in sorted((folder / group).glob("*_stages.tsv")):
            name = stages.name.removesuffix("_stages.tsv")
            rate_hz, channels = _read(stages.with_name(f"{name}.edf"), [])
            own = stages.with_name(f"{name}_model_labels.tsv")
            labels = _model_labels(own if group == "ordered" else folder / "model-labels" / f"{name}.tsv")
            people.append(Person(name, group, rate_hz, channels, read_hypnogram(stages), model_labels=labels))
    for group, stage, names in (("deep", "N3", []), ("awake", "W", ["Cz", "C3"]), ("daytime", "W", [])):
        for path in sorted((folder / group).glob("*.edf")):
            rate_hz, channels = _read(path, names)
            throughout = Hypnogram([(0.0, len(channels[0]) / rate_hz)], [stage])
            people.append(Person(path.stem, group, rate_hz, channels, throughout))
    return people


def load_leads(folder: Path) -> Leads:
    """The ECG and EMG leads of the recordings in `awake` and `nights`, to be added to others' EEG."""
    leads: Leads = {"ECG": [], "EMG": []}
    for path in sorted(path for group in ("awake", "nights") for path in (folder / group).glob("*.edf")):
        for channel in open_recording(path).signals:
            if channel.label[:3] in leads:
                rate_hz, (samples,) = _read(path, [channel.label])
                leads[channel.label[:3]].append(Lead(rate_hz, samples))
    return leads


def is_cut_from_another(person: Person, people: list[Person]) -> bool:
    """A night in `ordered` holds all that the same person's file in `staged` does."""
    return person.group == "staged" and any((p.group, p.name) == ("ordered", person.name) for p in people)


def has_training_data(people: list[Person]) -> bool:
    others = [person for person in people if person.marks is None]
    return {person.model_labels is None for person in others} == {True, False}


def require_training_data(people: list[Person]) -> None:
    if not has_training_data(people):
        raise InputError(
            "Training needs staged nights with model-labelled spindles, and recordings of wake. "
            "docs/accuracy.md shows where they go in the data folder."
        )
    if importlib.util.find_spec("torch") is None:
        raise InputError('Training needs torch. Install it with: pip install ".[train]"')
