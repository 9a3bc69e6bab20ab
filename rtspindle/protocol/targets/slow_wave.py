"""A phase of the slow wave, on the waves whose forecast is surest."""

import math

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.detection.phase.aim import Aim, Crossing
from rtspindle.events import Event
from rtspindle.protocol.pace import Pace, logit
from rtspindle.protocol.targets.base import Moment, Target, phase_in_words

LEAST_CERTAINTY = 0.5  # where none is set: no rate is kept by guessing
# The logit of the certainty that gives a typical sleeper's N3 eight a minute at 60 ms of lead, and how it
# falls with the log of the rate and with the lead.
_TYPICAL, _PER_LOG_RATE, _PER_LEAD_S = 1.95, -0.75, -7.5


class SlowWave(Target):
    def __init__(self, settings: ProtocolSettings) -> None:
        super().__init__(settings)
        self.phase = settings.phase_settings
        self.least_certainty = LEAST_CERTAINTY if self.phase.certainty is None else self.phase.certainty
        self.per_min = self.phase.rate_for(settings.target)
        self._pace = None if self.per_min is None else Pace(self.per_min, *self.thresholds(self.per_min))
        self._rests_until_s = self._next_due_s = -math.inf

    def thresholds(self, per_min: float) -> tuple[float, float]:
        """The score that gives a typical sleeper this rate, and the lowest worth taking."""
        typical = _TYPICAL + _PER_LOG_RATE * math.log(per_min / 8) + _PER_LEAD_S * (self.phase.lead_s - 0.06)
        return typical, logit(max(self.least_certainty, 0.25))

    def score(self, crossing: Crossing) -> float:
        return logit(crossing.probability or 0.0)

    def aim(self) -> Aim:
        train, least = self.settings.train, self.least_certainty
        if train is not None and train.interval_s is None:
            least = min(least, train.certainty or 0.0)
        return Aim("slow_wave", self.phase.phase_deg, self.phase.lead_s, least)

    def describe(self) -> str:
        often = (
            f"about {self.per_min:g} a minute" if self.per_min else f"where {self.least_certainty:.0%} sure"
        )
        return f"at {phase_in_words(self.phase.phase_deg)} of the slow wave, {often}"

    def pass_time(self, time_s: float, counts: bool) -> None:
        if self._pace is not None:
            self._pace.pass_time(time_s, counts)

    def propose(self, event: Event) -> Moment | None:
        if not isinstance(event, Crossing) or event.due_s is None or event.amplitude_uv is None:
            return None
        if event.time < self._rests_until_s or event.due_s < self._next_due_s:
            return None
        is_sure = event.probability is None or event.probability >= self.least_certainty
        if not is_sure or event.amplitude_uv < self.phase.min_amplitude_uv:
            return None
        return Moment.of(event) if self._pace is None or self._pace.takes(self.score(event)) else None

    def note_click(self, time_s: float, due_s: float) -> None:
        """A wave that comes too soon is no target, so that it does not count towards the rate."""
        self._rests_until_s = time_s + self.settings.min_interval_s
        self._next_due_s = due_s + self.settings.min_interval_s
