"""Takes the best waves at the rate asked for, by a threshold that follows the sleeper."""

import math

# Each choice raises the threshold by the gain, and it sinks as fast as choices at the right rate would raise
# it. The gain starts large, to find this sleeper's level, and ends small, so that rich stretches of sleep get
# more trials than poor ones.
_FIRST_GAIN, _LAST_GAIN, _SETTLING_CHOICES = 0.06, 0.015, 15.0
# That is too slow for a sleeper whose waves are far poorer than most. So each choice that is owed, to keep up
# this share of the rate, eases the threshold until it has been made up.
_LEAST_SHARE, _EASING = 0.8, 0.1
_LONGEST_WAIT_S = 10.0  # between waves. Any longer, and the sleeper was not in the same sleep throughout


def logit(probability: float) -> float:
    bounded = min(max(probability, 1e-6), 1 - 1e-6)
    return math.log(bounded / (1 - bounded))


class Pace:
    def __init__(self, per_min: float, typical: float, lowest: float) -> None:
        """`typical` is the threshold that gives a typical sleeper this rate. It stays above `lowest`."""
        self._per_s, self._lowest = per_min / 60, lowest
        self._threshold = max(typical, lowest)
        self._expected, self._owed, self._time_s, self._counts = 0.0, 0.0, math.inf, False

    @property
    def _gain(self) -> float:
        return max(_FIRST_GAIN / (1 + self._expected / _SETTLING_CHOICES), _LAST_GAIN)

    def pass_time(self, time_s: float, counts: bool) -> None:
        """Only time in which the sleeper could be stimulated `counts`."""
        if counts and self._counts:
            expected = min(time_s - self._time_s, _LONGEST_WAIT_S) * self._per_s
            self._expected += expected
            self._threshold = max(self._threshold - expected * self._gain, self._lowest)
            self._owed = min(self._owed + expected * _LEAST_SHARE, (self._threshold - self._lowest) / _EASING)
        self._time_s, self._counts = time_s, counts

    def takes(self, score: float) -> bool:
        if score < self._threshold - self._owed * _EASING:
            return False
        self._threshold += self._gain * self._counts
        self._owed = max(self._owed - self._counts, 0.0)
        return True
