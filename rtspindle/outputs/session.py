"""A live session: the pipeline, and the record of everything that it was told and that it answered."""

import contextlib
import secrets
import shutil
import time
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rtspindle.config import Settings
from rtspindle.config.loading import with_seed
from rtspindle.events import SESSION, SHAM, STIMULUS, Event
from rtspindle.outputs import session_folder
from rtspindle.outputs import session_format as entries
from rtspindle.outputs.events_tsv import EVENTS_NAME
from rtspindle.outputs.session_disk import Disk, Happened, Item
from rtspindle.outputs.session_resume import Past, read_past
from rtspindle.outputs.session_xdf import XdfStream
from rtspindle.pipeline import Pipeline
from rtspindle.sources.session import open_session

MAX_BACKLOG_BYTES = 2**28
_ITEM_OVERHEAD_BYTES = 400
_CLOCK_EVERY_S = 5.0
_NIGHT_H = 10
_DAMAGE_PAUSE = (
    "The record is damaged, and may have lost a pause or a change of level. Check both, and resume."
)


class SessionWriter:
    """Owns the pipeline, so that nothing can reach it unrecorded. Call it from one thread.

    After each call that returns events: stamp them, publish them, then hand them to `record`.
    """

    def __init__(self, folder: str | Path, settings: Settings, *, resume: bool = False) -> None:
        self.folder = Path(folder).absolute()
        self.settings = settings
        self.pipeline: Pipeline | None = None
        self.notes: list[str] = []  # for the operator, once `start` has returned
        self._disk: Disk | None = None
        self._held: list[Item] = []
        self._early_controls: list[entries.Control] = []
        self._numbers = count(entries.JOURNAL_NUMBER + 1)
        self._amplifier: XdfStream | None = None
        self._clock_due_s = -np.inf
        self._has_samples = self._losing = self._disk_lost = False
        self._past = self._open_folder(resume)
        self.settings = entries.with_own_profile(self.settings, self.folder)
        self.started_at = self._past.started_at
        self.earlier = self._past.timeline
        self.notes += self._past.notes
        self.resumed_channels = self._past.channels
        self.first_id = self._past.session_id
        self.id = self.first_id + (f"-{self._past.runs + 1}" if self._past.runs else "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def problem(self) -> str | None:
        """Why the session is not reaching the disk, if it is not."""
        if self._disk is None:
            return None
        stuck = self._losing and not self._lock.closed
        return self._disk.problem or (
            f"The disk of {self.folder} is too slow: samples are being lost." if stuck else None
        )

    @property
    def blinded(self) -> bool:
        protocol = self.settings.protocol
        return protocol is not None and protocol.blinded and not self._past.ledger.unblinded

    def start(self, rate_hz: float, channels: Sequence[str], stream_name: str) -> list[Event]:
        """Builds the pipeline, once the first connection has told the rate and the channels."""
        past = self._past
        past.check_channels(channels)
        self.pipeline = Pipeline(
            rate_hz, channels, self.settings, live=True, start_s=past.next_s, ledger=past.ledger
        )
        self._disk = Disk(entries.recording_path(self.folder, past.runs + 1), self.folder / EVENTS_NAME)
        self._eeg = self._eeg_stream()
        self._held.insert(
            0, entries.Start(past.next_s, float(rate_hz), tuple(channels), stream_name, entries.engine_name())
        )
        self._check_room()
        early = [entries.Control("unblind")] if past.unblinded_since else []
        if past.is_damaged and self.settings.protocol is not None:
            early.append(entries.Control("pause", text=_DAMAGE_PAUSE))
        state = "resume" if past.channels else "start"
        began = Event(SESSION, self.pipeline.time_s, state=state, text=past.engine_change)
        return [began, *(event for control in early + self._early_controls for event in self._obey(control))]

    def record_raw(self, labels: Sequence[str], units: Sequence[str], rate_hz: float) -> None:
        """From now on, also keep the amplifier's own channels, given to `process` as `raw`."""
        self._amplifier = XdfStream(next(self._numbers), entries.RAW_STREAM, "Raw", rate_hz, labels, units)

    def process(
        self,
        chunk_uv: ArrayLike,
        timestamps: ArrayLike,
        stale_before_s: float | None = None,
        raw: ArrayLike | None = None,
    ) -> list[Event]:
        """Samples x channels, with one timestamp a sample. All that is kept is copied."""
        pipeline, disk = self._started()
        # The engine gets the very numbers that are stored, or a replay could not be exact.
        samples = np.array(chunk_uv, dtype=np.float32, order="C")
        if not len(samples):
            return []
        if self._held:
            self._commit()
        before_s = pipeline.time_s
        events = []
        if before_s >= self._clock_due_s:
            events += self._note_clock(len(samples))
        kept_raw = None if raw is None or self._amplifier is None else np.array(raw)
        cost = samples.nbytes + (0 if kept_raw is None else kept_raw.nbytes) + _ITEM_OVERHEAD_BYTES
        full = disk.waiting_bytes + cost * len(disk.queue) > MAX_BACKLOG_BYTES
        if (full or disk.problem is not None) != self._disk_lost:
            self._disk_lost = not self._disk_lost
            events += self.control("disk_lost" if self._disk_lost else "disk_back")
        if self._losing and not full:
            self._end_loss()
        self._losing = full
        events += pipeline.process(samples, stale_before_s)
        if not full:
            if stale_before_s is not None and stale_before_s > before_s:
                # Bounded to this chunk, since on disk it is joined to the next.
                end_s = pipeline.time_s + 0.5 / pipeline.rate_hz
                self._held.append(entries.Late(float(min(stale_before_s, end_s))))
            amplifier = None if kept_raw is None else self._amplifier
            self._held.append(
                (self._eeg, samples, np.array(timestamps, dtype=np.float64), amplifier, kept_raw)
            )
        if not events:
            self._commit()
        return events

    def gap(self, duration_s: float, rate_hz: float | None = None) -> list[Event]:
        pipeline, _ = self._started()
        self._end_loss()
        duration_s, rate_hz = float(duration_s), None if rate_hz is None else float(rate_hz)
        events = pipeline.gap(duration_s, rate_hz)
        self._held.append(entries.Gap(pipeline.next_s, duration_s, rate_hz))
        self._clock_due_s = -np.inf
        if pipeline.rate_hz != self._eeg.rate_hz:
            self._eeg = self._eeg_stream()
        return events

    def control(self, action: str, *, level_db: float | None = None, text: str | None = None) -> list[Event]:
        """An action asked for before `start` waits for it."""
        control = entries.Control(action, level_db, text)
        if self.pipeline is None:
            self._early_controls.append(control)
            return []
        return self._obey(control)

    def record(self, events: Sequence[Event]) -> None:
        """Takes the truth, and hides it itself while the session is blinded."""
        if self._losing:
            events = [event for event in events if event.channel is None or event.trial is not None]
        if events:
            self._held.append(Happened(tuple(events), self.blinded))
        if self._disk is not None:
            self._commit()
            # A resumed run must know of every trial, or it would overrun its caps.
            if any(event.kind in (STIMULUS, SHAM) for event in events):
                self._disk.write_now()

    def close(self) -> None:
        if self._lock.closed:
            return
        try:
            if self._disk is not None:
                self._end_loss()
                self._commit()
                self._disk.close()
                self._reveal_if_asked()
        finally:
            session_folder.unlock(self.folder, self._lock)
        if self._disk is None:
            self._remove_unused_folder()

    def _open_folder(self, resume: bool) -> Past:
        if resume:
            self.settings = open_session(self.folder).with_own_seed(self.settings)
        else:
            session_folder.check_new(self.folder)
            is_blinded = self.settings.protocol is not None and self.settings.protocol.blinded
            self.settings = with_seed(self.settings, 2 + secrets.randbits(48) if is_blinded else 0)
        self._made_folder = not self.folder.exists()
        self._is_new = not resume
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = session_folder.lock(self.folder)
        try:
            if resume:
                return read_past(self.folder, self.settings)
            past = Past(session_folder.new_session_id())
            session_folder.fill_new(self.folder, past.session_id, self.settings)
        except BaseException:
            self.close()
            raise
        return past

    def _remove_unused_folder(self) -> None:
        """A run that never began must not stand in the way of the next try."""
        if self._is_new:
            with contextlib.suppress(OSError):
                session_folder.remove_new(self.folder, whole=self._made_folder)

    def _started(self) -> tuple[Pipeline, Disk]:
        if self.pipeline is None or self._disk is None:
            raise RuntimeError("SessionWriter.start must come first")
        return self.pipeline, self._disk

    def _commit(self) -> None:
        """An input and its events reach the disk together, so a crash cannot keep one without the other."""
        self._started()[1].queue.extend(self._held)
        self._held.clear()

    def _obey(self, control: entries.Control) -> list[Event]:
        self._end_loss()
        self._held.append(control)
        return self._started()[0].control(control.action, level_db=control.level_db, text=control.text)

    def _end_loss(self) -> None:
        if self._losing:
            self._held.append(entries.Lost(self._started()[0].next_s))

    def _eeg_stream(self) -> XdfStream:
        pipeline, _ = self._started()
        units = ["microvolts"] * len(pipeline.channels)
        return XdfStream(
            next(self._numbers), entries.EEG_STREAM, "EEG", pipeline.rate_hz, pipeline.channels, units
        )

    def _note_clock(self, chunk_samples: int) -> list[Event]:
        pipeline, _ = self._started()
        unix_s = time.time() - chunk_samples / pipeline.rate_hz
        events = []
        if not self._has_samples:
            self._has_samples = True
            started_at = (
                self._past.started_at or datetime.fromtimestamp(unix_s - pipeline.next_s).astimezone()
            )
            pipeline.set_start_time(started_at)
            self.started_at = started_at
            self._held.append(entries.FirstSample(started_at))
            if self._past.ended_unix_s is not None:
                events = self.gap(max(unix_s - self._past.ended_unix_s, 1 / pipeline.rate_hz))
        self._held.append(entries.Clock(pipeline.next_s, unix_s))
        self._clock_due_s = pipeline.time_s + _CLOCK_EVERY_S
        return events

    def _check_room(self) -> None:
        pipeline, _ = self._started()
        values = len(pipeline.channels) + (0 if self._amplifier is None else len(self._amplifier.labels) + 2)
        hours = shutil.disk_usage(self.folder).free / (3600 * pipeline.rate_hz * (9 + 4 * values))
        if hours < _NIGHT_H:
            self.notes.append(f"The disk has room for only about {hours:.1f} h of this recording.")

    def _reveal_if_asked(self) -> None:
        if self._past.ledger.unblinded and self.problem is None:
            session = open_session(self.folder)
            if session.blinded:
                session_folder.reveal(self.folder, session.true_events())
