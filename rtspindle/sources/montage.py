"""From the channels a source has to the channels the user asked for."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import median

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtspindle.errors import InputError
from rtspindle.sources.channels import (
    COMMON_REFERENCE,
    Site,
    choose_default,
    fold,
    is_numbered_in_banks,
    may_be_eeg,
    parse_site,
    unique_labels,
)
from rtspindle.sources.units import is_nearly_flat
from rtspindle.text import listing

Weights = dict[int, float]  # by index into the source's labels

_BOTH_MASTOIDS = re.compile(r"(linked[-_ ]?|mean[-_ ]?(of )?)?(mastoids|ears)|lm|[am]1 ?[+&/]? ?[am]2")
_MEAN = re.compile(r"\((.+)\) ?/ ?(\d+)|(?:mean|avg|average) ?\((.+)\)")
_COMPARED_CHANNELS = 7


@dataclass(frozen=True)
class Montage:
    names: tuple[str, ...]
    inputs: tuple[int, ...]  # the source's channels that are needed
    terms: tuple[tuple[tuple[int, float], ...], ...]  # for each name: (position in `inputs`, weight)
    notes: tuple[str, ...] = ()

    def apply(self, chunk: ArrayLike) -> NDArray[np.float64]:
        """Samples x names, from samples x inputs."""
        columns = np.asarray(chunk, dtype=np.float64)
        (_, positions, weights), *later = self._layers
        # A matrix product would spread one input's NaN to every channel.
        with np.errstate(invalid="ignore", over="ignore"):
            result = columns.take(positions, axis=1) * weights
            for channels, positions, weights in later:
                result[:, channels] += columns.take(positions, axis=1) * weights
        return result

    @cached_property
    def _layers(self) -> list[tuple[np.ndarray, ...]]:
        """Every channel's first term, then every second term and so on: channels, positions and weights."""
        layers = []
        for depth in range(max(map(len, self.terms))):
            rows = [
                (channel, *terms[depth]) for channel, terms in enumerate(self.terms) if depth < len(terms)
            ]
            layers.append(tuple(np.array(column) for column in zip(*rows, strict=True)))
        return layers


def build_montage(
    labels: Sequence[str], wanted: Sequence[str], source_name: str, *, types: Sequence[str] | None = None
) -> Montage:
    """Match `wanted` to a source's labels, deriving what is not there as such. With none, pick one."""
    source = _Source(unique_labels(labels), source_name)
    if wanted:
        channels = dict(source.find(name.strip()) for name in wanted)
    else:
        index, note = choose_default(source.labels, types or [""] * len(labels), source_name)
        source.notes.append(note)
        channels = dict([source.take(index)])
    inputs = tuple(dict.fromkeys(index for weights in channels.values() for index in weights))
    terms = tuple(tuple((inputs.index(i), w) for i, w in weights.items()) for weights in channels.values())
    return Montage(tuple(channels), inputs, terms, tuple(dict.fromkeys(source.notes)))


class _Source:
    def __init__(self, labels: list[str], name: str) -> None:
        self.labels, self.name = labels, name
        self.notes: list[str] = []
        self._has_synonyms = not is_numbered_in_banks(labels)
        self._folded = [fold(label) for label in labels]
        self._literal_sites = [parse_site(label) for label in labels]
        self._sites = [self._site(label) for label in labels]

    def take(self, index: int) -> tuple[str, Weights]:
        label = self.labels[index]
        if f"{label}#2" in self.labels:
            self.notes.append(
                f'{self.name} has several channels called "{label}". '
                f'Using the first; the second is "{label}#2".'
            )
        return label, {index: 1.0}

    def find(self, wanted: str) -> tuple[str, Weights]:
        index = self._match(wanted)
        if index is not None:
            return self.take(index)
        weights = self._derive(wanted)
        if weights:
            return wanted, weights
        raise InputError(
            f'No channel "{wanted}" in {self.name}. It has {listing(self.labels)}. Choose one with --channel.'
        )

    def _site(self, label: str) -> Site:
        return parse_site(label).modern() if self._has_synonyms else parse_site(label)

    def _match(self, wanted: str) -> int | None:
        if wanted in self.labels:
            return self.labels.index(wanted)
        if fold(wanted) in self._folded:
            return self._folded.index(fold(wanted))
        if "#" in wanted:
            return None
        if parse_site(wanted) in self._literal_sites:
            return self._literal_sites.index(parse_site(wanted))
        index = self._match_loosely(wanted)
        if index is not None:
            self.notes.append(f'Using channel "{self.labels[index]}" for "{wanted}".')
        return index

    def _match_loosely(self, wanted: str) -> int | None:
        site = self._site(wanted)
        if site in self._sites:
            return self._sites.index(site)
        if re.fullmatch(r"[0-9]{1,4}", wanted) and 1 <= int(wanted) <= len(self.labels):
            return int(wanted) - 1
        found = [i for i, other in enumerate(self._sites) if Site(other.electrode) == site]
        if len({self._sites[i] for i in found}) > 1:
            raise InputError(
                f'"{wanted}" could be any of {listing([self.labels[i] for i in found])} in {self.name}. '
                "Choose one with --channel."
            )
        return found[0] if found else None

    def _derive(self, wanted: str) -> Weights | None:
        """`wanted` as an electrode minus the mean of one or more others."""
        text, site = fold(wanted), parse_site(wanted)
        splits = [(text[: dash.start()], text[dash.end() :]) for dash in re.finditer("-", text)]
        for left, right in splits if site.reference == COMMON_REFERENCE else [site]:
            for references in _reference_sets(right):
                weights = self._difference(left, references)
                if weights:
                    self.notes.append(f'Computing "{wanted}" as {self._formula(weights)}.')
                    return weights
        return None

    def _difference(self, electrode: str, references: list[str]) -> Weights | None:
        sites = [self._site(name) for name in (electrode, *references)]
        if any(site.reference != COMMON_REFERENCE for site in sites):
            return None
        # Stored derivations may have been filtered, so channels on the common reference come first.
        for common_only in (True, False):
            paths = [self._path(sites[0].electrode, site.electrode, common_only) for site in sites[1:]]
            if all(path is not None for path in paths):
                total: Weights = {}
                for index, sign in (step for path in paths for step in (path or {}).items()):
                    total[index] = total.get(index, 0.0) + sign
                return {index: weight / len(paths) for index, weight in total.items() if weight}
        return None

    def _path(self, start: str, end: str, common_only: bool) -> Weights | None:
        """The fewest channels whose signed sum is `start` minus `end`."""
        steps: dict[str, list[tuple[str, int, float]]] = {}
        for index, (electrode, reference) in enumerate(self._sites):
            if reference == COMMON_REFERENCE or not common_only:
                steps.setdefault(electrode, []).append((reference, index, 1.0))
                steps.setdefault(reference, []).append((electrode, index, -1.0))
        paths: dict[str, Weights] = {start: {}}
        queue = deque([start])
        while queue and end not in paths:
            here = queue.popleft()
            for there, index, sign in steps.get(here, ()):
                if there not in paths:
                    paths[there] = paths[here] | {index: sign}
                    queue.append(there)
        return paths.get(end)

    def _formula(self, weights: Weights) -> str:
        terms = [f'{weight:+.3g} x "{self.labels[index]}"' for index, weight in weights.items()]
        return " ".join(f"{term[0]} {term[1:].removeprefix('1 x ')}" for term in terms).removeprefix("+ ")


def _reference_sets(text: str) -> list[list[str]]:
    """The electrodes that a reference may mean the mean of, likeliest first."""
    if _BOTH_MASTOIDS.fullmatch(text):
        return [["m1", "m2"], ["tp9", "tp10"]]
    mean = _MEAN.fullmatch(text)
    if not mean:
        return [[text]]
    names = re.split(r" ?[+,] ?", mean[1] or mean[3])
    return [names] if mean[2] in (None, str(len(names))) else []


def blame_settings(error: InputError) -> InputError:
    """For channels that may come from the settings: `--channel` cannot replace a protocol's."""
    remedy = "Correct --channel, or the channels in the settings."
    return InputError(str(error).replace("Choose one with --channel.", remedy))


def default_montage(
    build: Callable[[Sequence[int]], Montage],
    spread_uv: Callable[[Sequence[int]], float],
    labels: Sequence[str],
    most_flat: int = 8,
) -> tuple[Montage, list[str]]:
    """Passes over flat channels, which `build` is told of: many amplifiers send their reference too.

    `spread_uv` measures the first of the channels that it is given, which in a file may take a while.
    """
    spread_of = cache(lambda index: float(spread_uv([index])))
    eeg = [index for index, label in enumerate(labels) if may_be_eeg(label)]

    def usual_spread() -> float:
        some = eeg[:: len(eeg) // _COMPARED_CHANNELS + 1]
        return median([spread_of(index) for index in some if index != chosen and spread_of(index)] or [0.0])

    first = montage = build(())
    flat: list[int] = []
    while is_nearly_flat(spread_of(chosen := montage.inputs[0]), usual_spread):
        flat.append(chosen)
        try:
            if len(flat) > most_flat:
                raise InputError(f"There are {listing(labels)}. Choose one with --channel.")
            montage = build(flat)
        except InputError as error:
            if (len(flat) > 1 and not usual_spread()) or not set(eeg) - set(flat):
                return first, []  # There is no better choice, and the electrodes may yet be plugged in.
            raise InputError(f"{_no_signal(labels, flat)} {error}") from None
    return montage, [_no_signal(labels, flat)] if flat else []


def _no_signal(labels: Sequence[str], flat: Sequence[int]) -> str:
    names = listing((f'"{labels[index]}"' for index in flat), 10)
    return f"Channels {names} hold no signal." if flat[1:] else f"Channel {names} holds no signal."
