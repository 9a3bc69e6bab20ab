from typing import NamedTuple

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.events import Event


class Moment(NamedTuple):
    time_s: float  # when to decide
    is_on_a_sample: bool = False  # or else the decision waits for the next sample


class Target:
    """One moment waits at a time. A new one takes its place."""

    follows_signal = True  # a gap or a bad signal cancels the moment that waits

    def __init__(self, settings: ProtocolSettings) -> None:
        self.settings = settings

    def describe(self) -> str:
        """To complete "It gives a sound ..."."""
        raise NotImplementedError

    def cancels(self, event: Event) -> str | None:
        """Why this event on the trigger channel voids the moment that waits, if it does."""
        return None

    def propose(self, event: Event) -> Moment | None:
        """Given each event on the trigger channel."""
        return None

    def propose_after(self, time_s: float) -> Moment | None:
        """Asked at the start, after a gap and after each decision."""
        return None
