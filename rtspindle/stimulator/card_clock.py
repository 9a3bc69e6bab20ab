"""When each audio frame leaves the sound card.

The card asks for a block whenever it has room, so its promptest requests tick with its own crystal. The
driver's word on the delay is far rougher (PulseAudio's strays by 10 ms for seconds on end), and is only used,
as a median over minutes, for the constant depth of the buffer.
"""

import collections
import math
import statistics
from typing import NamedTuple

# Long enough for a hundred requests, and short enough that a card 100 ppm off drifts by only 0.1 ms.
_MEMORY_S = 1.0
# A busy computer only ever makes a request late, so the early ones are right. The earliest may be a glitch.
_TRUSTED_SHARE = 0.05
_STEP_S = 0.001
_REQUESTS_TO_AGREE = 6
_REFILL_S = 0.03  # an empty buffer is filled at once, which says nothing of the card's pace
_TOGETHER_S = 0.003  # of requests this close, the promptest stands for all, so tiny blocks cost no more
_DEPTH_EVERY_S, _DEPTHS = 0.1, 1200


class _Request(NamedTuple):
    at: float
    by_pace: float  # when frame 0 was asked for, by this request
    by_driver: float  # when frame 0 left the card, by the driver's word


def _has_stepped(values: list[float]) -> bool:
    return min(values[-_REQUESTS_TO_AGREE:]) > sorted(values)[3 * len(values) // 4] + _STEP_S


class CardClock:
    """Pure: the caller reads the clock. Frames are counted from the opening of the card."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._requests: collections.deque[_Request] = collections.deque()
        self._depths_s: collections.deque[float] = collections.deque(maxlen=_DEPTHS)
        self._refilled_at = self._depth_due = -math.inf
        self._depth_s = self._zero_at = math.nan

    def note(self, now: float, frame: int, frames: int, ahead_s: float, *, ran_dry: bool = False) -> None:
        """The card asks for `frames` from `frame` on, and its driver says that they start in `ahead_s`.

        A card that `ran_dry` has played silence that we did not count, so all earlier requests are off.
        """
        requests = self._requests
        request = _Request(now, now - (frame + frames) / self._rate_hz, now + ahead_s - frame / self._rate_hz)
        if ran_dry or not frame:
            requests.clear()
            self._refilled_at = now + _REFILL_S
        if requests and now < requests[-1].at + _TOGETHER_S:
            requests[-1] = min(requests[-1], request._replace(at=requests[-1].at))
            if self.is_settled:
                return
        elif now >= self._refilled_at:
            requests.append(request)
        if not self.is_settled:
            self._zero_at = request.by_driver
            return
        self._forget(now)
        by_pace = sorted(each.by_pace for each in requests)[int(_TRUSTED_SHARE * len(requests))]
        if now >= self._depth_due:
            self._depth_due = now + _DEPTH_EVERY_S
            prompt = sorted(requests, key=lambda each: each.by_pace)[: len(requests) // 4 + 1]
            self._depths_s.append(statistics.median(each.by_driver - each.by_pace for each in prompt))
            self._depth_s = statistics.median(self._depths_s)
        self._zero_at = by_pace + self._depth_s

    def _forget(self, now: float) -> None:
        requests = self._requests
        _, by_pace, by_driver = map(list, zip(*requests, strict=True))
        ran_dry_unsaid = _has_stepped(by_driver) and _has_stepped(by_pace)
        while len(requests) > _REQUESTS_TO_AGREE and (ran_dry_unsaid or requests[0].at < now - _MEMORY_S):
            requests.popleft()

    @property
    def is_settled(self) -> bool:
        """Until then, `time_of` is only the driver's last word."""
        return len(self._requests) >= _REQUESTS_TO_AGREE

    def time_of(self, frame: int) -> float:
        return self._zero_at + frame / self._rate_hz
