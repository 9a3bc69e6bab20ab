"""When each sample was taken, on this computer's LSL clock, free of the timestamps' jitter.

An amplifier's crystal is steady, so the times lie on a line. Each second of timestamps gives one point, and a
Kalman filter follows the line's level and slope. Pure: the caller reads the clock.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from rtspindle.sources.stamps.habits import is_bunched

_POINT_EVERY_S = 1.0
_LIKELY_DRIFT = 150e-6  # between two cheap crystals
_DRIFT_WANDER = 0.05e-6  # in a second, as a crystal warms or cools
_FIRST_NOISE_S, _LEAST_NOISE_S = 0.002, 20e-6
_NOISE_POINTS = 120
_OUTLIER_SDS = 4.0
_STEP_POINTS = 2  # so many outliers in a row are a step
_BIAS_MEMORY = 0.8
_SETTLING_POINTS = 6  # a second step so soon means that the slope is wrong
# Where the median lies in a second's range of timestamps: at 0.5 for even jitter, and at 0.2 for delays.
_DELAYED_BELOW, _EVEN_ABOVE = 0.33, 0.42
_OFFSET_STEP_S = 0.01  # a smaller change may be the noise of liblsl's measurement
_AHEAD_S = 0.03  # no sample is taken after it arrives, beyond what our two lines may err
_SPED_UP = 1.5
_LATEST_S = 1e12


class _Line:
    """Lag (a clock's time less signal time) against signal time."""

    def __init__(self) -> None:
        self.lag_s = math.nan  # at `_at_s`
        self.drift = 0.0
        self._at_s = 0.0
        self._lag_variance, self._covariance, self._drift_variance = 0.0, 0.0, _LIKELY_DRIFT**2
        self._points: deque[tuple[float, float]] = deque(maxlen=3)
        self._bends_s: deque[float] = deque(maxlen=_NOISE_POINTS)
        self._outliers = self._points_since_step = 0
        self._bias = 0.0

    def at(self, time_s: float) -> float:
        """NaN until there is a point."""
        return time_s + self.lag_s + self.drift * (time_s - self._at_s)

    def forget_level(self) -> None:
        self.lag_s = math.nan
        self._points.clear()

    def add(self, time_s: float, lag_s: float) -> None:
        noise = self._noise_s(time_s, lag_s) ** 2
        self._advance(time_s)
        error_s = lag_s - self.lag_s
        sds = error_s / math.sqrt(abs(self._lag_variance) + noise)
        self._outliers = self._outliers + 1 if abs(sds) > _OUTLIER_SDS else 0
        if 0 < self._outliers < _STEP_POINTS:
            return
        self._bias = _BIAS_MEMORY * self._bias + sds
        self._points_since_step += 1
        if self._outliers or not abs(self._bias) * math.sqrt(1 - _BIAS_MEMORY**2) < _OUTLIER_SDS:
            if not math.isnan(error_s):
                is_unsettled = self._outliers and self._points_since_step <= _SETTLING_POINTS
                doubt = min(abs(error_s) / _POINT_EVERY_S, 1.0) if is_unsettled else _LIKELY_DRIFT / 10
                self._drift_variance += doubt**2
            self.lag_s, self._lag_variance, self._covariance = lag_s, noise, 0.0
            self._outliers, self._points_since_step, self._bias = 0, 0, 0.0
            return
        total = self._lag_variance + noise
        self.lag_s += error_s * self._lag_variance / total
        self.drift += error_s * self._covariance / total
        self._drift_variance = max(self._drift_variance - self._covariance**2 / total, 0.0)
        self._covariance *= noise / total
        self._lag_variance *= noise / total

    def _advance(self, time_s: float) -> None:
        span_s, self._at_s = time_s - self._at_s, time_s
        self.lag_s += self.drift * span_s
        self._lag_variance += span_s * (2 * self._covariance + span_s * self._drift_variance)
        self._covariance += span_s * self._drift_variance
        self._drift_variance += _DRIFT_WANDER**2 * span_s

    def _noise_s(self, time_s: float, lag_s: float) -> float:
        """From how far a point lies off the line between its neighbours, which no slope or level changes."""
        self._points.append((time_s, lag_s))
        if len(self._points) == 3:
            (first_s, first), (middle_s, middle), _ = self._points
            self._bends_s.append(
                abs(first + (lag_s - first) * (middle_s - first_s) / (time_s - first_s) - middle)
            )
        if len(self._bends_s) < 3:
            return _FIRST_NOISE_S
        # For normal noise the median bend is 0.83 SD. Few points may understate it.
        return max(median(self._bends_s) / 0.83 * (1 + 4 / len(self._bends_s)), _LEAST_NOISE_S)


class SampleClock:
    """For one connection. Times named `_s` are signal time, and those named `_at` are on the LSL clock."""

    def __init__(self, rate_hz: float, max_age_s: float) -> None:
        self._rate_hz, self._max_age_s = rate_hz, max_age_s
        self._middle, self._floor, self._arrivals = _Line(), _Line(), _Line()
        self._stamps = self._middle
        self._shapes: deque[float] = deque(maxlen=_NOISE_POINTS)
        self._jitter_s = 0.0
        self._offset_s: float | None = None
        self._waiting: list[tuple[float, np.ndarray]] = []
        self._waiting_count = 0
        self._quickest = (math.inf, 0.0)  # the least lag of an arrival in this second, and its signal time
        self._arrivals_due_at = math.nan

    @property
    def is_sped_up(self) -> bool:
        return 1 + self._arrivals.drift < 1 / _SPED_UP

    def taken_at(self, time_s: float) -> float:
        """By the timestamps where they are credible, and else by arrival. NaN in the first second."""
        stamped_at, arrived_at = self._stamps.at(time_s), self._arrivals.at(time_s)
        if -_AHEAD_S < arrived_at - stamped_at < self._max_age_s or math.isnan(arrived_at):
            return stamped_at
        return arrived_at

    def smoothed(self, time_s: float, stamped_at: float) -> float:
        """A sample's timestamp without its jitter. One that is further off than jitter is left as it is."""
        smooth_at = self._stamps.at(time_s)
        return smooth_at if abs(smooth_at - stamped_at) <= self._jitter_s else stamped_at

    def stamp_by_arrival(self, first_s: float, count: int, received_at: float) -> np.ndarray:
        newest_s = first_s + (count - 1) / self._rate_hz
        newest_at = self._arrivals.at(newest_s)
        return (newest_at if newest_at < received_at else received_at) - np.arange(count)[
            ::-1
        ] / self._rate_hz

    def skip(self) -> None:
        """After a gap, whose length was only estimated."""
        for line in (self._middle, self._floor, self._arrivals):
            line.forget_level()
        self._waiting, self._waiting_count = [], 0
        self._quickest, self._arrivals_due_at = (math.inf, 0.0), math.nan

    def add(self, first_s: float, stamps: np.ndarray, offset_s: float | None, received_at: float) -> None:
        """`offset_s` brings the timestamps to our clock. None says that nothing does."""
        newest_s = first_s + (len(stamps) - 1) / self._rate_hz
        self._add_arrival(newest_s, received_at)
        if offset_s is None or stamps.item(-1) + offset_s > received_at + 1:  # as when a stream is sped up
            return
        if self._offset_s is not None and abs(offset_s - self._offset_s) > _OFFSET_STEP_S:
            for line in (self._middle, self._floor):
                line.lag_s += offset_s - self._offset_s
        self._offset_s = offset_s
        self._waiting.append((first_s - self._waiting_count / self._rate_hz, stamps))
        self._waiting_count += len(stamps)
        if self._waiting_count >= _POINT_EVERY_S * self._rate_hz:
            self._add_stamps(offset_s)

    def _add_arrival(self, newest_s: float, received_at: float) -> None:
        if received_at >= self._arrivals_due_at:
            self._arrivals.add(*self._quickest[::-1])
        if not received_at < self._arrivals_due_at:
            self._quickest, self._arrivals_due_at = (math.inf, 0.0), received_at + _POINT_EVERY_S
        self._quickest = min(self._quickest, (received_at - newest_s, newest_s))

    def _add_stamps(self, offset_s: float) -> None:
        origins_s, pieces = zip(*self._waiting, strict=True)
        self._waiting, self._waiting_count = [], 0
        stamps = np.concatenate(pieces)
        times_s = np.repeat(origins_s, [*map(len, pieces)]) + np.arange(len(stamps)) / self._rate_hz
        # Of samples that share a timestamp, it is the last one's.
        bunched = is_bunched(stamps, self._rate_hz)
        bunched[-1] = bunched[-2]
        telling = (np.abs(stamps) < _LATEST_S) & ~bunched
        telling[-1] |= not telling.any() and abs(stamps[-1]) < _LATEST_S
        times_s, lags_s = times_s[telling], stamps[telling] + offset_s - times_s[telling]
        seconds = min(int(len(stamps) / self._rate_hz / _POINT_EVERY_S), len(lags_s))
        for k in range(seconds):
            part = slice(k * len(lags_s) // seconds, (k + 1) * len(lags_s) // seconds)
            self._add_second(times_s[part], lags_s[part])

    def _add_second(self, times_s: np.ndarray, lags_s: np.ndarray) -> None:
        order = lags_s.argsort()
        low, lower, middle, upper, high = lags_s[order[np.arange(5) * (len(order) - 1) // 4]].tolist()
        self._floor.add(times_s.item(order[0]), low)
        usual = np.abs(lags_s - middle) <= 3 * (upper - lower) + _LEAST_NOISE_S
        self._middle.add(float(times_s[usual].mean()), float(lags_s[usual].mean()))
        self._jitter_s = 2 * (high - low) + 0.001
        # A program that stamps samples as they reach it is only ever late, so its earliest are the truest.
        self._shapes.append((middle - low) / (high - low) if high > low else 0.5)
        shape = median(self._shapes)
        if shape < _DELAYED_BELOW:
            self._stamps = self._floor
        elif shape > _EVEN_ABOVE:
            self._stamps = self._middle
