import math

from rtspindle.detection.phase.aim import Crossing
from rtspindle.protocol.pace import logit
from rtspindle.protocol.targets.base import phase_in_words
from rtspindle.protocol.targets.slow_wave import SlowWave

# The logit of a spindle's chance that gives a typical sleeper three a minute, and how it falls with the rate.
_TYPICAL, _PER_LOG_RATE, _LOWEST = -2.3, -0.25, -6.0


class ExpectedSpindle(SlowWave):
    """Of the slow waves that are sure enough, those that a spindle is likeliest to follow."""

    def thresholds(self, per_min: float) -> tuple[float, float]:
        return _TYPICAL + _PER_LOG_RATE * math.log(per_min / 3), _LOWEST

    def score(self, crossing: Crossing) -> float:
        return logit(crossing.spindle_probability)

    def describe(self) -> str:
        return (
            f"at {phase_in_words(self.phase.phase_deg)} of the slow waves that a spindle is likeliest to "
            f"follow, about {self.per_min:g} a minute"
        )
