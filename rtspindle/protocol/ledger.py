"""What a protocol has done so far: all that must outlive a crash."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from rtspindle.events import CONTROL, SHAM, STIMULUS, WITHHELD, Event

# The largest max_per_min that the settings allow.
_RECENT_TRIALS = 240


@dataclass
class Ledger:
    """Changes only by reading the protocol's own events, so a session's record rebuilds it."""

    armed: bool = False
    paused: bool = False
    stopped: bool = False
    unblinded: bool = False
    level_db: float | None = None
    stimuli: int = 0
    shams: int = 0
    withheld: int = 0
    first_trial_s: float | None = None
    recent_trials_s: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_TRIALS))

    @classmethod
    def from_events(cls, events: Iterable[Event]) -> Self:
        ledger = cls()
        for event in events:
            ledger.enter(event)
        return ledger

    @property
    def trials(self) -> int:
        return self.stimuli + self.shams

    def enter(self, event: Event) -> None:
        if event.kind in (STIMULUS, SHAM):
            self.stimuli += event.kind == STIMULUS
            self.shams += event.kind == SHAM
            self.recent_trials_s.append(event.time)
            if self.first_trial_s is None:
                self.first_trial_s = event.time
        elif event.kind == WITHHELD:
            self.withheld += 1
        elif event.kind == CONTROL:
            self._enter_control(event)

    def _enter_control(self, event: Event) -> None:
        match event.state:
            case "arm":
                self.armed = True
            case "pause" | "resume":
                self.paused = event.state == "pause"
            case "stop":
                self.stopped = True
            case "unblind":
                self.unblinded = True
            case "level":
                self.level_db = event.level_db
