"""The clicks that follow a train's first: at fixed intervals, or on the next waves."""

from dataclasses import dataclass

from rtspindle.config.phase import FOLLOWING_WAVE_S, TrainSettings
from rtspindle.detection.phase.aim import Crossing
from rtspindle.protocol.targets.base import Moment


@dataclass
class Train:
    settings: TrainSettings
    lead_s: float
    number: int
    is_sham: bool
    clicks: int = 0
    last_due_s: float = 0.0
    ended_by: str | None = None  # the reason for which its next click will be withheld

    def after(self, due_s: float) -> Moment | None:
        """Counts a click. Returns the next one, or the moment at which to give up waiting for its wave."""
        self.clicks, self.last_due_s = self.clicks + 1, due_s
        if self.clicks == self.settings.clicks:
            return None
        if self.settings.interval_s is None:
            return Moment(due_s + FOLLOWING_WAVE_S[1] - self.lead_s, reason="no_wave")
        next_s = due_s + self.settings.interval_s
        return Moment(next_s - self.lead_s, due_s=next_s)

    def follow(self, crossing: Crossing) -> Moment | None:
        assert crossing.due_s is not None
        is_next = self.settings.interval_s is None and crossing.due_s >= self.last_due_s + FOLLOWING_WAVE_S[0]
        is_sure = crossing.probability is None or crossing.probability >= (self.settings.certainty or 0.0)
        return Moment.of(crossing) if is_next and is_sure else None
