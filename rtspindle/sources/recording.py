"""A recording of any format: its signals, and the chosen ones as blocks of microvolts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtspindle.errors import InputError
from rtspindle.sources.montage import Montage, build_montage, default_montage
from rtspindle.sources.units import amplitude_doubt, given_scale, settle_scale, spread_uv, typical_spread
from rtspindle.text import listing, printable

RATE_RANGE_HZ = (50.0, 10_000.0)
_RATES_NEEDED = "spindle detection needs {:g} to {:g} Hz".format(*RATE_RANGE_HZ)
MAX_DURATION_S = 31 * 86_400.0
BLOCK_VALUES = 2**17  # samples times channels
_MAX_VALUES_IN_MEMORY = 2**30
_PROBE_SAMPLES, _PROBE_VALUES = 2**16, 2**20
_MOST_LABELLED = 50_000


class Signal(NamedTuple):
    label: str
    rate_hz: float
    unit: str
    kind: str = ""  # such as "EEG", where the format says


class Block(NamedTuple):
    start_s: float  # of its first sample, from the recording's first
    gap_s: float  # missing just before it
    samples_uv: NDArray[np.float64]  # samples x channels


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float  # 0 for a moment
    label: str
    channel: str = ""
    stream: str = ""


class Recording(ABC):
    name: str
    signals: Sequence[Signal]
    duration_s: float  # gaps included
    start: datetime | None  # local time of the first sample
    notes: Sequence[str]
    path: Path | None = None  # where it is one file, which may hold annotations too
    origin: datetime | None = None  # what MNE counts the times of this recording's annotations from
    cropped_s: float = 0.0  # from there to the first sample
    pauses: Sequence[tuple[float, float]] = ()  # after so many seconds of stored samples, so many are missing

    @abstractmethod
    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        """Signals of one rate, still in their own units."""

    def extent(self, indices: Sequence[int]) -> tuple[float, Sequence[str]]:
        """How long these signals last, and any notes on their timing."""
        return self.duration_s, ()

    def annotations(self, indices: Sequence[int] = ()) -> Iterator[Annotation]:
        """The events and markers in the recording itself, on the time axis of these signals."""
        return iter(())

    def annotation_labels(self) -> set[str]:
        """Enough of them to tell whether it has stages or spindles of its own."""
        return {printable(one.label) for one in islice(self.annotations(), _MOST_LABELLED)}

    def select(self, channels: Sequence[str] = (), unit: str | None = None) -> "Selection":
        """Channels as the user wrote them, or the default one. `unit` overrides the recording's own."""
        if not any(_has_usable_rate(signal) for signal in self.signals):
            fastest_hz = max(signal.rate_hz for signal in self.signals)
            raise InputError(
                f"{self.name} holds no usable EEG: it is sampled at {fastest_hz:g} Hz, and {_RATES_NEEDED}."
            )
        labels = [signal.label for signal in self.signals]
        montage, notes = (
            (self._montage(channels), [])
            if channels
            else default_montage(partial(self._montage, ()), partial(self._spread_uv, unit), labels)
        )
        signals = [self.signals[index] for index in montage.inputs]
        rate_hz = self._common_rate_hz(signals)
        duration_s, timing_notes = self.extent(montage.inputs)
        scales, unit_notes = self._scales(montage.inputs, unit)
        notes = [*self.notes, *timing_notes, *notes, *montage.notes, *unit_notes]
        return Selection(self, montage, scales, rate_hz, duration_s, tuple(notes))

    def _scales(self, indices: Sequence[int], unit: str | None) -> tuple[tuple[float, ...], list[str]]:
        given = None if unit is None else given_scale(unit)
        scales, notes = [], []
        for index, samples in zip(indices, self._probe(indices), strict=True):
            label = self.signals[index].label
            scale, note = (given, None) if given else settle_scale(label, self.signals[index].unit, samples)
            scales.append(scale)
            notes.append(note or amplitude_doubt(label, samples, scale))
        return tuple(scales), list(filter(None, notes))

    def _montage(self, channels: Sequence[str], flat: Sequence[int] = ()) -> Montage:
        types = [
            signal.kind if _has_usable_rate(signal) and index not in flat else "unusable"
            for index, signal in enumerate(self.signals)
        ]
        return build_montage([signal.label for signal in self.signals], channels, self.name, types=types)

    def _spread_uv(self, unit: str | None, indices: Sequence[int]) -> float:
        try:
            return spread_uv(self._probe(indices)[0], unit or self.signals[indices[0]].unit)
        except InputError:
            return 0.0

    def _common_rate_hz(self, signals: Sequence[Signal]) -> float:
        rate_hz = signals[0].rate_hz
        if any(signal.rate_hz != rate_hz for signal in signals):
            rates = listing(f"{signal.label} at {signal.rate_hz:g} Hz" for signal in signals)
            raise InputError(f"{self.name} has {rates}. Choose channels of one rate at a time.")
        if not _has_usable_rate(signals[0]):
            raise InputError(
                f'Channel "{signals[0].label}" of {self.name} is sampled at {rate_hz:g} Hz, and '
                f"{_RATES_NEEDED}. Choose another with --channel."
            )
        return rate_hz

    def _probe(self, indices: Sequence[int]) -> list[NDArray[np.float64]]:
        """For each signal, the first samples in which it moves: recordings often begin unplugged."""
        found: list[list[NDArray[np.float64]]] = [[] for _ in indices]
        enough = min(_PROBE_SAMPLES, _PROBE_VALUES // len(indices))
        counts = np.zeros(len(indices), dtype=int)
        for block in self.raw_blocks(indices):
            for column in np.flatnonzero(counts < enough):
                samples = block.samples_uv[:, column]
                if np.fmax.reduce(samples) > np.fmin.reduce(samples) and typical_spread(samples):
                    found[column].append(samples.copy())
                    counts[column] += len(samples)
            if counts.min() >= enough:
                break
        return [np.concatenate(pieces or [np.empty(0)]) for pieces in found]


@dataclass(frozen=True)
class Selection:
    recording: Recording
    montage: Montage
    scales: tuple[float, ...]  # microvolts per unit of each input
    rate_hz: float
    duration_s: float
    notes: tuple[str, ...]  # the recording's notes too

    @property
    def names(self) -> tuple[str, ...]:
        return self.montage.names

    @property
    def start(self) -> datetime | None:
        return self.recording.start

    def blocks(self) -> Iterator[Block]:
        for start_s, gap_s, samples in self.recording.raw_blocks(self.montage.inputs):
            with np.errstate(over="ignore", invalid="ignore"):
                scaled = samples * self.scales
            yield Block(start_s, gap_s, self.montage.apply(scaled))

    def read(self) -> NDArray[np.float64]:
        """All samples x channels, with NaN in the gaps."""
        length = round(self.duration_s * self.rate_hz)
        if length * len(self.names) > _MAX_VALUES_IN_MEMORY:
            raise InputError(
                f"{self.recording.name} is too long to hold in memory. Choose fewer channels, or split it."
            )
        whole = np.full((length, len(self.names)), np.nan)
        first = 0
        for start_s, gap_s, samples_uv in self.blocks():
            first = round(start_s * self.rate_hz) if gap_s else first
            room = whole[first : first + len(samples_uv)]
            room[:] = samples_uv[: len(room)]
            first += len(samples_uv)
        return whole


def _has_usable_rate(signal: Signal) -> bool:
    return RATE_RANGE_HZ[0] <= signal.rate_hz <= RATE_RANGE_HZ[1]


def with_pauses(stored_s: ArrayLike, pauses: Sequence[tuple[float, float]]) -> NDArray[np.float64]:
    """Starts and ends (n x 2) in seconds of stored samples, as seconds from the first sample."""
    starts_s, ends_s = np.asarray(stored_s, dtype=float).reshape(-1, 2).T
    places_s, lengths_s = np.reshape(pauses, (-1, 2)).T
    missed_s = np.r_[0.0, np.cumsum(lengths_s)]
    # What starts at a pause starts after it, and what ends there ends before it.
    starts_s = starts_s + missed_s[np.searchsorted(places_s, starts_s + 1e-6)]
    ends_s = ends_s + missed_s[np.searchsorted(places_s, ends_s - 1e-6)]
    return np.column_stack([starts_s, np.maximum(ends_s, starts_s)])


def check_duration(name: str, duration_s: float) -> None:
    if not duration_s <= MAX_DURATION_S:
        raise InputError(
            f"{name} claims to last {duration_s / 86_400:.3g} days, and the limit is "
            f"{MAX_DURATION_S / 86_400:g}. Its times are probably damaged; export it again."
        )


def describe_gaps(name: str, gaps_s: Sequence[float]) -> str:
    count = "a gap" if len(gaps_s) == 1 else f"{len(gaps_s)} gaps"
    return f"{name} has {count}, {sum(gaps_s):g} s in all. Times include what is missing."
