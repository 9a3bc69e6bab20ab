import signal
import subprocess
import sys

import pytest

from tools.broker import free_port as free_port

# As the installed command does, it imports nothing from the working folder.
COMMAND = [sys.executable, "-P", "-m", "rtspindle"]
# Options for a process that `ask_to_stop` is to reach, and nothing else with it.
STOPPABLE = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP} if sys.platform == "win32" else {}
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, pipes or terminals")


def ask_to_stop(process, how=signal.SIGINT):
    """Windows can send one process only Ctrl-Break. Its `terminate` kills outright."""
    process.send_signal(signal.CTRL_BREAK_EVENT if sys.platform == "win32" else how)


def rtspindle(*arguments, timeout=180, **options):
    """Run the real command to its end. Whatever happens, the user must see no traceback."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result
