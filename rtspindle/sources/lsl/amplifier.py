"""The amplifier: one source of samples that outlasts any one LSL connection."""

from collections.abc import Callable, Sequence
from time import sleep
from typing import NamedTuple, Self

import numpy as np
import pylsl

from rtspindle.config.input import InputSettings
from rtspindle.errors import InputError
from rtspindle.sources.lsl.clock import Chunk
from rtspindle.sources.lsl.converter import Converter, stream_montage
from rtspindle.sources.lsl.inlet import Inlet
from rtspindle.sources.lsl.search import Search, choose_stream, choose_successor
from rtspindle.sources.lsl.streams import Stream
from rtspindle.sources.montage import blame_settings
from rtspindle.sources.units import given_scale
from rtspindle.text import listing, printable

SILENCE_S = 2.0
# An inlet can stay empty for good while its stream still answers (liblsl #180).
_REOPEN_AFTER_S = 10.0


class Connection(NamedTuple):
    """Comes before the first chunk of each new stream."""

    stream: Stream
    convert: Converter
    gap_s: float  # since the last sample of the stream before


class Amplifier:
    def __init__(self, settings: InputSettings, channels: Sequence[str], say: Callable[[str], None]) -> None:
        if settings.unit is not None:
            given_scale(settings.unit)
        self.heard_at: float | None = None
        self._settings, self._channels, self._say = settings, tuple(channels), say
        self._inlet: Inlet | None = None
        self._connection: Connection | None = None
        self._is_new = False  # the inlet has yet to give its first chunks
        self._strangers: frozenset[str] = frozenset()
        self._refused: set[str] = set()
        self._told_of: list[str] = []
        self._search: Search | None = Search(lambda visible: choose_stream(visible, settings.stream))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_searching()
        if self._inlet:
            self._inlet.stream.inlet.close_stream()

    @property
    def offset_s(self) -> float | None:
        """Added to a timestamp, this gives our LSL clock. None where the timestamps cannot tell the time."""
        return self._inlet.offset_s if self._inlet else None

    def read(self, timeout_s: float) -> Sequence[Chunk | Connection]:
        inlet = self._inlet
        if inlet is None or inlet.lost:
            sleep(timeout_s)
            return ()
        chunks = inlet.pull(timeout_s)
        if chunks and self._is_new:
            return self._begin(inlet, chunks)
        if chunks:
            self.heard_at = chunks[-1].received_at
        return chunks

    def flush(self) -> Sequence[Chunk | Connection]:
        """The samples still held back, for the end of a stream or of the session."""
        if self._inlet is None:
            return ()
        chunks = self._inlet.flush()
        return self._begin(self._inlet, chunks) if chunks and self._is_new else chunks

    def is_streaming(self, now: float) -> bool:
        connected = self._inlet is not None and not self._inlet.lost and not self._is_new
        return connected and self.heard_at is not None and now - self.heard_at < SILENCE_S

    def tend(self, now: float) -> Sequence[Chunk | Connection]:
        """Watch the connection, and make a new one where it has failed. Never waits."""
        inlet = self._inlet
        if inlet and not inlet.lost and now - inlet.heard_at < SILENCE_S:
            inlet.update_offset(now)
            while inlet.notes and not self._is_new:
                self._say(inlet.notes.pop(0))
            self._stop_searching()
            return ()
        if self._search is None:
            self._search = Search(self._choose_again)
        stream = self._search.result()
        if stream is None:
            self._tell_of_others(self._search.others)
            return ()
        self._strangers |= self._search.other_ids
        self._search = None
        left_over = self.flush()
        self._connect(stream)
        return left_over

    def _stop_searching(self) -> None:
        if self._search:
            self._search.cancel()
            self._search = None

    def _choose_again(self, visible: Sequence[pylsl.StreamInfo]) -> pylsl.StreamInfo | None:
        inlet = self._inlet
        assert inlet is not None
        visible = [info for info in visible if info.uid() not in self._refused]
        chosen = choose_successor(visible, inlet.stream, self._strangers)
        patient = not inlet.lost and pylsl.local_clock() - inlet.heard_at < _REOPEN_AFTER_S
        return None if chosen and chosen.uid() == inlet.stream.uid and patient else chosen

    def _tell_of_others(self, others: list[str] | None) -> None:
        if self._inlet is None and others and others != self._told_of:
            self._told_of = others
            self._say(f"Still waiting. Other signals in sight: {listing(others, 8)}. --stream chooses one.")

    def _connect(self, stream: Stream) -> None:
        old = self._inlet
        if old and old.stream.uid == stream.uid and (self._settings.trust_timestamps or not old.lost):
            # The stream itself never stopped, so its timestamps will show what we have missed.
            self._inlet = Inlet(stream, self._settings, old)
        elif self._has_our_channels(stream):
            self._inlet, self._is_new = Inlet(stream, self._settings), True

    def _has_our_channels(self, stream: Stream) -> bool:
        try:
            names = stream_montage(stream, self._channels).names
            if self._connection and len(names) != len(self._channels):
                raise InputError(f"It cannot tell {listing(self._channels)} apart.")
        except InputError as error:
            if self._connection is None:
                raise (blame_settings(error) if self._channels else error) from None
            cause = str(error).removesuffix(" Choose one with --channel.")
            self._refused.add(stream.uid)
            self._say(f"The stream is back, but with other channels. {cause} Waiting for the old ones.")
            return False
        return True

    def _begin(self, inlet: Inlet, probe: list[Chunk]) -> Sequence[Chunk | Connection]:
        """A stream's first second tells its unit and its flat channels."""
        stream = inlet.stream
        self._announce(stream)
        earlier = self._connection.convert if self._connection else None
        samples = np.concatenate([chunk.samples for chunk in probe if not chunk.lost])
        convert = Converter(stream, self._channels, self._settings.unit, samples, self._say, earlier)
        began = probe[0].received_at - len(probe[0].samples) / stream.rate_hz
        gap_s = 0.0 if self.heard_at is None else max(began - self.heard_at, 1 / stream.rate_hz)
        self._connection, self._is_new = Connection(stream, convert, gap_s), False
        self._channels, self.heard_at = convert.montage.names, probe[-1].received_at
        return [self._connection, *probe]

    def _announce(self, stream: Stream) -> None:
        count = len(stream.labels)
        self._say(
            f'Connected to "{printable(stream.name)}" on {printable(stream.host)}: '
            f"{count} channel{'s' * (count != 1)} at {stream.rate_hz:g} Hz."
        )
        if stream.described_channels not in (0, count):
            self._say(
                f"The stream describes {stream.described_channels} channels but sends {count}. "
                "They are matched in order: check that the labels are right."
            )
