"""One open connection to an LSL stream."""

import math
import socket

import pylsl
from pylsl.util import LostError

from rtspindle.config.input import InputSettings
from rtspindle.sources.lsl.clock import Chunk, StreamClock
from rtspindle.sources.lsl.pull import puller
from rtspindle.sources.lsl.streams import Stream

_MOST_SAMPLES = 4096
_MOST_VALUES = 2**17
_OFFSET_EVERY_S = 1.0
# What liblsl measures between two programs on one computer is noise.
_SAME_CLOCK_S = 0.005
_MEASURING_S = 3.0  # liblsl takes 0.7 s, unless a firewall blocks its probes
_NAMESAKE_S = 30.0  # timestamps this far off come from another computer, whatever it is called


class Inlet:
    def __init__(self, stream: Stream, settings: InputSettings, clock: StreamClock | None = None) -> None:
        self.stream = stream
        self.clock = clock or StreamClock(
            stream.rate_hz, settings.max_age_s, trust_timestamps=settings.trust_timestamps
        )
        self.lost = False
        self.heard_at: float = pylsl.local_clock()
        self._is_local = stream.host == socket.gethostname()
        self._offset_due = 0.0
        self._opened_at, self._is_measured = self.heard_at, clock is not None
        self._arrival_offset_s = math.inf
        channels = len(stream.labels)
        most_samples = max(2, min(_MOST_SAMPLES, _MOST_VALUES // channels))
        self._pull_chunk = puller(stream.inlet, most_samples)
        if self._is_local and clock is None:
            self.clock.offset_s = 0.0

    @property
    def offset_s(self) -> float:
        """Added to a timestamp, this gives our LSL clock. Until measured, the quickest arrival tells."""
        if self.clock.offset_s is not None:
            return self.clock.offset_s
        return self._arrival_offset_s if math.isfinite(self._arrival_offset_s) else 0.0

    def knows_offset(self, now: float) -> bool:
        """Or has waited long enough for it."""
        shares_our_clock = self._is_local and abs(self._arrival_offset_s) < _NAMESAKE_S
        return self._is_measured or shares_our_clock or now - self._opened_at > _MEASURING_S

    def pull(self, timeout_s: float) -> list[Chunk]:
        """Return as soon as there is one sample, with all that have come."""
        try:
            samples, timestamps = self._pull_chunk(timeout_s)
        except LostError:
            self.lost = True
            return self.clock.flush()
        now = pylsl.local_clock()
        if not len(timestamps):
            return self.clock.release(now)
        self.heard_at = now
        if not self._is_measured:
            self._arrival_offset_s = min(self._arrival_offset_s, now - timestamps.item(-1))
        return self.clock.feed(samples, timestamps, now)

    def update_offset(self, now: float) -> None:
        """Never waits: liblsl measures the offset between the clocks in the background."""
        if now < self._offset_due:
            return
        try:
            offset_s = self.stream.inlet.time_correction(0.0)
        except RuntimeError:  # pylsl's TimeoutError and LostError
            return
        self._offset_due, self._is_measured = now + _OFFSET_EVERY_S, True
        self.clock.offset_s = 0.0 if self._is_local and abs(offset_s) < _SAME_CLOCK_S else offset_s
