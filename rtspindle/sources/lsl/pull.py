"""pylsl's `pull_chunk(min_samples=1)`, with every argument and buffer made once.

pylsl makes two ctypes array types and several arrays for each pull. After 20 ms of idling that takes longer
than detection does, and the discarded types are cycles that keep the garbage collector busy.

This is the one place that uses pylsl's private parts. If an upgrade moves them, the public call serves.
"""

import ctypes
from collections.abc import Callable

import numpy as np
import pylsl
import pylsl.lib
import pylsl.util

from rtspindle.errors import InputError

_PRIVATE_PARTS = ("obj", "do_pull_chunk", "np_dtype")


class _Puller:
    """For numeric streams. `most_samples` is at least 2."""

    def __init__(self, inlet: pylsl.StreamInlet, most_samples: int) -> None:
        self._inlet = inlet  # owns the handle in the arguments below
        self._pull, dtype = inlet.do_pull_chunk, inlet.np_dtype
        if inlet.channel_format == pylsl.cf_int64:
            # pylsl has no int64 on Windows, but liblsl converts for whoever asks in another type.
            self._pull, dtype = pylsl.lib.fmt2pull_chunk[pylsl.cf_double64], np.float64
        self._channels = inlet.channel_count
        self._samples = np.empty((most_samples, self._channels), dtype)
        self._timestamps = np.empty(most_samples)
        self._timeout_s = ctypes.c_double()
        self._error = ctypes.c_int()
        self._first = self._arguments(0, 1, self._timeout_s)
        self._rest = self._arguments(1, most_samples - 1, ctypes.c_double(0.0))

    def _arguments(self, row: int, count: int, timeout_s: ctypes.c_double) -> tuple[object, ...]:
        return (
            self._inlet.obj,
            ctypes.c_void_p(self._samples[row:].ctypes.data),
            ctypes.c_void_p(self._timestamps[row:].ctypes.data),
            ctypes.c_size_t(count * self._channels),
            ctypes.c_size_t(count),
            timeout_s,
            ctypes.byref(self._error),
        )

    def pull(self, timeout_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Wait for one sample, then give copies of all that have come. Raises LostError as pylsl does."""
        self._timeout_s.value = timeout_s
        values = self._pull(*self._first)
        if values:
            values += self._pull(*self._rest)  # If the stream is lost just now, the next pull says so.
        elif self._error.value:
            pylsl.util.handle_error(self._error)
        count = values // self._channels
        return self._samples[:count].copy(), self._timestamps[:count].copy()


def puller(inlet: pylsl.StreamInlet, most_samples: int) -> Callable[[float], tuple[np.ndarray, np.ndarray]]:
    has_helpers = hasattr(pylsl.util, "handle_error") and hasattr(pylsl.lib, "fmt2pull_chunk")
    if has_helpers and all(hasattr(inlet, name) for name in _PRIVATE_PARTS):
        return _Puller(inlet, most_samples).pull

    def pull(timeout_s: float) -> tuple[np.ndarray, np.ndarray]:
        try:
            samples, timestamps = inlet.pull_chunk(timeout_s, most_samples, min_samples=1)
        except NotImplementedError:
            raise InputError(
                "The stream's samples are int64, which pylsl cannot read on this computer. "
                "Set the amplifier's program to float32 or int32."
            ) from None
        return np.reshape(samples, (-1, inlet.channel_count)), np.array(timestamps)

    return pull
