"""The detector and the protocol as one pure engine, shared by live runs and replays."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtspindle.config import Settings
from rtspindle.config.cautions import why_never
from rtspindle.detection.detector import Detector
from rtspindle.detection.weights import Weights
from rtspindle.events import CONTROL, OPERATOR_ACTIONS, SLEEP_STATE, STAGE, Event, is_refusal
from rtspindle.protocol.engine import Protocol
from rtspindle.protocol.gates import INSTANT_S
from rtspindle.protocol.ledger import Ledger
from rtspindle.protocol.sieve import Sieve
from rtspindle.protocol.status import ProtocolStatus

_LINK_ACTIONS = (f"{link}_{change}" for link in ("stimulator", "disk", "rule") for change in ("lost", "back"))
_ACTIONS = (*OPERATOR_ACTIONS, *_LINK_ACTIONS)


class Pipeline:
    """Does no I/O and reads no clock, so the same calls always give the same events."""

    def __init__(
        self,
        rate_hz: float,
        channels: Sequence[str],
        settings: Settings,
        *,
        live: bool,
        start_s: float = 0.0,
        ledger: Ledger | None = None,
        weights: Weights | None = None,
    ) -> None:
        """The protocol spells its channels as `channels` does. `start_s` and `ledger` resume a session."""
        self.channels = tuple(channels)
        self.settings = settings
        self.protocol: Protocol | None = None
        if chosen := settings.protocol:
            channel = chosen.channel or self.channels[0]
            self.protocol = Protocol(
                chosen, channel, chosen.backup_channel, live=live, ledger=ledger, start_s=start_s
            )
        self._weights = weights
        self._started_at: datetime | None = None
        self._follows_another = False
        self._start_detector(rate_hz, start_s)

    @property
    def time_s(self) -> float:
        """The time of the newest sample, or of the first before it has come."""
        return max(self.detector.time_s, self._first_s)

    @property
    def next_s(self) -> float:
        """The time that the next sample will have."""
        return max(self.detector.time_s + 1 / self.rate_hz, self._first_s)

    @property
    def trigger_channel(self) -> str:
        return self.channels[0] if self.protocol is None else self.protocol.channel

    def set_start_time(self, started_at: datetime) -> None:
        """Tells the clock time of the first sample, for protocols that start or stop by the clock."""
        self._started_at = started_at
        if self.protocol is not None:
            self.protocol.set_start_time(started_at)

    def process(self, chunk_uv: ArrayLike, stale_before_s: float | None = None) -> list[Event]:
        """Decisions timed before `stale_before_s` are withheld as late."""
        events = self.detector.process(chunk_uv)
        if self._sieves:
            events = self._with_verdicts(events, np.reshape(chunk_uv, (-1, len(self.channels))))
        protocol = self.protocol
        if protocol is None or not (events or protocol.next_due_s < math.inf):
            return events
        now_s = self.detector.time_s
        if not events and now_s + INSTANT_S < protocol.next_due_s:
            return events
        return protocol.process(events, now_s, stale_before_s)

    def gap(self, duration_s: float, rate_hz: float | None = None) -> list[Event]:
        """Samples are missing, and those that follow may come at another rate."""
        events = self.detector.gap(duration_s)
        if self.protocol is not None:
            events = self.protocol.process(self._with_verdicts(events, None))
        if rate_hz is not None and rate_hz != self.rate_hz:
            self._start_detector(rate_hz, self.next_s)
        if self._follows_another:
            self._follows_another = False
            # The new detector starts from nothing, and reports only changes.
            time_s = events[0].time
            events += [
                Event(kind, time_s, name, state="other")
                for name in self.channels
                for kind in (SLEEP_STATE, STAGE)
            ]
        return events

    def control(
        self,
        action: str,
        *,
        level_db: float | None = None,
        text: str | None = None,
        duration_s: float | None = None,
    ) -> list[Event]:
        """Every action is answered with a `control` event, which has a `reason` if it was not done."""
        if level_db is not None and (action != "level" or not math.isfinite(level_db)):
            level_db = None
        event = Event(CONTROL, self.time_s, state=action, level_db=level_db, text=text)
        event.duration_s = duration_s if action == "stage" else None
        if action not in _ACTIONS:
            event.state, event.reason = "unknown", "unknown_action"
        elif self.protocol is not None:
            following = self.protocol.control(event)
            if action == "invert" and not is_refusal(event):
                self.detector.turn_over(self.channels.index(self.trigger_channel))
            return [event, *following]
        elif action != "note":
            event.level_db, event.reason = None, "no_protocol"
        return [event]

    def status(self) -> ProtocolStatus:
        if self.protocol is None:
            return ProtocolStatus(False, "Detecting only: the settings have no protocol.")
        status, never = self.protocol.status(self.time_s), why_never(self.settings)
        status.is_turned = self.is_turned(self.trigger_channel)
        if never and status.state == "armed":
            status.armed, status.reason = False, f"Armed, but to no effect: {never}."
        return status

    def is_turned(self, channel: str) -> bool:
        """Whether it is taken to be wired upside down: by the settings, or since by the operator."""
        return self.settings.input.invert != (
            self.protocol is not None and channel in self.protocol.ledger.turned
        )

    def _with_verdicts(self, events: list[Event], samples_uv: NDArray | None) -> list[Event]:
        verdicts: list[Event] = []
        for sieve in self._sieves:
            own_uv = None if samples_uv is None else samples_uv[:, self.channels.index(sieve.channel)]
            verdicts += sieve.process(events, own_uv, self.time_s)
        return sorted(events + verdicts, key=attrgetter("time")) if verdicts else events

    def _start_detector(self, rate_hz: float, start_s: float) -> None:
        self.detector = Detector(
            rate_hz, self.channels, self.settings.detector, start_s=start_s, _weights=self._weights
        )
        self.rate_hz, self._first_s = self.detector.sample_rate, start_s
        self._follows_another = start_s > 0
        self._sieves: list[Sieve] = []
        if self.protocol is not None:
            chosen = self.protocol.settings
            if chosen.spindles is not None:
                self._sieves = [
                    Sieve(chosen.spindles, name, self.rate_hz, at_offset=chosen.target == "offset")
                    for name in self.protocol.channels
                ]
            if self.protocol.aim is not None:
                aimed = {self.channels.index(name): self.is_turned(name) for name in self.protocol.channels}
                self.detector.aim(self.protocol.aim, aimed, self._weights)
            self.protocol.restart(start_s, self.rate_hz)
            self.protocol.set_start_time(self._started_at)


Step = tuple[list[Event], float]  # what happened, and the time reached


def run_blocks(pipeline: Pipeline, blocks: Iterable[tuple[float, float, NDArray]]) -> Iterator[Step]:
    """The one way from a recording to the engine. A block is a start, a gap before it, and samples."""
    for start_s, gap_s, samples_uv in blocks:
        # Measured from the block's own start, so that many gaps add up no rounding.
        events = pipeline.gap(max(start_s - pipeline.next_s, 0.0)) if gap_s else []
        yield events + pipeline.process(samples_uv), pipeline.next_s
