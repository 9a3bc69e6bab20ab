"""Samples from a file or the simulator, sent as an LSL amplifier would send them."""

import time
import uuid
from collections.abc import Callable, Sequence

import numpy as np
import pylsl

from rtspindle.sources.lsl.streams import buffer_s

_PUSH_EVERY_S = 0.02
# An inlet drops what it has not yet handed over when its outlet closes.
_LINGER_S = 1.0


class Player:
    """Timestamps follow the signal's own time, so at a higher speed they run ahead of the clock."""

    def __init__(
        self,
        name: str,
        rate_hz: float,
        labels: Sequence[str],
        *,
        speed: float = 1.0,
        stopped: Callable[[], bool],
    ) -> None:
        info = pylsl.StreamInfo(name, "EEG", len(labels), rate_hz, "double64", f"rtspindle-{uuid.uuid4()}")
        info.set_channel_labels(list(labels))
        info.set_channel_units("microvolts")
        self._outlet = pylsl.StreamOutlet(info, max_buffered=buffer_s(info))
        self._rate_hz = rate_hz
        self._speed = speed
        self._stopped = stopped
        self._started = 0.0

    def wait_for_listener(self) -> bool:
        """False where we were told to stop first."""
        while not self._stopped():
            if self._outlet.wait_for_consumers(0.2):
                return True
        return False

    def start(self, already_s: float = 0.0) -> None:
        """Start the clock. The first `already_s` of signal are in the past, and go out at once."""
        self._started = pylsl.local_clock() - already_s / self._speed

    def push(self, samples_uv: np.ndarray, start_s: float, every_s: float = _PUSH_EVERY_S) -> bool:
        """Send each part of a block when it is due. False where we were told to stop first."""
        step = max(1, round(every_s * self._speed * self._rate_hz))
        for first in range(0, len(samples_uv), step):
            part = samples_uv[first : first + step]
            newest_s = start_s + (first + len(part) - 1) / self._rate_hz
            if not self._wait_until(self._started + newest_s / self._speed):
                return False
            self._outlet.push_chunk(part, self._started + newest_s)
        return True

    def close(self) -> None:
        self._wait_until(pylsl.local_clock() + _LINGER_S)
        del self._outlet

    def _wait_until(self, due: float) -> bool:
        while not self._stopped() and (wait_s := due - pylsl.local_clock()) > 0:
            time.sleep(min(wait_s, 0.1))
        return not self._stopped()
