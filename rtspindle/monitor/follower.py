"""Follows the detector on threads of its own, and keeps the board up to date."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from typing import Self

from rtspindle import events
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.links.client import Client, Command, Received
from rtspindle.monitor.board import Board, Viewer
from rtspindle.monitor.history import History
from rtspindle.monitor.phases import Phases
from rtspindle.monitor.spectrogram import Spectrogram

_RECEIVE_S = 0.2
# The record runs a little behind the wire, so a first reading can miss the events just before it.
_SECOND_READING_S = 2.0
_UNSEEN_S = 30.0  # of signal before we came in, past which the recording is read too


class Follower:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._lock = threading.Lock()
        self._board = Board(None, time.time)
        self._heard_at = -math.inf
        self._stopping = threading.Event()
        self._record_is_needed = threading.Event()
        self._read_for: tuple[str | None, int] | None = None
        self._listener = threading.Thread(target=self._listen, name="listener", daemon=True)

    def __enter__(self) -> Self:
        self._listener.start()
        threading.Thread(target=self._read_records, name="history", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._record_is_needed.set()
        self._listener.join()

    def update_for(self, viewer: Viewer) -> str:
        with self._lock:
            parts = self._board.parts(time.monotonic() - self._heard_at, self._client.problem)
            return viewer.update(self._board, parts)

    def send(self, command: Command) -> Callable[[], Event | None] | None:
        """Returns a function that gives the detector's answer once it has come; None if nothing was sent."""
        with self._lock:
            answers = self._board.answers
            last_seq = answers[-1].seq if answers else None

        def answer() -> Event | None:
            with self._lock:
                newer = (event for event in answers if last_seq is None or (event.seq or 0) > last_seq)
                return next((e for e in newer if (e.state, e.text) == (command.action, command.words)), None)

        return answer if self._client.send(command) else None

    def _listen(self) -> None:
        while not self._stopping.is_set():
            if received := self._client.receive(_RECEIVE_S):
                with self._lock:
                    self._take(received)

    def _take(self, received: Received) -> None:
        event = received.event
        if received.telemetry is not None:
            self._board.hear_telemetry(received.telemetry)
        if event is None or event.session is None:
            return
        if event.session != self._board.session:
            if event.kind != events.HEARTBEAT:
                return
            self._board = Board(event.session, time.time)
        board = self._board
        board.hear(event)
        self._heard_at = time.monotonic()
        if board.beat.status is not None and self._read_for != (board.session, board.holes):
            self._read_for = (board.session, board.holes)
            self._record_is_needed.set()

    def _read_records(self) -> None:
        while self._record_is_needed.wait() and not self._stopping.is_set():
            self._record_is_needed.clear()
            self._read_record(is_last_try=False)
            if not self._stopping.wait(_SECOND_READING_S):
                self._read_record(is_last_try=True)

    def _read_record(self, *, is_last_try: bool) -> None:
        board = self._board
        history = History(board.beat.folder, blinded=board.beat.blinded)
        if is_last_try or history.problem is None:
            with self._lock:
                board.adopt(history)
        if is_last_try and history.problem is None and board.first_heard_s > _UNSEEN_S:
            board.first_heard_s = 0.0
            with contextlib.suppress(InputError, OSError):  # the pictures then begin where we came in
                self._read_signal(board, history)

    def _read_signal(self, board: Board, history: History) -> None:
        """For the part of the night before this monitor began."""
        from rtspindle.session.stored import open_session  # which loads numba, as a monitor seldom needs to

        with self._lock:
            beat, phases = board.beat, Phases(trial.decision for trial in history.timeline.trials.values())
        channel, target = beat.trigger_channel or "", beat.status.target if beat.status else None
        spectrogram, selection = Spectrogram(), open_session(beat.folder or "").select([channel])
        for block in selection.blocks():
            spectrogram.add(block.start_s, block.samples_uv[:, 0], selection.rate_hz)
            phases.add(channel, block.start_s, block.samples_uv[:, 0], selection.rate_hz, target)
        with self._lock:
            board.spectrogram.cells = spectrogram.cells | board.spectrogram.cells
            board.phases.waves |= phases.waves
