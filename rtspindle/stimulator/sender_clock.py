"""The detector's clock, judged from heartbeats alone: the two machines' clocks need not agree."""

import collections
import math

import numpy as np

HEARTBEAT_TIMEOUT_S = 3.0
_DRIFT = 200e-6  # two poor crystals, erring in opposite directions
_JUMP_S = 0.25
_SETTLE_S = 0.5
_SUSPENDED_S = 5.0
_STEADY_FOR_S = 10.0
_FITTED_S = 60.0  # a crystal's rate holds for minutes, but NTP changes a clock's about once a minute
_DRIFTS = np.linspace(-_DRIFT, _DRIFT, 201)
_HELD_UP_S = 0.005  # a heartbeat later than this says nothing of the clocks, however late it is
_SAME_CLOCK_S = 0.002


class _Fit:
    """The offset as a line in time, to a fraction of a millisecond. No heartbeat can lie under that line.

    Each drift gives one highest such line. They are averaged by how closely the heartbeats lie above
    each (the likelihood, for exponential travel times), so that a few heartbeats give no wild slope.
    """

    def __init__(self) -> None:
        self._heard: collections.deque[tuple[float, float]] = collections.deque()  # sent at, and the offset
        self._offset_s = self._drift = self._at = 0.0

    def hear(self, sent_at: float, offset_s: float) -> None:
        heard = self._heard
        if heard and math.floor(heard[-1][0]) == math.floor(sent_at):  # the quickest of each second
            heard[-1] = min(heard[-1], (sent_at, offset_s), key=lambda each: each[1])
        elif not heard or sent_at > heard[-1][0]:
            heard.append((sent_at, offset_s))
        self._at = heard[-1][0]
        while heard[0][0] < self._at - _FITTED_S:
            heard.popleft()
        times, offsets_s = np.array(heard).T
        if 0 <= offsets_s.min() < _SAME_CLOCK_S:  # one computer, where that is all travel time
            self._offset_s = self._drift = 0.0
            return
        levelled_s = offsets_s - np.outer(_DRIFTS, times - self._at)
        lines_s = levelled_s.min(axis=1)
        above_s = np.minimum(levelled_s - lines_s[:, None], _HELD_UP_S).sum(axis=1) + 1e-6
        weights = (above_s.min() / above_s) ** (len(heard) - 1)
        weights /= weights.sum()
        self._offset_s = float(lines_s.min() + weights @ (lines_s - lines_s.min()))
        self._drift = float(weights @ _DRIFTS)

    def offset_s(self, sender_time: float) -> float:
        return self._offset_s + self._drift * (sender_time - self._at)


class SenderClock:
    """A message's age is counted from the heartbeat that travelled fastest, and an instant from the fit."""

    def __init__(self) -> None:
        self.heard_at = -math.inf
        self._offset_s = math.inf
        self._anchor_sent_at = math.inf
        self._settled = False
        self._in_time_at = -math.inf
        self._steady_offset_s = math.inf
        self._steady_since = math.inf
        self._fit = _Fit()

    def hear(self, sent_at: float, now: float) -> None:
        offset_s = now - sent_at
        self._offset_s += _DRIFT * (now - self.heard_at)
        self.heard_at = now
        # A backlog arrives as a burst whose offsets keep falling. Only a later heartbeat that
        # agrees shows that the messages come at the pace at which they are sent.
        if offset_s < self._offset_s - _JUMP_S or self._sender_was_suspended(offset_s, now):
            self._offset_s, self._anchor_sent_at, self._settled = offset_s, sent_at, False
            self._fit = _Fit()
        elif offset_s < self._offset_s + _JUMP_S and sent_at >= self._anchor_sent_at + _SETTLE_S:
            self._settled = True
        self._offset_s = min(self._offset_s, offset_s)
        self._fit.hear(sent_at, offset_s)
        self._in_time_at = max(self._in_time_at, sent_at + self._offset_s)

    def _sender_was_suspended(self, offset_s: float, now: float) -> bool:
        """No link holds every message for seconds and still keeps their pace: the clock has moved."""
        if abs(offset_s - self._steady_offset_s) > _JUMP_S:
            self._steady_offset_s, self._steady_since = offset_s, now
        return offset_s > self._offset_s + _SUSPENDED_S and now - self._steady_since >= _STEADY_FOR_S

    def is_alive(self, now: float) -> bool:
        return self._settled and now - self._in_time_at <= HEARTBEAT_TIMEOUT_S

    def soonest_arrival(self, sent_at: float) -> float:
        """Slow to believe that a link has become slow, so that a message is not taken for fresh."""
        return sent_at + self._offset_s

    def to_local(self, sender_time: float) -> float:
        return sender_time + self._fit.offset_s(sender_time)

    def to_sender(self, local_time: float) -> float:
        return local_time - self._fit.offset_s(local_time - self._offset_s)

    def is_from_the_future(self, sent_at: float, now: float) -> bool:
        return self.soonest_arrival(sent_at) > now + _JUMP_S
