"""The threads that put a session on disk, so that detection never waits for it."""

import contextlib
import os
import shutil
import tempfile
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtspindle.events import Event, mask
from rtspindle.session.encoding import BOUNDARY, FILE_START, XdfStream
from rtspindle.session.format import (
    JOURNAL_NUMBER,
    JOURNAL_STREAM,
    MARKER_NUMBER,
    MARKER_STREAM,
    Entry,
    Sealed,
)
from rtspindle.tables.events import encode_rows
from rtspindle.wording import event_label

WRITE_EVERY_S = 0.2
SYNC_EVERY_S = 2.0
HUNG_AFTER_S = 5.0
_WRITES_PER_BOUNDARY = 50
_MEANWHILE = "the recording is held in memory meanwhile, and no stimulus is given."

# The EEG's stream and values, the timestamps, and the amplifier's stream and values if they are kept.
Samples = tuple[XdfStream, NDArray[np.float32], NDArray[np.float64], XdfStream | None, NDArray | None]


@dataclass(frozen=True)
class Happened:
    events: Sequence[Event]
    blinded: bool


Item = Samples | Happened | Entry


def _joining_key(item: Item) -> object:
    """Neighbouring samples of the same streams go into one chunk, and all else stands alone."""
    return (id(item[0]), id(item[3])) if isinstance(item, tuple) else id(item)


class _AppendedFile:
    """Grows by whole batches only. What the disk refuses is kept, and offered again."""

    def __init__(self, path: Path, mode: str) -> None:
        self.path = path
        self.file = path.open(mode, buffering=0)
        self.waiting: deque[bytes] = deque()
        self.waiting_bytes = 0
        self._size = self.file.seek(0, os.SEEK_END)

    def add(self, batch: bytes) -> None:
        if batch:
            self.waiting.append(batch)
            self.waiting_bytes += len(batch)

    def write(self) -> None:
        while self.waiting:
            rest = memoryview(self.waiting[0])
            try:
                self.file.seek(self._size)
                while rest:
                    rest = rest[self.file.write(rest) :]
            except OSError:
                with contextlib.suppress(OSError):
                    self.file.truncate(self._size)
                raise
            written = len(self.waiting.popleft())
            self._size += written
            self.waiting_bytes -= written


class Disk:
    """Takes items from `queue`, in order. Items put there by one `extend` reach the disk together."""

    def __init__(self, recording: Path, table: Path) -> None:
        self.queue: deque[Item] = deque()
        self._problem: str | None = None
        self._writing_since: float | None = None
        self._table = _AppendedFile(table, "r+b")  # first, so that its refusal leaves no empty recording
        try:
            self._xdf = _AppendedFile(recording, "xb")
        except OSError:
            self._table.file.close()
            raise
        self._xdf.add(FILE_START)
        self._markers = XdfStream(MARKER_NUMBER, MARKER_STREAM, "Markers")
        self._journal = XdfStream(JOURNAL_NUMBER, JOURNAL_STREAM, "Journal")
        self._streams = {MARKER_NUMBER: self._markers, JOURNAL_NUMBER: self._journal}
        self._stamp: float | None = None
        self._batches = 0
        self._sync_error: OSError | None = None
        self._wake, self._closing = threading.Event(), threading.Event()
        # Syncing can take seconds on a busy disk, and must not hold back the next write.
        self._threads = [
            threading.Thread(target=job, name=f"session {job.__name__}", daemon=True)
            for job in (self._keep_writing, self._keep_syncing)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def problem(self) -> str | None:
        since = self._writing_since
        if since is not None and time.monotonic() - since > HUNG_AFTER_S:
            return f"The disk of {self._xdf.path.parent} does not answer. Check its connection: {_MEANWHILE}"
        return self._problem

    @property
    def waiting_bytes(self) -> int:
        return self._xdf.waiting_bytes + self._table.waiting_bytes

    def write_now(self) -> None:
        self._wake.set()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        for thread in self._threads:
            thread.join()
        self._take_queue()
        self._xdf.add(b"".join(stream.footer() for stream in self._streams.values()))
        self._sync_error = None
        error = self._write() or self._sync()
        for part in (self._xdf, self._table):
            with contextlib.suppress(OSError):
                part.file.close()
        self._problem = None if error is None else f"{self._describe(error)} {self._rescue()}"

    def _keep_writing(self) -> None:
        try:
            while not self._closing.is_set():
                self._wake.wait(WRITE_EVERY_S)
                self._wake.clear()
                self._take_queue()
                self._writing_since = time.monotonic()
                error = self._write() or self._sync_error
                advice = f"Free some space: {_MEANWHILE}"
                self._problem = None if error is None else f"{self._describe(error)} {advice}"
                self._writing_since = None
        except Exception as error:
            self._problem = (
                f"Recording has stopped ({error!r}). Stop the run and start it again with --resume."
            )
            raise

    def _keep_syncing(self) -> None:
        while not self._closing.wait(SYNC_EVERY_S):
            self._sync_error = self._sync()

    def _write(self) -> OSError | None:
        try:
            self._xdf.write()
            self._table.write()
        except OSError as error:
            return error
        return None

    def _sync(self) -> OSError | None:
        try:
            for part in (self._xdf, self._table):
                os.fsync(part.file.fileno())
        except OSError as error:
            return error
        return None

    def _describe(self, error: OSError) -> str:
        return f"Cannot write to {self._xdf.path.parent}: {error.strerror or error}."

    def _rescue(self) -> str:
        """The last chance for what the disk never took: another disk may have room."""
        folder, spare = self._xdf.path.parent, None
        try:
            spare = Path(tempfile.mkdtemp(prefix="rtspindle-"))
            copy = shutil.copytree(folder, spare / folder.name, ignore=shutil.ignore_patterns(".*"))
            for part in (self._xdf, self._table):
                with (copy / part.path.name).open("ab") as file:
                    file.writelines(part.waiting)
        except OSError:
            if spare is not None:
                shutil.rmtree(spare, ignore_errors=True)
            return "The folder holds the session up to the moment that the disk failed; the rest is lost."
        return f"The whole session was saved in {copy} instead. Move it somewhere safe now."

    def _take_queue(self) -> None:
        items = [self.queue.popleft() for _ in range(len(self.queue))]
        if self._stamp is None:
            self._stamp = next((float(item[2][0]) for item in items if isinstance(item, tuple)), None)
        chunks: list[bytes] = []
        for _, run in groupby(items, _joining_key):
            chunks += self._encode(list(run))
        self._batches += bool(chunks)
        if chunks and self._batches % _WRITES_PER_BOUNDARY == 0:
            chunks.append(BOUNDARY)
        self._xdf.add(b"".join(chunks))

    def _encode(self, run: list) -> list[bytes]:
        if isinstance(run[0], Entry):
            return [self._encode_entry(entry) for entry in run]
        if isinstance(run[0], Happened):
            return self._encode_events(run[0].events, run[0].blinded)
        eeg, values, stamps, amplifier, raw = zip(*run, strict=True)
        all_stamps = np.concatenate(stamps)
        self._stamp = float(all_stamps[-1])
        chunks = []
        for stream, pieces in ((eeg[0], values), (amplifier[0], raw)):
            if stream is not None:
                self._streams[stream.number] = stream
                chunks.append(stream.numbers(np.concatenate(pieces), all_stamps))
        return chunks

    def _encode_entry(self, entry: Entry) -> bytes:
        return self._journal.strings([msgspec.json.encode(entry)], [self._stamp or 0.0])

    def _encode_events(self, events: Sequence[Event], blinded: bool) -> list[bytes]:
        shown = [mask(event) for event in events] if blinded else events
        self._table.add(encode_rows(shown))
        labels = [event_label(event).encode() for event in shown]
        stamps = [event.lsl_time or self._stamp or 0.0 for event in shown]
        return [self._encode_entry(Sealed.of(events)), self._markers.strings(labels, stamps)]
