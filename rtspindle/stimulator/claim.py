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
    with contextlib.ExitStack() as stack:
        try:
            path = Path(tempfile.gettempdir()) / f"rtspindle-{name}.lock"
            # SQLite is the standard library's only portable file lock, and it ends with the process.
            lock = sqlite3.connect(path, timeout=0)
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            stack.callback(_release, lock, path)
        except (OSError, sqlite3.Error) as error:
            # Anything else, such as a full disk, is no reason to end the night.
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(
                    f'Another stimulator already plays this session on "{device}". `rtspindle run` starts '
                    "one itself when the settings name a device."
                ) from None
        yield


def _release(lock: sqlite3.Connection, path: Path) -> None:
    lock.close()
    with contextlib.suppress(OSError):
        path.unlink()
