"""Two stimulators on one sound card would play every stimulus twice, and louder than either allows."""

import contextlib
import hashlib
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rtspindle.errors import InputError


@contextlib.contextmanager
def claim(session: str, device: str) -> Iterator[None]:
    name = hashlib.sha256(f"{session}\n{device}".encode()).hexdigest()[:24]
    path = Path(tempfile.gettempdir()) / f"rtspindle-{name}.lock"
    # SQLite is the standard library's only portable file lock, and it ends with the process.
    with contextlib.closing(sqlite3.connect(path, timeout=0)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise InputError(
                f'Another stimulator already plays this session on "{device}". `rtspindle run` starts '
                "one itself when the settings name a device."
            ) from None
        yield
    with contextlib.suppress(OSError):
        path.unlink()
