"""The operator's terminal: a log with a status line under it, written on a thread of its own.

A terminal can block (Ctrl-S, a selection on Windows, a pipe that nobody reads), and the night must not.
"""

import contextlib
import ctypes
import os
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Self, TextIO

from rtspindle.text import printable

_REDRAW_S = 0.1
_LOG_STATUS_EVERY_S = 60.0
_MOST_WAITING_LINES = 1000
_LONGEST_LINE = 2000
_UP, _ERASE_LINE, _ERASE_BELOW, _SAVE, _RESTORE = "\x1b[A", "\x1b[K", "\x1b[J", "\x1b7", "\x1b8"


@contextlib.contextmanager
def libraries_never_wait() -> Iterator[TextIO]:
    """ALSA and liblsl print from their own threads. While the terminal is frozen, their lines are dropped.

    Gives the standard error as it was, for our own lines.
    """
    with contextlib.ExitStack() as stack:
        stderr: TextIO = sys.stderr
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # no terminal
                impatient = os.open(os.ttyname(2), os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
                stderr = stack.enter_context(os.fdopen(os.dup(2), "w", errors="backslashreplace"))
                stack.callback(os.dup2, stderr.fileno(), 2)
                os.dup2(impatient, 2)
                os.close(impatient)
        yield stderr


def _can_redraw(stream: TextIO) -> bool:
    if not stream.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        return bool(kernel.SetConsoleMode(kernel.GetStdHandle(-11), 7))  # 7: with escape sequences
    return True


class Console:
    """The cursor rests below the status line, so that the operator can type there."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream or sys.stdout
        self.status = ""
        self._lines: deque[str] = deque(maxlen=_MOST_WAITING_LINES)
        self._redraws = _can_redraw(self._stream)
        self._shown = ""
        self._typed_lines = 0
        self._logged_at = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="console")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.status = ""
        self._closing.set()
        self._thread.join()

    def say(self, line: str) -> None:
        """From any thread. Never waits."""
        self._lines.append(line)

    def note_typed_line(self) -> None:
        self._typed_lines += 1

    def _run(self) -> None:
        while not self._closing.wait(_REDRAW_S):
            self._draw()
        self._draw()

    def _draw(self) -> None:
        lines = [self._lines.popleft() for _ in range(len(self._lines))]
        log = "".join(printable(line, _LONGEST_LINE) + "\n" for line in lines)
        text = self._with_status_line(log) if self._redraws else log + self._logged_status()
        if text:
            try:
                self._stream.write(text)
                self._stream.flush()
            except OSError:  # The reader has gone. The night goes on without it.
                with contextlib.suppress(OSError):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def _with_status_line(self, log: str) -> str:
        status = printable(self.status, max(shutil.get_terminal_size().columns - 4, 10))
        shown, self._shown = self._shown, status
        typed, self._typed_lines = self._typed_lines, 0
        if shown and status and not log and not typed:
            return f"{_SAVE}{_UP}\r{status}{_ERASE_LINE}{_RESTORE}" if status != shown else ""
        erase = f"{_UP * (1 + typed)}\r{_ERASE_BELOW}" if shown else ""
        return erase + log + (f"{status}\n" if status else "")

    def _logged_status(self) -> str:
        if not self.status or time.monotonic() - self._logged_at < _LOG_STATUS_EVERY_S:
            return ""
        self._logged_at = time.monotonic()
        return printable(self.status, _LONGEST_LINE) + "\n"
