"""Runs a shipped protocol on a recording, through its gates, and scores what it gives."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rtspindle.config.loading import load_settings, with_overrides
from rtspindle.detection.weights import Weights
from rtspindle.events import TRIAL_KINDS, Event
from rtspindle.intervals import contains, total_s
from rtspindle.pipeline import Pipeline
from rtspindle.scoring import phase
from tools.training.corpus import Person

WARM_UP_S, EDGE_S = 60.0, 5.0  # of a stretch, not scored


@dataclass(frozen=True)
class Study:
    data: Path
    people: list[Person]
    weights_for: Callable[[Person], Weights]
    plots: Path | None

    def group(self, *names: str) -> list[Person]:
        return [person for person in self.people if person.group in names]

    @property
    def longest(self) -> list[Person]:
        """Each sleeper's longest stretch of N3."""
        return [person for person in self.group("deep") if person.name.endswith("_1")]

    def run(self, person: Person, config: str, changes: dict[str, Any] | None = None) -> list[Event]:
        """`changes` has keys of the settings file, with "protocol." left off."""
        given = {f"protocol.{key}": value for key, value in (changes or {}).items()}
        settings = with_overrides(load_settings(config), given)
        pipeline = Pipeline(person.rate_hz, ["EEG"], settings, live=False, weights=self.weights_for(person))
        return pipeline.process(person.channels[0])


def with_samples(person: Person, samples_uv: np.ndarray, rate_hz: float | None = None) -> Person:
    return dataclasses.replace(person, channels=(samples_uv,), rate_hz=rate_hz or person.rate_hz)


def dues_s(events: Iterable[Event]) -> np.ndarray:
    return np.array([event.due_s for event in events if event.kind in TRIAL_KINDS], float)


@dataclass
class Tally:
    """Trials pooled over recordings."""

    target_deg: float = 0.0
    band_hz: tuple[float, float] = phase.SLOW_BAND_HZ
    scored_s: float = 0.0
    errors_deg: list[float] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)  # over the recording's median amplitude

    def add(self, person: Person, moments_s: np.ndarray, spans_s: np.ndarray | None = None) -> None:
        """`spans_s` are scored. By default that is all but the first minute and the last seconds."""
        spans_s = np.array([[WARM_UP_S, person.duration_s - EDGE_S]]) if spans_s is None else spans_s
        waves = phase.analytic(person.channels[0], person.rate_hz, self.band_hz)
        met = phase.between_samples(waves, person.rate_hz, moments_s[contains(spans_s, moments_s)])
        self.errors_deg += phase.errors_deg(phase.phases_deg(met), self.target_deg).tolist()
        self.sizes += (abs(met) / np.nanmedian(abs(waves))).tolist()
        self.scored_s += total_s(spans_s)

    @property
    def per_min(self) -> float:
        return 60 * len(self.errors_deg) / self.scored_s

    @property
    def error(self) -> phase.Circular:
        return phase.circular(self.errors_deg)

    def cells(self) -> list[str]:
        """In the order of HEADER."""
        if not self.errors_deg:
            return ["0", "", "", ""]
        return [
            f"{self.per_min:.1f}",
            f"{self.error.mean_deg:+.1f} ± {self.error.sd_deg:.1f}°",
            f"{np.mean(np.abs(self.errors_deg) <= 45):.0%}",
            f"{np.nanmedian(self.sizes):.2f}",
        ]


HEADER = ("A minute", "Error", "Within 45°", "Size")
