"""Targets that follow one of the detector's events, at once or after a delay."""

from rtspindle.events import SPINDLE_OFFSET, SPINDLE_ONSET, SPINDLE_WARNING, Event
from rtspindle.protocol.targets.base import Moment, Target


class Onset(Target):
    kind, words = SPINDLE_ONSET, "each spindle's onset"

    def describe(self) -> str:
        return (
            f"{self.settings.delay_s:g} s after {self.words}" if self.settings.delay_s else f"at {self.words}"
        )

    def cancels(self, event: Event) -> str | None:
        return "new_spindle" if event.kind in (SPINDLE_ONSET, self.kind) else None

    def propose(self, event: Event) -> Moment | None:
        if event.kind != self.kind:
            return None
        from_s = event.time
        if event.start_s is not None and event.duration_s is not None:
            from_s = min(from_s, event.start_s + event.duration_s)  # an end is known only some time after it
        return Moment(max(event.time, from_s + self.settings.delay_s), not self.settings.delay_s)


class Offset(Onset):
    kind, words = SPINDLE_OFFSET, "each spindle's end"


class Prediction(Onset):
    kind, words = SPINDLE_WARNING, "each warning of a spindle"
