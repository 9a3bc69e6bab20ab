"""Short names for files and for our own code, to tell whether two of them are the same."""

import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent


def digest(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def source_digest(*patterns: str) -> str:
    """Of the package's files that match. Line ends do not count, since git changes them on Windows."""
    found = hashlib.sha256()
    for pattern in patterns:
        for path in sorted(_PACKAGE.glob(pattern), key=Path.as_posix):
            found.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return found.hexdigest()[:16]
