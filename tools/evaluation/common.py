"""What the sections of the evaluation share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtspindle.config.detector import DetectorSettings
from rtspindle.detection.detector import Detector
from rtspindle.detection.weights import Weights
from rtspindle.events import Event
from rtspindle.scoring.figures import Estimate
from tools.training.corpus import Person
from tools.training.recipe import Recipe


@dataclass(frozen=True)
class Study:
    data: Path
    recipe: Recipe
    plots: Path | None
    trains: bool  # False where the shipped networks stand in

    def labelled_groups(self) -> dict[str, list[Person]]:
        nights = [person for person in self.recipe.labelled if person.marks is None]
        return {"DREAMS": self.recipe.marked} | ({"model-labelled nights": nights} if nights else {})


def detect(person: Person, weights: Weights, settings: DetectorSettings | None = None) -> list[Event]:
    return Detector(person.rate_hz, ["EEG"], settings, _weights=weights).process(person.channels[0])


def times_of(events: Iterable[Event], kind: str) -> np.ndarray:
    return np.array([event.time for event in events if event.kind == kind])


def interval(estimate: Estimate, digits: int = 2) -> str:
    if estimate.low is None:
        return "n/a" if estimate.value is None else f"{estimate.value:.{digits}f}"
    return f"{estimate.value:.{digits}f} ({estimate.low:.2f}–{estimate.high:.2f})"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [" | ".join(map(str, row)) for row in (header, ["---"] * len(header), *rows)]
    print(f"\n## {title}\n", *(f"| {line} |" for line in lines), sep="\n", flush=True)
