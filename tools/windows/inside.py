"""Runs on the Windows Python, and does there what a user or Excel would.

inside.py hold FILE         keeps FILE open as Excel does, until a line is typed
inside.py close COMMAND...  runs COMMAND, and closes its console once a file `close` appears
"""

import subprocess
import sys
import time
from pathlib import Path

_CTRL_CLOSE_EVENT = 2
_PATIENCE_MS = 5000  # Windows' own, for a handler of that event
_FILE_SHARE_READ = 1

if sys.platform == "win32":
    import _winapi

    from wine_gaps import send_console_event

    def hold(path: str) -> None:
        access = _winapi.GENERIC_READ | _winapi.GENERIC_WRITE
        _winapi.CreateFile(path, access, _FILE_SHARE_READ, 0, _winapi.OPEN_EXISTING, 0, 0)
        input("Holding.\n")

    def close(*command: str) -> None:
        """Wine has no window to close, so this takes Windows' steps: it sends the event, and ends the
        process when its handler returns or the time is up."""
        process = subprocess.Popen([sys.executable, "-P", "-m", "rtspindle", *command])
        while not Path("close").exists() and process.poll() is None:
            time.sleep(0.05)
        _winapi.WaitForSingleObject(send_console_event(process.pid, _CTRL_CLOSE_EVENT), _PATIENCE_MS)
        process.kill()

    {"hold": hold, "close": close}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
