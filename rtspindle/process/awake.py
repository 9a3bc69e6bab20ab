"""Keeps the computer from going to sleep, for no longer than this process lives."""

import contextlib
import ctypes
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator

_ADVICE = "This computer cannot be kept awake ({}). Switch off sleep in its power settings."
_ES_CONTINUOUS = 0x80000000
_ES_SYSTEM_REQUIRED = 0x00000001
# Each holds its lock until `cat` sees its input close, which happens even if we are killed.
_COMMANDS = {
    "darwin": ["caffeinate", "-i", "-s", "cat"],
    "linux": ["systemd-inhibit", "--what=idle:sleep", "--who=rtspindle", "--why=Recording a night", "cat"],
}


@contextlib.contextmanager
def keep_awake(warn: Callable[[str], None]) -> Iterator[None]:
    """`warn` may be called from another thread."""
    if sys.platform == "win32":
        set_state = ctypes.windll.kernel32.SetThreadExecutionState
        if not set_state(ctypes.c_uint(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)):
            warn(_ADVICE.format("Windows refused"))
        try:
            yield
        finally:
            set_state(ctypes.c_uint(_ES_CONTINUOUS))
    else:
        with _inhibitor(_COMMANDS.get(sys.platform, _COMMANDS["linux"]), warn):
            yield


@contextlib.contextmanager
def _inhibitor(command: list[str], warn: Callable[[str], None]) -> Iterator[None]:
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError:
        warn(_ADVICE.format(f"{command[0]} is not installed"))
        yield
        return
    released = threading.Event()

    def watch() -> None:
        process.wait()
        if not released.is_set():
            warn(_ADVICE.format(f"{command[0]} was refused"))

    threading.Thread(target=watch, name="keep-awake", daemon=True).start()
    try:
        yield
    finally:
        released.set()
        if process.stdin:
            process.stdin.close()
