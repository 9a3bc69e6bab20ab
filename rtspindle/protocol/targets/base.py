from typing import NamedTuple, Self

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.detection.phase.aim import Aim, Crossing
from rtspindle.events import Event


class Moment(NamedTuple):
    time_s: float  # when to decide
    is_on_a_sample: bool = False  # or else the decision waits for the next sample
    due_s: float | None = None  # when the sound should start, where that is not at once
    crossing: Crossing | None = None
    reason: str | None = None  # why it is withheld, whatever the gates say

    @classmethod
    def of(cls, crossing: Crossing) -> Self:
        return cls(crossing.time, True, crossing.due_s, crossing)


def phase_in_words(phase_deg: float) -> str:
    names: dict[float, str] = {
        0: "the positive peak",
        90: "the falling crossing",
        180: "the trough",
        270: "the rising crossing",
    }
    return names.get(phase_deg % 360, f"{phase_deg:g}°")


class Target:
    """One moment waits at a time. A new one takes its place."""

    follows_signal = True  # a gap or a bad signal cancels the moment that waits

    def __init__(self, settings: ProtocolSettings) -> None:
        self.settings = settings

    def describe(self) -> str:
        """To complete "It gives a sound ..."."""
        raise NotImplementedError

    def aim(self) -> Aim | None:
        """What it needs the detector to forecast, if anything."""
        return None

    def pass_time(self, time_s: float, counts: bool) -> None:
        """At each crossing. It `counts` where the sleeper could be stimulated."""

    def note_click(self, time_s: float, due_s: float) -> None:
        """After each decision on a moment that is due ahead, whether or not it was withheld."""

    def cancels(self, event: Event) -> str | None:
        """Why this event on the trigger channel voids the moment that waits, if it does."""
        return None

    def propose(self, event: Event) -> Moment | None:
        """Given each event on the trigger channel."""
        return None

    def propose_after(self, time_s: float) -> Moment | None:
        """Asked at the start, after a gap and after each decision."""
        return None
