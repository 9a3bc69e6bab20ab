"""One open connection to an LSL stream."""

import math
import socket

import numpy as np
import pylsl
from pylsl.util import LostError

from rtspindle.config.input import InputSettings
from rtspindle.sources.lsl.clock import Chunk, StreamClock
from rtspindle.sources.lsl.converter import PROBE_S
from rtspindle.sources.lsl.hurrying import Hurrying
from rtspindle.sources.lsl.pull import puller
from rtspindle.sources.lsl.streams import LONGEST_BUFFER_S, Stream
from rtspindle.sources.stamps.habits import SECONDS, stamp_unit

_MOST_SAMPLES = 4096
_MOST_VALUES = 2**17
_OFFSET_EVERY_S = 1.0
# What liblsl measures between two programs on one computer is noise.
_SAME_CLOCK_S = 0.005
_MEASURING_S = 3.0  # liblsl takes 0.7 s, unless a firewall blocks its probes
_NEAR_S = 30.0  # timestamps further off come from another clock, whatever their computer is called


class Inlet:
    """Holds the stream's first second, which tells what its timestamps are worth."""

    def __init__(self, stream: Stream, settings: InputSettings, earlier: "Inlet | None" = None) -> None:
        """`earlier` is an inlet of the very same stream, which this one goes on from."""
        self.stream, self._settings = stream, settings
        self.lost = False
        self.heard_at: float = pylsl.local_clock()
        self.notes: list[str] = []  # for the operator
        self._clock: StreamClock | None = earlier._clock if earlier else None
        self._stamps_per_s: float = earlier._stamps_per_s if earlier else 1.0
        self._tells_time: bool = earlier._tells_time if earlier else False
        self._offset_s: float | None = earlier._offset_s if earlier else None
        self._is_local = stream.host == socket.gethostname()
        self._opened_at, self._offset_due = self.heard_at, 0.0
        self._first_pulls: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._first_count, self._least_lag_s = 0, math.inf
        self._most_samples = max(2, min(_MOST_SAMPLES, _MOST_VALUES // len(stream.labels)))
        self._pull_chunk = puller(stream.inlet, self._most_samples)
        self._hurrying = Hurrying(stream)
        self._repeats_until: float | None = None

    @property
    def offset_s(self) -> float | None:
        """Added to a timestamp, this gives our LSL clock. None where nothing is known to."""
        return self._offset_s if self._tells_time else None

    def pull(self, timeout_s: float) -> list[Chunk]:
        """Return as soon as there is one sample, with all that have come."""
        clock = self._clock
        if clock is not None:
            trusted = clock.trusts_stamps
            clock.tend()
            if trusted and not clock.trusts_stamps:
                self._tells_time = False
                self.notes.append(
                    "The stream's timestamps fall behind, as when they do not show lost packets. "
                    "From now on, samples are timed by their arrival."
                )
            if clock.held_until < math.inf:
                timeout_s = min(timeout_s, max(clock.held_until - pylsl.local_clock(), 0.0))
        try:
            samples, timestamps = self._pull_chunk(timeout_s)
        except LostError:
            self.lost = True
            return self.flush()
        now = pylsl.local_clock()
        if len(timestamps):
            self.heard_at = now
            if self._repeats_until is not None:
                samples, timestamps = self._without_repeats(samples, timestamps, self._repeats_until)
            elif not self._hurrying.is_over and (quicker := self._hurrying.observe(timestamps, now)):
                self._go_on_with(quicker, timestamps.item(-1))
        if clock is None:
            return self._hold(samples, timestamps, now)
        if not len(timestamps):
            return clock.release(now)
        return clock.feed(
            samples, timestamps if self._stamps_per_s == 1 else timestamps / self._stamps_per_s, now
        )

    def flush(self) -> list[Chunk]:
        """The samples still held back."""
        chunks = self._start_clock() if self._first_pulls else []
        return chunks + (self._clock.flush() if self._clock else [])

    def update_offset(self, now: float) -> None:
        """Never waits: liblsl measures the offset between the clocks in the background."""
        if now < self._offset_due:
            return
        try:
            offset_s = self.stream.inlet.time_correction(0.0)
        except RuntimeError:  # pylsl's TimeoutError and LostError
            return
        self._offset_due = now + _OFFSET_EVERY_S
        self._offset_s = 0.0 if self._is_local and abs(offset_s) < _SAME_CLOCK_S else float(offset_s)
        if self._clock is not None:
            self._clock.offset_s = self._offset_s

    def _go_on_with(self, quicker: pylsl.StreamInlet, last_stamp: float) -> None:
        self.stream.inlet.close_stream()
        self.stream, self._repeats_until = self.stream._replace(inlet=quicker), last_stamp
        self._pull_chunk = puller(quicker, self._most_samples)
        self.notes.append("The amplifier's program held samples back. It now sends each one at once.")

    def _without_repeats(
        self, samples: np.ndarray, timestamps: np.ndarray, last_stamp: float
    ) -> tuple[np.ndarray, np.ndarray]:
        seen = np.flatnonzero(timestamps == last_stamp)
        first = seen[-1] + 1 if len(seen) else np.count_nonzero(timestamps < last_stamp)
        if len(seen) or first < len(timestamps):
            self._repeats_until = None
        return samples[first:], timestamps[first:]

    def _hold(self, samples: np.ndarray, timestamps: np.ndarray, now: float) -> list[Chunk]:
        if len(timestamps):
            self._first_pulls.append((samples, timestamps, now))
            self._first_count += len(timestamps)
            self._least_lag_s = min(self._least_lag_s, now - timestamps.item(-1))
        if self._first_count < PROBE_S * self.stream.rate_hz:
            return []
        if self._offset_s is None and self._is_local and abs(self._least_lag_s) < _NEAR_S:
            self._offset_s = 0.0
        return (
            self._start_clock() if self._offset_s is not None or now - self._opened_at > _MEASURING_S else []
        )

    def _start_clock(self) -> list[Chunk]:
        pulls, self._first_pulls = self._first_pulls, []
        is_trusted = self._settings.trust_timestamps and self._judge_stamps(
            [stamps for _, stamps, _ in pulls]
        )
        self._clock = StreamClock(self.stream.rate_hz, self._settings.max_age_s, trust_timestamps=is_trusted)
        if self._offset_s is not None:
            self._clock.offset_s = self._offset_s
        chunks = []
        for samples, timestamps, received_at in pulls:
            self._clock.tend()
            chunks += self._clock.feed(samples, timestamps / self._stamps_per_s, received_at)
        return chunks + self._clock.flush()

    def _judge_stamps(self, pieces: list[np.ndarray]) -> bool:
        """Whether they can show lateness and losses, at least."""
        lag_s = self._least_lag_s - (self._offset_s or 0.0)
        unit = SECONDS if abs(lag_s) < _NEAR_S else stamp_unit(np.concatenate(pieces), self.stream.rate_hz)
        if unit is None:
            self.notes.append("The stream's timestamps do not keep pace with its samples, and are ignored.")
            return False
        self._stamps_per_s = unit.per_s
        self._tells_time = unit == SECONDS and (self._offset_s is None or -_NEAR_S < lag_s < LONGEST_BUFFER_S)
        if not self._tells_time:
            what = "are not on LSL's clock" if unit == SECONDS else f"count {unit.name}, not seconds"
            self.notes.append(f"The stream's timestamps {what}. Samples are timed by their arrival.")
        return True
