import subprocess
import sys

from tools.broker import free_port as free_port

# As the installed command does, it imports nothing from the working folder.
COMMAND = [sys.executable, "-P", "-m", "rtspindle"]


def rtspindle(*arguments, timeout=180, **options):
    """Run the real command to its end. Whatever happens, the user must see no traceback."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result
