"""Finds out whether the sender holds samples back, and then gets each one at once.

A sender on liblsl 1.15 or older waits until the chunk that it declared is full, unless an inlet asks for
single samples. Asking that of every sender would cost the others time (docs/amplifiers.md), and a stream
does not tell its liblsl's version. So a second inlet tries it, and takes over only where it is quicker.
"""

import math
import threading
from statistics import median

import numpy as np
import pylsl

from rtspindle.sources.lsl.pull import puller
from rtspindle.sources.lsl.streams import Stream, open_inlet

_WATCH_S = 1.0
_LEAST_WAIT_S = 0.008  # a shorter one is not worth a second inlet


class Hurrying:
    def __init__(self, stream: Stream) -> None:
        self.is_over = stream.found is None
        self._stream = stream
        self._sizes: list[int] = []
        self._since = math.inf
        self._thread: threading.Thread | None = None
        self._quicker: pylsl.StreamInlet | None = None
        self._tried_until = math.inf  # the last timestamp that the trial took from the quicker inlet

    def observe(self, timestamps: np.ndarray, now: float) -> pylsl.StreamInlet | None:
        """Take each pull. At most once, gives an inlet to go on with, which may repeat the last samples."""
        if self._thread is None:
            self._watch(len(timestamps), now)
        elif not self._thread.is_alive() and (
            self._quicker is None or not timestamps[-1] < self._tried_until
        ):
            self.is_over = True
            return self._quicker
        return None

    def _watch(self, count: int, now: float) -> None:
        self._since = min(self._since, now)
        self._sizes.append(count)
        if now - self._since < _WATCH_S:
            return
        rate_hz, sizes = self._stream.rate_hz, self._sizes[1:]
        if sum(sizes) < 1.5 * rate_hz * (now - self._since):  # or else it is a backlog, or sped up
            wait_s = median(sizes) / rate_hz / 2
            self.is_over = wait_s < _LEAST_WAIT_S
            if not self.is_over:
                self._thread = threading.Thread(target=self._try, args=(wait_s,), name="lsl-hurrying")
                self._thread.start()
        self._since, self._sizes = math.inf, []

    def _try(self, usual_wait_s: float) -> None:
        rate_hz, arrivals = self._stream.rate_hz, list[float]()
        try:
            inlet = open_inlet(self._stream.found, one_by_one=True)
            pull, until = puller(inlet, 1024), pylsl.local_clock() + _WATCH_S
            while pylsl.local_clock() < until:
                _, timestamps = pull(0.05)
                if len(timestamps):
                    arrivals += [pylsl.local_clock()] * len(timestamps)
                    self._tried_until = timestamps.item(-1)
        except RuntimeError:  # pylsl's TimeoutError and LostError
            return
        lags_s = np.array(arrivals) - np.arange(len(arrivals)) / rate_hz
        if len(lags_s) > rate_hz * _WATCH_S / 2 and np.median(lags_s) - lags_s.min() < usual_wait_s / 2:
            self._quicker = inlet
        else:
            inlet.close_stream()
