"""Commands typed into the terminal that `run` is in. Each needs Enter, so a bumped key does nothing."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections import deque

from rtspindle.events import OPERATOR_ACTIONS
from rtspindle.links.control import TEXT_LIMIT, Command
from rtspindle.process.console import Console

HELP = "Type arm, pause, resume, level DB or note TEXT, then Enter. Ctrl-C ends the session."


def parse_command(line: str) -> Command | None:
    word, _, rest = line.strip().partition(" ")
    action, rest = next((one for one in OPERATOR_ACTIONS if one == word.lower()), None), rest.strip()
    if action == "level":
        with contextlib.suppress(ValueError):
            command = Command(action, float(rest.lower().removesuffix("db").replace(",", ".")))
            return command if command.is_complete else None
    elif action is not None and bool(rest) == (action == "note"):
        return Command(action, text=rest[:TEXT_LIMIT] or None)
    return None


def listen(console: Console, commands: deque[Command]) -> bool:
    """Start adding typed commands to `commands`. False where there is no terminal to type in."""
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    if sys.platform != "win32":
        # Reading the terminal from a background job would otherwise suspend the whole process.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    threading.Thread(target=_read_lines, args=(console, commands), name="keyboard", daemon=True).start()
    return True


def _read_lines(console: Console, commands: deque[Command]) -> None:
    while True:
        try:
            # Not sys.stdin.readline(): a daemon thread that holds its lock aborts the interpreter's exit.
            typed = os.read(sys.stdin.fileno(), 4 * TEXT_LIMIT)
        except OSError:  # In the background, for now.
            typed = b""
        if not typed:
            time.sleep(1.0)
        for line in typed.decode(os.device_encoding(0) or "utf-8", "replace").splitlines():
            console.note_typed_line()
            if command := parse_command(line):
                commands.append(command)
            elif line.strip():
                console.say(HELP)
