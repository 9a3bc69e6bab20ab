"""Keeps a live session: all that the engine was told, and all that it answered. Use it from one thread."""

import contextlib
import secrets
import shutil
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Self

import numpy as np

from rtspindle.config import Settings
from rtspindle.config.loading import with_seed
from rtspindle.events import TRIAL_KINDS, Event
from rtspindle.session import folder as folders
from rtspindle.session import format as entries
from rtspindle.session.disk import Disk, Happened, Item
from rtspindle.session.encoding import XdfStream
from rtspindle.session.resuming import Past, read_past
from rtspindle.session.stored import open_session
from rtspindle.tables.events import EVENTS_NAME

MAX_BACKLOG_BYTES = 2**28
_ITEM_OVERHEAD_BYTES = 400
_NIGHT_H = 10


class Recorder:
    """What it is handed waits for `commit`, so that a crash cannot keep an input without its events."""

    def __init__(self, folder: str | Path, settings: Settings, *, resume: bool = False) -> None:
        self.folder = Path(folder).absolute()
        self.losing = False  # samples are not being kept
        self._disk: Disk | None = None
        self._held: list[Item] = []
        self._numbers = count(entries.JOURNAL_NUMBER + 1)
        self._amplifier: XdfStream | None = None
        self._is_new, self._made_folder = not resume, not self.folder.exists()
        if resume:
            settings = open_session(self.folder).with_own_seed(settings)
        else:
            folders.check_new(self.folder)
            is_blinded = settings.protocol is not None and settings.protocol.blinded
            settings = with_seed(settings, 2 + secrets.randbits(48) if is_blinded else 0)
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            unlocked = stack.enter_context(contextlib.ExitStack())
            stack.enter_context(folders.locked(self.folder))
            unlocked.callback(self._remove_if_unused)  # only once the folder is known to be ours
            self.past = (
                read_past(self.folder, settings) if resume else Past(folders.fill_new(self.folder, settings))
            )
            self._exits = stack.pop_all()
        self._is_closed = False
        self.settings = entries.with_own_profile(settings, self.folder)
        self.id = self.past.session_id + (f"-{self.past.runs + 1}" if self.past.runs else "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def problem(self) -> str | None:
        """Why the session is not reaching the disk, if it is not."""
        is_stuck = self.losing and not self._is_closed
        too_slow = f"The disk of {self.folder} is too slow: samples are being lost." if is_stuck else None
        return None if self._disk is None else self._disk.problem or too_slow

    @property
    def blinded(self) -> bool:
        protocol = self.settings.protocol
        return protocol is not None and protocol.blinded and not self.past.ledger.unblinded

    def start(self, start: entries.Start) -> list[str]:
        """Returns what the operator should know."""
        self._disk = Disk(entries.recording_path(self.folder, self.past.runs + 1), self.folder / EVENTS_NAME)
        self._held.insert(0, start)
        self.new_stream(start.rate_hz, start.channels)
        values = len(start.channels) + (0 if self._amplifier is None else len(self._amplifier.labels) + 2)
        hours = shutil.disk_usage(self.folder).free / (3600 * start.rate_hz * (9 + 4 * values))
        return (
            [f"The disk has room for only about {hours:.1f} h of this recording."] if hours < _NIGHT_H else []
        )

    def new_stream(self, rate_hz: float, channels: Sequence[str]) -> None:
        units = ["microvolts"] * len(channels)
        self._eeg = XdfStream(next(self._numbers), entries.EEG_STREAM, "EEG", rate_hz, channels, units)

    def keep_raw(self, labels: Sequence[str], units: Sequence[str], rate_hz: float) -> None:
        """From now on, also keep the amplifier's own channels, given to `add_samples` as `raw`."""
        self._amplifier = XdfStream(next(self._numbers), entries.RAW_STREAM, "Raw", rate_hz, labels, units)

    def has_room(self, chunk_bytes: int) -> bool:
        waiting = (
            self._disk.waiting_bytes + (chunk_bytes + _ITEM_OVERHEAD_BYTES) * len(self._disk.queue)
            if self._disk
            else 0
        )
        return waiting <= MAX_BACKLOG_BYTES

    def add(self, entry: entries.Entry) -> None:
        self._held.append(entry)

    def add_samples(self, samples_uv: np.ndarray, timestamps: np.ndarray, raw: np.ndarray | None) -> None:
        amplifier = None if raw is None else self._amplifier
        self._held.append((self._eeg, samples_uv, timestamps, amplifier, raw if amplifier else None))

    def record(self, events: Sequence[Event]) -> None:
        """Takes the truth, and hides it itself while the session is blinded."""
        if self.losing:
            events = [event for event in events if event.channel is None or event.trial is not None]
        if events:
            self._held.append(Happened(tuple(events), self.blinded))
        self.commit()
        # A resumed run must know of every trial, or it would overrun its caps.
        if self._disk is not None and any(event.kind in TRIAL_KINDS for event in events):
            self._disk.write_now()

    def commit(self) -> None:
        if self._disk is not None and self._held:
            self._disk.queue.extend(self._held)
            self._held.clear()

    def close(self) -> None:
        was_open, self._is_closed = not self._is_closed, True
        with self._exits:
            if was_open and self._disk is not None:
                self.commit()
                self._disk.close()
                if (
                    self.past.ledger.unblinded
                    and self.problem is None
                    and (session := open_session(self.folder)).blinded
                ):
                    folders.reveal(self.folder, session.true_events())

    def _remove_if_unused(self) -> None:
        """A run that never began must not stand in the way of the next try."""
        if self._is_new and self._disk is None:
            with contextlib.suppress(OSError):
                folders.remove_new(self.folder, whole=self._made_folder)
