"""Watches a live stream's timestamps for missing samples, with as little waiting as they allow. Pure."""

import math

import numpy as np

from rtspindle.sources.stamps.skews import CATCH_UP_S
from rtspindle.sources.stamps.skips import Pace, SkipFinder, close_up

_REVIEW_EVERY_S = 1.0
_OPEN_FOR_S = 5.0  # an older skip has had its chance
_PERIODS = (0.96, 10.0)  # with a shorter one, a backlog or a sped-up stream is being stamped as it is sent
_ARRIVAL_SLACK_S = 0.02
_HURRYING = 0.05
_LONGEST_JUMP_S = 86_400.0


class MissingWatch:
    def __init__(self, rate_hz: float) -> None:
        self.count = 0  # of the samples that have come
        self.pace = Pace(math.nan, 1 / rate_hz, 0.5 / rate_hz, is_exact=True)
        self._rate_hz = rate_hz
        self._finder = SkipFinder(rate_hz, _PERIODS)
        # The last few seconds, with every skip closed up.
        self._stamps_s, self._arrivals_s = np.empty(0), np.empty(0)
        self._closed_s = self._filled_s = 0.0
        self._unreviewed: list[tuple[np.ndarray, float]] = []
        self._reviewed_count = 0

    @property
    def is_due(self) -> bool:
        return self.count - self._reviewed_count >= _REVIEW_EVERY_S * self._rate_hz

    def add(self, stamps_s: np.ndarray, now: float) -> None:
        if not self.count:
            self.pace = self.pace._replace(newest_s=stamps_s.item(0) - self.pace.period_s)
        self._unreviewed.append((stamps_s, now))
        self.count += len(stamps_s)

    def suspects(self, newest_s: float) -> float:
        """How much the newest timestamp says is missing, or 0 where that is within its jitter."""
        pace = self.pace
        rise_s = (
            newest_s - self._closed_s - pace.newest_s - (self.count - self._reviewed_count) * pace.period_s
        )
        return rise_s if rise_s > pace.margin_s else 0.0

    def review(self, *, exact_only: bool = False) -> list[tuple[int, int]]:
        """For each new skip, the number of the sample after it, and how many are missing."""
        opened = self._take_in()
        stamps_s = self._stamps_s
        if len(stamps_s) < 2:
            return []
        skips, self.pace = self._finder.find(stamps_s, opened, len(stamps_s), exact_only=exact_only)
        close_up(stamps_s, skips.samples, skips.sizes_s)
        self._closed_s += float(skips.sizes_s.sum())
        found = []
        for sample, claimed in zip(skips.samples.tolist(), skips.missing.tolist(), strict=True):
            if missing := self._confirmed(sample, claimed):
                self._arrivals_s[sample:] -= missing / self._rate_hz
                self._filled_s += missing / self._rate_hz
                found.append((self.count - len(stamps_s) + sample, missing))
        return found

    def _take_in(self) -> int:
        """Returns the first sample before which a skip may still be found."""
        kept = round(CATCH_UP_S * self._rate_hz)
        stamps_s, arrivals_s = self._stamps_s[-kept:], self._arrivals_s[-kept:]
        opened = len(stamps_s) - round(_OPEN_FOR_S * self._rate_hz)
        if self._unreviewed:
            pieces, times = zip(*self._unreviewed, strict=True)
            stamps_s = np.append(stamps_s, np.concatenate(pieces) - self._closed_s)
            arrivals_s = np.append(arrivals_s, np.repeat(times, [*map(len, pieces)]) - self._filled_s)
            for wild in np.flatnonzero(~(np.abs(stamps_s) < 1e12)):
                stamps_s[wild] = stamps_s[wild - 1] + 1 / self._rate_hz if wild else 0.0
        self._stamps_s, self._arrivals_s = stamps_s, arrivals_s
        self._unreviewed, self._reviewed_count = [], self.count
        return opened

    def _confirmed(self, sample: int, claimed: int) -> int:
        """No more can be missing than the time that has really passed, as when their clock is set forward."""
        lags_s, second = (
            self._arrivals_s - np.arange(len(self._arrivals_s)) / self._rate_hz,
            round(self._rate_hz),
        )
        earlier_s, before_s = lags_s[: max(sample - second, 1)].min(), lags_s[:sample].min()
        if earlier_s - before_s > _HURRYING * min(sample / self._rate_hz, 1):
            # A backlog, or a sped-up stream: our own clock can confirm nothing.
            return claimed if claimed < _LONGEST_JUMP_S * self._rate_hz else 0
        waited_s = float(lags_s[(sample + len(lags_s)) // 2 :].min() - before_s)
        if claimed / self._rate_hz <= waited_s + _ARRIVAL_SLACK_S:
            return claimed
        packet = self._finder.packet
        return round(waited_s * self._rate_hz / packet) * packet if waited_s > _ARRIVAL_SLACK_S else 0
