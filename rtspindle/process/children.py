"""Child processes that are started again when they die, and cannot outlive a parent that is killed outright.

The parent holds each child's standard input open and writes nothing. However the parent ends, the
system closes that pipe, and the child sees the end of its input.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

_FIRST_WAIT_S = 1.0
_LONGEST_WAIT_S = 60.0
_STOP_TIMEOUT_S = 3.0
_GRACE_S = 5.0
# Ctrl-C and a closed terminal are for `run` alone, which then stops its children in order.
DETACHED: dict[str, Any] = (
    {"creationflags": subprocess.CREATE_NO_WINDOW}  # type: ignore[attr-defined,unused-ignore]
    if sys.platform == "win32"
    else {"start_new_session": True}
)


def python_command() -> list[str]:
    """Without -P, a lab's own select.py in the working folder would be imported in place of Python's."""
    runs_from_here = Path(__file__).resolve().parents[2] == Path.cwd().resolve()
    return [sys.executable] if runs_from_here else [sys.executable, "-P"]


class Child:
    """Another rtspindle command, whose lines are passed on. It must take `--with-parent`."""

    def __init__(self, title: str, arguments: Sequence[str], say: Callable[[str], None]) -> None:
        self.deaths = 0
        self.last_line = ""
        self._title, self._say = title, say
        self._command = [*python_command(), "-m", "rtspindle", *arguments, "--with-parent"]
        self._process: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._supervise, name=title, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._stopping.set()
            process = self._process
        if process and process.stdin:
            process.stdin.close()
            self._thread.join(_STOP_TIMEOUT_S)
            process.kill()
        self._thread.join(_STOP_TIMEOUT_S)

    def restart(self) -> None:
        """For a child that hangs."""
        if (process := self._process) is not None:
            process.kill()

    def _supervise(self) -> None:
        wait_s = _FIRST_WAIT_S
        while True:
            started = time.monotonic()
            ending = self._run_once()
            self.deaths += 1
            if time.monotonic() - started > _LONGEST_WAIT_S:
                wait_s = _FIRST_WAIT_S
            # Whoever watches `deaths` gets a moment to give up, before we promise another try.
            if self._stopping.wait(_FIRST_WAIT_S):
                return
            self._say(f"{self._title} has stopped ({ending}). Starting it again.")
            if self._stopping.wait(wait_s - _FIRST_WAIT_S):
                return
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    def _run_once(self) -> str:
        try:
            with self._lock:
                if self._stopping.is_set():
                    return ""
                self._process = process = self._start()
        except OSError as error:
            self.last_line = str(error)
            return self.last_line
        with process:
            for line in process.stdout or ():
                if line.startswith("ALSA lib "):  # at every underrun, which the stimulator words itself
                    continue
                self.last_line = line.strip()
                self._say(f"{self._title}: {self.last_line}")
        return f"exit status {process.returncode}"

    def _start(self) -> subprocess.Popen[str]:
        return subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"},
            **DETACHED,
        )


def exit_with_parent(callback: Callable[[], object]) -> None:
    """Call `callback` from another thread once the parent has gone. Exit by force if that is not enough."""

    def watch() -> None:
        with contextlib.suppress(OSError):
            _wait_for_end_of_input()
        try:
            callback()
            time.sleep(_GRACE_S)
        finally:
            os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()


def _wait_for_end_of_input() -> None:
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        # On Windows a read that is waiting on standard input can hang the loading of a DLL.
        while True:
            _winapi.PeekNamedPipe(msvcrt.get_osfhandle(sys.stdin.fileno()))  # raises once the pipe closes
            time.sleep(0.1)
    # Not sys.stdin.read(): a daemon thread that holds its lock aborts the interpreter's exit.
    while os.read(sys.stdin.fileno(), 1024):
        pass
