import socket
import subprocess
import sys

COMMAND = [sys.executable, "-m", "rtspindle"]


def rtspindle(*arguments, timeout=180, **options):
    """Run the real command to its end. Whatever happens, the user must see no traceback."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
