"""What a protocol has done so far: all that must outlive a crash."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from rtspindle.events import (
    AROUSAL,
    CONTROL,
    POLARITY,
    SHAM,
    STIMULUS,
    TRIAL_KINDS,
    WITHHELD,
    Event,
    is_refusal,
)

# The largest max_per_min that the settings allow.
_RECENT_TRIALS = 240


@dataclass
class Ledger:
    """Changes only by reading events, so a session's record rebuilds it."""

    armed: bool = False
    paused: bool = False
    stopped: bool = False
    unblinded: bool = False
    level_db: float | None = None
    level_changed_s: float = -math.inf
    stated_stage: tuple[str | None, float] = (None, -math.inf)  # and until when
    trials: int = 0  # also those that a damaged record has lost, or cannot tell apart
    stimuli: int = 0
    shams: int = 0
    withheld: int = 0
    trains: int = 0
    polarity: dict[str | None, str | None] = field(default_factory=dict)  # each channel's latest verdict
    turned: set[str | None] = field(default_factory=set)  # the channels that the operator has turned over
    overruled: set[str | None] = field(default_factory=set)  # those whose verdict is not heeded
    first_trial_s: float | None = None
    recent_trials_s: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_TRIALS))
    arousals_s: dict[str | None, tuple[float, float]] = field(default_factory=dict)  # each channel's latest

    @classmethod
    def from_events(cls, events: Iterable[Event]) -> Self:
        ledger = cls()
        for event in events:
            ledger.enter(event)
        return ledger

    def stated_at(self, time_s: float) -> str | None:
        stage, until_s = self.stated_stage
        return stage if time_s < until_s else None

    def end_arousals(self, time_s: float) -> None:
        """A new detector will not report the end of what the last one saw begin."""
        self.arousals_s = {
            name: (start_s, min(end_s, time_s)) for name, (start_s, end_s) in self.arousals_s.items()
        }

    def enter(self, event: Event) -> None:
        if event.kind in TRIAL_KINDS:
            self.trials = max(self.trials + 1, event.trial or 0)
            self.trains = max(self.trains, event.train or 0)
            self.stimuli += event.kind == STIMULUS
            self.shams += event.kind == SHAM
            self.recent_trials_s.append(event.time)
            if self.first_trial_s is None:
                self.first_trial_s = event.time
        elif event.kind == POLARITY:
            self.polarity[event.channel] = event.state
        elif event.kind == WITHHELD:
            self.withheld += 1
        elif event.kind == AROUSAL and event.state == "start":
            self.arousals_s[event.channel] = (event.time, math.inf)
        elif event.kind == AROUSAL and event.channel in self.arousals_s:
            self.arousals_s[event.channel] = (self.arousals_s[event.channel][0], event.time)
        elif event.kind == CONTROL and not is_refusal(event):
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
                self.level_db, self.level_changed_s = event.level_db, event.time
            case "invert":
                self.turned ^= {event.channel}
                self.overruled.discard(event.channel)
            case "overrule":
                self.overruled.add(event.channel)
            case "stage":
                self.stated_stage = (event.text, event.time + (event.duration_s or 0.0))
