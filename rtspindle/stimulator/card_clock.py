"""When each audio frame leaves the sound card, smoothed over the driver's rough readings."""

import collections
import math

# Long enough for a hundred readings, and short enough that a card 100 ppm off drifts by only 0.1 ms.
_MEMORY_S = 1.0
# A busy computer only ever makes a reading late, so the early ones are right. The earliest may be a glitch.
_TRUSTED_SHARE = 0.05
_STEP_S = 0.001
_READINGS_TO_AGREE = 6


class CardClock:
    """Pure: the caller reads the clock. Frames are counted from the opening of the card."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._readings: collections.deque[tuple[float, float]] = collections.deque()  # when, and of frame 0
        self._zero_at = math.nan

    def read(self, frame: int, leaves_at: float, *, ran_dry: bool = False) -> None:
        """A card that `ran_dry` has played silence that we did not count, so all earlier readings are off."""
        readings = self._readings
        if ran_dry:
            readings.clear()
        readings.append((leaves_at, leaves_at - frame / self._rate_hz))
        while readings[0][0] < leaves_at - _MEMORY_S and len(readings) > _READINGS_TO_AGREE:
            readings.popleft()
        zeros = [zero_at for _, zero_at in readings]
        newest, ordered = zeros[-_READINGS_TO_AGREE:], sorted(zeros)
        if min(newest) > ordered[3 * len(ordered) // 4] + _STEP_S:  # it ran dry, and the driver did not say
            ordered = sorted(newest)
            while len(readings) > len(newest):
                readings.popleft()
        self._zero_at = ordered[int(_TRUSTED_SHARE * len(ordered))]

    @property
    def is_settled(self) -> bool:
        return len(self._readings) >= _READINGS_TO_AGREE

    def time_of(self, frame: int) -> float:
        return self._zero_at + frame / self._rate_hz
