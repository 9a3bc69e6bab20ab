"""The live pipeline. All that reaches it also goes to the recorder, so that the night replays exactly."""

import math
import time
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.events import SESSION, Event
from rtspindle.pipeline import Pipeline
from rtspindle.rules.pipeline import RulePipeline
from rtspindle.session import format as entries
from rtspindle.session.recorder import Recorder
from rtspindle.sources.roles import with_exact_channels

_CLOCK_EVERY_S = 5.0
_MOST_KEPT_CHUNKS = 1000
_DAMAGE_PAUSE = (
    "The record is damaged, and may have lost a pause or a change of level. Check both, and resume."
)


class Driver:
    """After each call that returns events: stamp them, publish them, then give them to `recorder.record`."""

    def __init__(self, recorder: Recorder, block_s: float | None = None) -> None:
        """`block_s` is that of the rule, where one is running."""
        self._block_s = block_s
        self.recorder, self.settings = recorder, recorder.settings
        self.pipeline: Pipeline | None = None
        self.started_at = recorder.past.outline.started_at
        self.notes = [
            *recorder.past.outline.notes,
            *filter(None, [recorder.past.engine_change]),
        ]  # for the operator
        # The trigger channel's chunks since the last gap, on which the monitor measures each trial's phase.
        self.newest_uv: deque[np.ndarray] = deque(maxlen=_MOST_KEPT_CHUNKS)
        self._keeps_newest = self.settings.protocol is not None and self.settings.protocol.aims_at_phase
        self._early_controls: list[entries.Control] = []
        self._clock_due_s = -math.inf
        self._has_samples = self._disk_lost = False

    def start(self, rate_hz: float, channels: Sequence[str], stream_name: str) -> list[Event]:
        """Builds the pipeline, once the first connection has told the rate and the channels."""
        past, settings = self.recorder.past, with_exact_channels(self.settings, channels)
        past.check_channels(channels)
        next_s, state = past.outline.next_s, "resume" if past.outline.channels else "start"
        make = partial(RulePipeline, block_s=self._block_s) if settings.has_rule else Pipeline
        self.pipeline = make(rate_hz, channels, settings, live=True, start_s=next_s, ledger=past.ledger)
        start = entries.Start(next_s, float(rate_hz), tuple(channels), stream_name, entries.engine_name())
        self.notes += self.recorder.start(start)
        early = [entries.Control("unblind")] if past.unblinded_since else []
        if past.outline.is_damaged and settings.protocol is not None:
            early.append(entries.Control("pause", text=_DAMAGE_PAUSE))
        began = Event(SESSION, next_s, state=state, text=past.engine_change)
        return [began, *(event for control in early + self._early_controls for event in self.obey(control))]

    def process(
        self,
        chunk_uv: ArrayLike,
        timestamps: ArrayLike,
        stale_before_s: float | None = None,
        raw: ArrayLike | None = None,
    ) -> list[Event]:
        """Samples x channels, with one timestamp a sample. All that is kept is copied."""
        pipeline, recorder = self.pipeline, self.recorder
        assert pipeline is not None
        # The engine gets the very numbers that are stored, or a replay could not be exact.
        samples = np.array(chunk_uv, dtype=np.float32, order="C")
        if not len(samples):
            return []
        recorder.commit()
        before_s = pipeline.time_s
        events = self._note_clock(pipeline, len(samples)) if before_s >= self._clock_due_s else []
        kept_raw = None if raw is None else np.array(raw)
        has_room = recorder.has_room(samples.nbytes + (0 if kept_raw is None else kept_raw.nbytes))
        if has_room:
            self._end_loss()
        recorder.losing = not has_room
        if (recorder.problem is not None) != self._disk_lost:
            self._disk_lost = not self._disk_lost
            events += self.obey(entries.Control("disk_lost" if self._disk_lost else "disk_back"))
        events += pipeline.process(samples, stale_before_s)
        if self._keeps_newest:
            self.newest_uv.append(samples[:, pipeline.channels.index(pipeline.trigger_channel)].copy())
        if has_room:
            if stale_before_s is not None and stale_before_s > before_s:
                # Bounded to this chunk, since on disk it is joined to the next.
                recorder.add(
                    entries.Late(float(min(stale_before_s, pipeline.time_s + 0.5 / pipeline.rate_hz)))
                )
            recorder.add_samples(samples, np.array(timestamps, dtype=np.float64), kept_raw)
        if not events:
            recorder.commit()
        return events

    def gap(self, duration_s: float, rate_hz: float | None = None) -> list[Event]:
        pipeline = self.pipeline
        assert pipeline is not None
        self._end_loss()
        duration_s, rate_hz, before_hz = float(duration_s), rate_hz and float(rate_hz), pipeline.rate_hz
        events = pipeline.gap(duration_s, rate_hz)
        self.newest_uv.clear()
        self.recorder.add(entries.Gap(pipeline.next_s, duration_s, rate_hz))
        self._clock_due_s = -math.inf
        if pipeline.rate_hz != before_hz:
            self.recorder.new_stream(pipeline.rate_hz, pipeline.channels)
        return events

    def decide(self, until_s: float, proposals: list[entries.Proposal]) -> list[Event]:
        """Takes a rule's protocol further. A replay can skip the steps in which nothing happened."""
        pipeline = self.pipeline
        assert isinstance(pipeline, RulePipeline)
        for proposal in proposals:
            proposal.is_late |= not pipeline.can_take(proposal)
        events = pipeline.decide(until_s, proposals)
        if proposals or events:
            self.recorder.add(entries.Proposals(pipeline.reached_s, proposals))
        return events

    def obey(self, control: entries.Control) -> list[Event]:
        """An action asked for before `start` waits for it."""
        if self.pipeline is None:
            self._early_controls.append(control)
            return []
        self._end_loss()
        if isinstance(self.pipeline, RulePipeline) and self.pipeline.reached_s >= 0:
            self.recorder.add(entries.Proposals(self.pipeline.reached_s))
        self.recorder.add(control)
        return self.pipeline.control(
            control.action, level_db=control.level_db, text=control.text, duration_s=control.duration_s
        )

    def end(self) -> list[Event]:
        self._end_loss()
        return [Event(SESSION, self.pipeline.time_s if self.pipeline else 0.0, state="end")]

    def _end_loss(self) -> None:
        if self.recorder.losing and self.pipeline is not None:
            self.recorder.add(entries.Lost(self.pipeline.next_s))

    def _note_clock(self, pipeline: Pipeline, chunk_samples: int) -> list[Event]:
        unix_s, ended_unix_s = (
            time.time() - chunk_samples / pipeline.rate_hz,
            self.recorder.past.outline.ended_unix_s,
        )
        events = []
        if not self._has_samples:
            self._has_samples = True
            self.started_at = self.started_at or datetime.fromtimestamp(unix_s - pipeline.next_s).astimezone()
            pipeline.set_start_time(self.started_at)
            self.recorder.add(entries.FirstSample(self.started_at))
            if ended_unix_s is not None:
                events = self.gap(max(unix_s - ended_unix_s, 1 / pipeline.rate_hz))
        self.recorder.add(entries.Clock(pipeline.next_s, unix_s))
        self._clock_due_s = pipeline.time_s + _CLOCK_EVERY_S
        return events
