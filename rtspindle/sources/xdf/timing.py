"""From an XDF stream's timestamps to its true rate, its losses and gaps, and the times of its samples."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtspindle.sources.stamps.habits import SECONDS, is_bunched, stamp_unit
from rtspindle.sources.stamps.skews import CATCH_UP_S, LONGEST_LOSS_S
from rtspindle.sources.stamps.skips import SkipFinder, close_up, is_loss

RATE_TOLERANCE = 0.01
_PERIODS = (0.1, 10.0)
_LONGEST_WINDOW = 100_000
_WINDOWS_AT_ONCE = 6
_MOST_PASSES = 3  # with the plain losses closed up, the fainter ones show
_LEAST_MISFIT_S = 0.02
_RESET_S = 1.0  # a clock that steps by more than this was reset
_RESET_REACH_S = 60.0
_LONGEST_GAP_S = 86_400.0
_LATEST_S = 1e12


class XdfGap(NamedTuple):
    sample: int  # the first one after it
    duration_s: float | None  # None where the file does not tell


class Timing(NamedTuple):
    rate_hz: float  # by the timestamps, or the nominal one if there are too few
    gaps: list[XdfGap]
    loss_samples: NDArray[np.int64]  # the first one after each loss
    loss_lengths: NDArray[np.int64]


class _Offset(NamedTuple):
    sample: int  # it stands in the file after so many
    time_s: float  # on the stream's clock
    offset_s: float


class StreamTiming:
    """Takes a stream's timestamps and clock offsets in order, and keeps little but what is irregular."""

    def __init__(self, nominal_hz: float) -> None:
        self.samples = 0
        self.unit = SECONDS
        self._is_exact = True
        self._nominal_hz = nominal_hz
        self._window = int(min(CATCH_UP_S * nominal_hz, _LONGEST_WINDOW)) + 2
        self._finder = SkipFinder(nominal_hz, _PERIODS)
        self._recent_s = np.empty(0)  # with every step that has been found closed up
        self._judged = 0  # samples before this one need no more looking at
        self._first_s = self._closed_s = 0.0
        self._steps: list[NDArray[np.float64]] = [np.empty((3, 0))]  # sample, samples missing, and size
        self._anchors: list[tuple[int, float]] = []  # samples, and their closed-up times without jitter
        self._offsets: list[_Offset] = []

    def add_stamps(self, stamps: NDArray[np.float64]) -> None:
        if not self.samples:
            self.unit = stamp_unit(stamps, self._nominal_hz) or SECONDS
        stamps_s = stamps / self.unit.per_s
        for wild in np.flatnonzero(np.abs(stamps_s) > _LATEST_S):
            before_s = stamps_s[wild - 1] if wild else self._recent_s[-1:].sum() + self._closed_s
            stamps_s[wild] = before_s + 1 / self._nominal_hz
        if not self.samples:
            self._first_s = stamps_s[0]
        self.samples += len(stamps_s)
        self._recent_s = np.concatenate([self._recent_s, stamps_s - self._closed_s])
        while self.samples - self._judged >= (_WINDOWS_AT_ONCE + 1) * self._window:
            self._judge(self._judged + _WINDOWS_AT_ONCE * self._window)

    def add_offset(self, sample: int, time_s: float, offset_s: float) -> None:
        if abs(time_s) < _LATEST_S and abs(offset_s) < _LATEST_S:
            self._offsets.append(_Offset(sample, time_s, offset_s))

    def finish(self) -> Timing:
        self._judge(self.samples)
        samples, missing, sizes_s = self._all_steps()
        short = (missing > 0) & is_loss(missing, self._nominal_hz)
        loss_samples, found = samples[short].astype(np.int64), missing[short].astype(np.int64)
        lengths = found if self._is_exact else self._fitted(loss_samples, found)
        running_s = self._recent_s[-1] - self._first_s - (lengths - found).sum() / self._nominal_hz
        is_measured = self.samples >= self._window and running_s > 0
        return Timing(
            float((self.samples - 1) / running_s) if is_measured else self._nominal_hz,
            self._gaps(samples[~short].astype(np.int64), sizes_s[~short]),
            loss_samples,
            lengths,
        )

    def _fitted(self, samples: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.int64]:
        """Jitter hides or misstates some losses. Those nearby make up for it, so that no error adds up."""
        rate_hz, (known, closed_s) = self._nominal_hz, np.array(self._anchors).T
        unexplained = (closed_s - closed_s[0]) * rate_hz - (known - known[0])
        if abs(unexplained[-1]) > lengths.sum() / 2:  # That is the amplifier's drift.
            return lengths
        fitted, made_up = lengths.tolist(), 0
        until_next = (samples + np.append(samples[1:], samples[-1:])) / 2
        for k, wanted in enumerate(np.interp(until_next, known, unexplained).tolist()):
            if abs(wanted - made_up) > _LEAST_MISFIT_S * rate_hz:
                length = min(max(round(fitted[k] + wanted - made_up), 1), int(LONGEST_LOSS_S * rate_hz))
                made_up, fitted[k] = made_up + length - fitted[k], length
        return np.array(fitted, np.int64)

    def anchors(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Samples, and when they were taken by the recorder's clock. Between two, time runs evenly."""
        step_samples, _, sizes_s = self._all_steps()
        known, closed_s = np.array(self._anchors).T
        samples = np.unique(np.r_[0, known, step_samples - 1, step_samples, self.samples - 1]).astype(
            np.int64
        )
        period_s = (
            (closed_s[-1] - closed_s[0]) / (known[-1] - known[0]) if known[1:].size else 1 / self._nominal_hz
        )
        times_s = np.interp(samples, known, closed_s - known * period_s) + samples * period_s
        times_s += np.r_[0.0, sizes_s.cumsum()][step_samples.searchsorted(samples, "right")]
        return samples, times_s + self._offsets_at(samples, times_s)

    def _all_steps(self) -> NDArray[np.float64]:
        steps = np.concatenate(self._steps, axis=1)
        return steps[:, steps[0].argsort()]

    def _judge(self, until: int) -> None:
        base = self.samples - len(self._recent_s)
        first, end = self._judged - base, until - base
        stamps_s, period_s = self._recent_s[: end + self._window], 1 / self._nominal_hz
        set_back, sizes_s = self._clock_set_back(stamps_s)
        self._keep_steps(base, set_back, np.zeros(len(set_back)), sizes_s)
        for _ in range(_MOST_PASSES if len(stamps_s) > 1 else 0):
            skips, pace = self._finder.find(stamps_s, first, end)
            self._keep_steps(base, *skips)
            period_s, self._is_exact = pace.period_s, self._is_exact and pace.is_exact
            if pace.is_exact or not len(skips.samples):
                break
        for start in range(first, end, self._window):
            piece_s = stamps_s[start : min(start + self._window, end)]
            skews_s = piece_s - period_s * (np.arange(len(piece_s)) - len(piece_s) // 2)
            level_s = np.median(skews_s[~is_bunched(piece_s, self._nominal_hz)])
            self._anchors.append((base + start + len(piece_s) // 2, float(level_s)))
        self._judged, self._recent_s = until, self._recent_s[max(end - self._window, 0) :]

    def _clock_set_back(self, stamps_s: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The samples before which it was, and by how much. A few wild timestamps do not count."""
        jumps_s = np.diff(stamps_s) - 1 / self._nominal_hz
        samples = np.flatnonzero(jumps_s < -_RESET_S) + 1
        around = np.arange(-5, 5) * (self._window // 20 + 1) + self._window // 40
        probes = (samples[:, None] + around).clip(0, len(stamps_s) - 1)
        before_s, after_s = np.median(
            (stamps_s[probes] - probes / self._nominal_hz).reshape(-1, 2, 5), axis=2
        ).T
        sizes_s = jumps_s[samples - 1]
        lasts = np.abs(after_s - before_s - sizes_s) < -sizes_s / 2
        return samples[lasts], sizes_s[lasts]

    def _keep_steps(self, base: int, samples: NDArray, missing: NDArray, sizes_s: NDArray) -> None:
        close_up(self._recent_s, samples, sizes_s)
        self._closed_s += sizes_s.sum()
        self._steps.append(np.array([base + samples, missing, sizes_s], dtype=np.float64))

    def _clocks(self) -> list[NDArray[np.float64]]:
        """The offsets, as rows, for each clock that the stream had: a restart brings a new one."""
        offsets = np.array(self._offsets, dtype=np.float64).reshape(-1, 3)
        return np.split(offsets, np.flatnonzero(np.abs(np.diff(offsets[:, 2])) > _RESET_S) + 1)

    def _gaps(self, samples: NDArray[np.int64], lengths_s: NDArray[np.float64]) -> list[XdfGap]:
        """After a restart, the new clock's offset to the recorder's tells the truth."""
        for old, new in pairwise(self._clocks()):
            corrected_s = lengths_s + new[0, 2] - old[-1, 2]
            near = np.abs(samples - new[0, 0]) < _RESET_REACH_S * self._nominal_hz
            if len(fitting := np.flatnonzero(near & (corrected_s > -_RESET_S))):
                best = fitting[corrected_s[fitting].argmin()]
                lengths_s[best] = max(corrected_s[best], 0.0)
        return [
            XdfGap(sample, length_s if 0 <= length_s <= _LONGEST_GAP_S else None)
            for sample, length_s in zip(samples.tolist(), lengths_s.tolist(), strict=True)
        ]

    def _offsets_at(self, samples: NDArray[np.int64], times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """By the clock that is nearest, in time and in the file."""
        offsets_s, nearest_s = np.zeros(len(samples)), np.full(len(samples), np.inf)
        for clock in self._clocks() if self._offsets else ():
            places, known_s, measured_s = clock[clock[:, 1].argsort()].T
            away_s = np.abs(times_s - times_s.clip(known_s[0], known_s[-1]))
            away_s += np.abs(samples - samples.clip(places.min(), places.max())) / self._nominal_hz
            offsets_s = np.where(away_s < nearest_s, np.interp(times_s, known_s, measured_s), offsets_s)
            nearest_s = np.minimum(away_s, nearest_s)
        return offsets_s
