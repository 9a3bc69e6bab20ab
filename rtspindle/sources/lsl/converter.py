"""From a stream's raw columns to the chosen channels in microvolts."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rtspindle.errors import InputError
from rtspindle.sources.lsl.streams import Stream
from rtspindle.sources.montage import Montage, build_montage, default_montage
from rtspindle.sources.units import amplitude_doubt, given_scale, settle_scale, spread_uv, typical_spread
from rtspindle.text import listing, printable

PROBE_S = 1.0


def stream_montage(stream: Stream, wanted: Sequence[str], flat: Sequence[int] = ()) -> Montage:
    types = ["flat" if index in flat else kind for index, kind in enumerate(stream.types)]
    return build_montage(stream.labels, wanted, f'the stream "{printable(stream.name)}"', types=types)


class Converter:
    """Built from a stream's first second. A channel is NaN for as long as its unit is unknown.

    `earlier` is the converter from before a reconnection. With one, doubt about a unit is no error,
    since it must not end the night.
    """

    def __init__(
        self,
        stream: Stream,
        wanted: Sequence[str],
        unit: str | None,
        probe: np.ndarray,
        say: Callable[[str], None],
        earlier: "Converter | None" = None,
    ) -> None:
        self.montage, notes = (
            (stream_montage(stream, wanted), [])
            if wanted
            else default_montage(
                partial(stream_montage, stream, ()),
                lambda inputs: spread_uv(probe[:, inputs[0]], unit or stream.units[inputs[0]]),
                stream.labels,
                most_flat=len(stream.labels),
            )
        )
        self._stream, self._say = stream, say
        self._inputs = np.array(self.montage.inputs)
        self._is_plain = self.montage.terms == tuple(((i, 1.0),) for i in range(len(self._inputs)))
        self._takes_all = self.montage.inputs == tuple(range(len(stream.labels)))
        self._known: dict[tuple[str, str], float] = dict(earlier._known) if earlier else {}
        self._scales = np.full(len(self._inputs), math.nan if unit is None else given_scale(unit))
        self._recent: list[np.ndarray] | None = None
        self._recent_count = 0
        for note in (*notes, *self.montage.notes):
            say(note)
        self._settle(probe[:, self._inputs], strict=earlier is None)
        first = self._inputs[0]
        if doubt := amplitude_doubt(printable(stream.labels[first]), probe[:, first], self._scales[0]):
            say(doubt)
        if self._recent is not None:
            unknown = listing(stream.labels[index] for index in self._inputs[np.isnan(self._scales)])
            say(f"The unit of {unknown} cannot be told yet. Waiting for EEG there; --unit would settle it.")

    @property
    def keeps_everything(self) -> bool:
        return self._is_plain and len(self._inputs) == len(self._stream.labels)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        columns = samples if self._takes_all else samples.take(self._inputs, axis=1)
        scaled = columns * self._scales
        if self._recent is not None:
            self._try_again(self._recent, columns)
        return scaled if self._is_plain else self.montage.apply(scaled)

    def _try_again(self, recent: list[np.ndarray], columns: np.ndarray) -> None:
        recent.append(columns)
        self._recent_count += len(columns)
        if self._recent_count >= PROBE_S * self._stream.rate_hz:
            self._settle(np.concatenate(recent), strict=False)

    def _settle(self, columns: np.ndarray, *, strict: bool) -> None:
        notes = []
        for position in np.flatnonzero(np.isnan(self._scales)):
            index = self._inputs[position]
            key = printable(self._stream.labels[index]), printable(self._stream.units[index])
            try:
                self._known[key], note = settle_scale(*key, columns[:, position])
                notes += [note] if note else []
            except InputError:
                if strict and typical_spread(columns[:, position]) is not None:
                    raise
            self._scales[position] = self._known.get(key, math.nan)
        if notes:
            self._say(notes[0] + (f" So are {len(notes) - 1} more channels." if notes[1:] else ""))
        self._recent, self._recent_count = [] if np.isnan(self._scales).any() else None, 0
