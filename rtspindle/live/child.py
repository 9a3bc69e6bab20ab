"""Starts another rtspindle command, passes on what it prints, and starts it again when it dies."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

_FIRST_WAIT_S = 1.0
_LONGEST_WAIT_S = 60.0
_STOP_TIMEOUT_S = 3.0
# Ctrl-C is for `run` alone, which then stops its children in order.
_DETACHED: dict[str, Any] = (
    {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}  # type: ignore[attr-defined,unused-ignore]
    if sys.platform == "win32"
    else {"start_new_session": True}
)


class Child:
    """The command must take `--with-parent`: see `rtspindle.children`."""

    def __init__(self, title: str, arguments: Sequence[str], say: Callable[[str], None]) -> None:
        self.deaths = 0
        self.last_line = ""
        self._title, self._say = title, say
        self._command = [sys.executable, "-m", "rtspindle", *arguments, "--with-parent"]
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
            **_DETACHED,
        )
