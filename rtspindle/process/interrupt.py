"""Turns Ctrl-C and its kin into a request to stop, so that nothing is cut off half-way."""

import contextlib
import ctypes
import functools
import signal
import sys
import time
from collections.abc import Iterator

from rtspindle.process.children import exit_with_parent

# SIGHUP is a closed terminal, and SIGBREAK is Windows' Ctrl-Break.
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_CTRL_CLOSE_EVENT = 2  # after Ctrl-C and Ctrl-Break; logging off and shutting down have higher numbers
_CLOSING_S = 60.0


class Stop:
    """A plain flag: a signal handler must not take the lock inside a `threading.Event`."""

    requested = False


@functools.cache
def _outlast_the_console() -> object:
    """Windows ends a process as soon as its handler for a closed console returns, or after 5 s.

    Ours asks for the usual stop, and does not return. It stays for good, since removing a handler waits
    for those that run. What is returned keeps it in memory.
    """
    if sys.platform != "win32":
        return None

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def handle(event: int) -> bool:
        if event < _CTRL_CLOSE_EVENT:
            return False
        signal.raise_signal(signal.SIGBREAK)
        time.sleep(_CLOSING_S)
        return True

    ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)
    return handle


@contextlib.contextmanager
def stop_on_signals(*, with_parent: bool = False) -> Iterator[Stop]:
    """`with_parent` is for a `Child`, which must also stop when its parent has gone."""
    stop = Stop()

    def request(*_: object) -> None:
        stop.requested = True

    # `nohup` ignores SIGHUP for us, and means it.
    wanted = [s for s in _SIGNALS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]
    before = {number: signal.signal(number, request) for number in wanted}
    _outlast_the_console()
    if with_parent:
        exit_with_parent(request)
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
