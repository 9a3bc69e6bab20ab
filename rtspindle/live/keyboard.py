"""Commands typed into the terminal that `run` is in. Each needs Enter, so a bumped key does nothing."""

import ctypes
import io
import os
import signal
import sys
import threading
import time
from collections import deque

from rtspindle.links.control import TEXT_LIMIT, Command, parse_command
from rtspindle.process.console import Console

HELP = (
    "Type arm, pause, resume, level DB, stage N2|N3|other|auto or note TEXT, then Enter. "
    "Ctrl-C ends the session."
)
_STD_INPUT_HANDLE = -10


def listen(console: Console, commands: deque[Command]) -> bool:
    """Start adding typed commands to `commands`. False where there is no terminal to type in."""
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    # Not sys.stdin itself: a daemon thread that holds its lock aborts the interpreter's exit.
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        if not kernel.GetConsoleMode(kernel.GetStdHandle(_STD_INPUT_HANDLE), ctypes.byref(ctypes.c_uint())):
            return False  # NUL passes for a terminal too
        # Nor its descriptor: a read that waits there holds a lock that every DLL needs as it loads.
        terminal, encoding = open("CONIN$", "rb", buffering=0), "utf-8"  # noqa: PTH123, SIM115
    else:
        # Reading the terminal from a background job would otherwise suspend the whole process.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        terminal, encoding = io.FileIO(sys.stdin.fileno(), closefd=False), os.device_encoding(0) or "utf-8"
    arguments = (terminal, encoding, console, commands)
    threading.Thread(target=_read_lines, args=arguments, name="keyboard", daemon=True).start()
    return True


def _read_lines(terminal: io.RawIOBase, encoding: str, console: Console, commands: deque[Command]) -> None:
    while True:
        try:
            typed = terminal.read(4 * TEXT_LIMIT) or b""
        except OSError:  # In the background, for now.
            typed = b""
        if not typed:
            time.sleep(1.0)
        for line in typed.decode(encoding, "replace").splitlines():
            console.note_typed_line()
            if command := parse_command(line):
                commands.append(command)
            elif line.strip():
                console.say(HELP)
