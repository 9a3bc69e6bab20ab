import math

from rtspindle.protocol.draws import uniform
from rtspindle.protocol.targets.base import Moment, Target


class Chance(Target):
    """Random times, as a control: the minimum interval plus an exponential wait."""

    follows_signal = False

    def describe(self) -> str:
        return f"at random, about {self.settings.random_per_min:g} a minute"

    def propose_after(self, time_s: float) -> Moment:
        settings = self.settings
        spare_s = 60 / settings.random_per_min - settings.min_interval_s
        draw = uniform(settings.seed, "random", round(time_s * 1000))
        return Moment(time_s + (settings.min_interval_s - spare_s * math.log1p(-draw)))
