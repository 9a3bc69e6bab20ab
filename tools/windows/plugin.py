"""A pytest plugin for the Windows Python, which works round Wine's gaps or skips what they break."""

import os
import signal
import subprocess
import sys

import pytest

_BEYOND_WINE = {"test_it_listens_on_loopback_alone": "Wine does not tell psutil of a process's sockets"}


def pytest_runtest_setup(item: pytest.Item) -> None:
    if reason := _BEYOND_WINE.get(item.name):
        pytest.skip(reason)


if sys.platform == "win32":
    from wine_gaps import send_console_event

    _real_kill = os.kill

    def _kill(pid: int, how: int) -> None:
        """Wine's console does not pass Ctrl-Break on."""
        if how == signal.CTRL_BREAK_EVENT:
            send_console_event(pid, how)
        else:
            _real_kill(pid, how)

    os.kill = _kill
    # Under Wine, a new group is deaf to Ctrl-Break too. It is not needed, as ours reaches one process.
    subprocess.CREATE_NEW_PROCESS_GROUP = 0
