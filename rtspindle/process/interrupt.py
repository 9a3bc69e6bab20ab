"""Turns Ctrl-C and its kin into a request to stop, so that nothing is cut off half-way."""

import contextlib
import signal
from collections.abc import Iterator

from rtspindle.process.children import exit_with_parent

# SIGHUP is a closed terminal, and SIGBREAK is Windows' Ctrl-Break.
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


class Stop:
    """A plain flag: a signal handler must not take the lock inside a `threading.Event`."""

    requested = False


@contextlib.contextmanager
def stop_on_signals(*, with_parent: bool = False) -> Iterator[Stop]:
    """`with_parent` is for a `Child`, which must also stop when its parent has gone."""
    stop = Stop()

    def request(*_: object) -> None:
        stop.requested = True

    # `nohup` ignores SIGHUP for us, and means it.
    wanted = [s for s in _SIGNALS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]
    before = {number: signal.signal(number, request) for number in wanted}
    if with_parent:
        exit_with_parent(request)
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
