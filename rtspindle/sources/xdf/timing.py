"""From an XDF stream's timestamps to its true rate and its gaps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SHORTEST_GAP_S = 0.1
RATE_TOLERANCE = 0.01
_CATCH_UP_S = 10.0  # samples that were only late are back on time within this
_LONGEST_WINDOW = 100_000
_RESET_S = 1.0  # a clock that steps by more than this was reset
_RESET_REACH_S = 60.0
_LONGEST_GAP_S = 86_400.0


class XdfGap(NamedTuple):
    sample: int  # the first one after it
    duration_s: float | None  # None where the file does not tell


class _Step(NamedTuple):
    sample: int
    size_s: float


class StreamTiming:
    """Takes a stream's timestamps and clock offsets in order, and keeps only what is irregular."""

    def __init__(self, nominal_hz: float) -> None:
        self.samples = 0
        self._nominal_hz = nominal_hz
        self._window = int(min(_CATCH_UP_S * nominal_hz, _LONGEST_WINDOW)) + 2
        self._recent_s = np.empty(0)
        self._judged = 1  # samples before this one need no more looking at
        self._first_s = 0.0
        self._steps: list[_Step] = []
        self._resets: list[_Step] = []
        self._offset_s: float | None = None

    def add_stamps(self, stamps_s: NDArray[np.float64]) -> None:
        if not self.samples:
            self._first_s = stamps_s[0]
        self.samples += len(stamps_s)
        self._recent_s = np.concatenate([self._recent_s[-2 * self._window :], stamps_s])
        self._find_steps(self.samples - self._window)

    def add_offset(self, sample: int, offset_s: float) -> None:
        """A clock offset that stands in the file after so many samples."""
        if self._offset_s is not None and _RESET_S < abs(offset_s - self._offset_s) < 1e12:
            self._resets.append(_Step(sample, offset_s - self._offset_s))
        self._offset_s = offset_s

    def finish(self) -> tuple[float, list[XdfGap]]:
        """The rate by the timestamps (the nominal one, if there are too few), and the gaps."""
        self._find_steps(self.samples)
        gaps = self._gaps()
        if self.samples < self._window:
            return self._nominal_hz, gaps
        running_s = self._recent_s[-1] - self._first_s - sum(step.size_s for step in self._steps)
        return (float((self.samples - 1) / running_s) if running_s > 0 else self._nominal_hz), gaps

    def _find_steps(self, until: int) -> None:
        """Jitter only ever delays a stamp, so a true step moves the least lag on either side of it."""
        stamps_s, window = self._recent_s, self._window
        base = self.samples - len(stamps_s)
        if until <= self._judged:
            return
        lags_s = stamps_s - np.arange(len(stamps_s)) * self._period_s()
        jumps_s = np.diff(lags_s)
        least_s = max(SHORTEST_GAP_S, 0.5 / self._nominal_hz)
        for k in np.flatnonzero((jumps_s > least_s) | (jumps_s < -_RESET_S)) + 1:
            if not self._judged <= base + k < until:
                continue
            since = max(k - window, self._steps[-1].sample - base if self._steps else 0, 0)
            step_s = lags_s[k : k + window].min() - lags_s[since:k].min()
            if step_s > least_s if jumps_s[k - 1] > 0 else step_s < -_RESET_S:
                self._steps.append(_Step(int(base + k), float(step_s)))
        self._judged = until

    def _period_s(self) -> float:
        stride = self._window // 4 + 1
        spans_s = np.diff(self._recent_s[::stride])
        period_s = float(np.median(spans_s)) / stride if len(spans_s) > 6 else 0.0
        is_off = RATE_TOLERANCE < abs(period_s * self._nominal_hz - 1) < 0.9
        return period_s if is_off else 1 / self._nominal_hz

    def _gaps(self) -> list[XdfGap]:
        """After a restart the stream has a new clock, whose offset to the recorder's tells the truth."""
        samples = np.array([step.sample for step in self._steps])
        lengths_s = np.array([step.size_s for step in self._steps])
        for reset in self._resets:
            corrected_s = lengths_s + reset.size_s
            near = np.abs(samples - reset.sample) < _RESET_REACH_S * self._nominal_hz
            if len(fitting := np.flatnonzero(near & (corrected_s > -_RESET_S))):
                best = fitting[corrected_s[fitting].argmin()]
                lengths_s[best] = max(corrected_s[best], 0.0)
        return [
            XdfGap(sample, length_s if 0 <= length_s <= _LONGEST_GAP_S else None)
            for sample, length_s in zip(samples.tolist(), lengths_s.tolist(), strict=True)
        ]
