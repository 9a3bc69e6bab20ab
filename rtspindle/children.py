"""Child processes that cannot outlive `run`, even when it is killed outright.

The parent holds each child's standard input open and writes nothing. However the parent ends, the
system closes that pipe, and the child sees the end of its input.
"""

import os
import sys
import threading
import time
from collections.abc import Callable

_GRACE_S = 5.0


def exit_with_parent(callback: Callable[[], object]) -> None:
    """Call `callback` from another thread once the parent has gone. Exit by force if that is not enough."""

    def watch() -> None:
        try:
            # Not sys.stdin.read(): a daemon thread that holds its lock aborts the interpreter's exit.
            while os.read(sys.stdin.fileno(), 1024):
                pass
        except OSError:
            pass
        try:
            callback()
            time.sleep(_GRACE_S)
        finally:
            os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()
