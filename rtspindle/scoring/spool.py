"""A long signal that is held in memory for a night, and in a temporary file for anything longer."""

import tempfile
import weakref

import numpy as np

_MOST_BYTES_IN_MEMORY = 36_000_000  # 12 h at 200 Hz
_SAMPLE_BYTES = 4
_MISSING = np.full(2**16, np.nan, np.float32)


class Spool:
    """Float32 samples, NaN until they are written. Reading a slice gives a copy."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115 (closed with us)
        weakref.finalize(self, self._file.close)
        if length * _SAMPLE_BYTES > _MOST_BYTES_IN_MEMORY:
            self._file.rollover()
        for first in range(0, length, len(_MISSING)):
            self.write(first, _MISSING)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, part: slice) -> np.ndarray:
        first, end, _ = part.indices(self._length)
        samples = np.empty(max(end - first, 0), np.float32)
        self._file.seek(first * _SAMPLE_BYTES)
        self._file.readinto(samples.data)
        return samples

    def write(self, first: int, samples: np.ndarray) -> None:
        """What would lie past the end is left out."""
        self._file.seek(first * _SAMPLE_BYTES)
        self._file.write(samples[: max(self._length - first, 0)].astype(np.float32).tobytes())
