"""Child processes that cannot outlive `run`, even when it is killed outright.

The parent holds each child's standard input open and writes nothing. However the parent ends, the
system closes that pipe, and the child sees the end of its input.
"""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable

_GRACE_S = 5.0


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
