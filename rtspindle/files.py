"""Our own files: written whole or not at all, by one writer at a time, and read by their version."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from io import BufferedWriter
from itertools import count
from pathlib import Path
from typing import TypeVar

import msgspec

from rtspindle.errors import InputError

_Stored = TypeVar("_Stored")
_SHARING_VIOLATION = 32  # Windows' ERROR_SHARING_VIOLATION
_SCAN_S = 1.0


class Versioned(msgspec.Struct):
    version: int


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BufferedWriter]:
    """A crash or a full disk leaves the earlier file as it was. A failure names `path`, not the draft."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
        _move_over(draft, path)
    except OSError as error:
        if error.filename is not None and Path(error.filename) not in (draft, *path.parents):
            raise  # another file, which the caller was reading or writing meanwhile
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _move_over(draft: Path, path: Path) -> None:
    """On Windows, a virus scanner or a sync program holds a new file for a moment."""
    deadline = time.monotonic() + _SCAN_S * (sys.platform == "win32")
    while time.monotonic() < deadline:
        with contextlib.suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.1)
    draft.replace(path)


def _is_held_open(path: str) -> bool:
    """Windows words that as it does a lack of permission, unless asked for the file alone."""
    if sys.platform != "win32":
        return False
    import _winapi

    try:
        _winapi.CloseHandle(_winapi.CreateFile(path, _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0))
    except OSError as error:
        return error.winerror == _SHARING_VIOLATION
    return False


def explain(error: OSError) -> str:
    """The cause and the remedy, for the user."""
    for name in (error.filename, error.filename2):
        if isinstance(error, PermissionError) and name and _is_held_open(str(name)):
            return f"{name} is open in another program, such as Excel. Close it there, and try again."
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. Check the path, its permissions and the disk."


def replace_file(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextlib.contextmanager
def exclusively(path: Path, refusal: str) -> Iterator[None]:
    """A lock that ends with the process, however that dies. Raises InputError where another holds it."""
    import filelock

    lock = filelock.FileLock(path, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(refusal) from None
    except (OSError, NotImplementedError):
        pass  # Some network drives have no locks, and are still worth recording to.
    try:
        yield
    finally:
        lock.release()
        with contextlib.suppress(OSError):
            path.unlink()


def new_folder(parent: str, stem: str) -> Path:
    candidates = (Path(parent, stem if number == 1 else f"{stem}_{number}") for number in count(1))
    return next(folder for folder in candidates if not folder.exists())


def decode_stored(
    path: Path, text: str | bytes, shape: type[_Stored], newest: int, fault: str, remedy: str
) -> _Stored:
    """A JSON file of ours, unless it is damaged or of a newer format."""
    try:
        if (version := msgspec.json.decode(text, type=Versioned).version) > newest:
            raise InputError(
                f"{path} was written by a newer rtspindle (format {version}). Upgrade rtspindle."
            )
        return msgspec.json.decode(text, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} {fault}: {error}. {remedy}") from None


def check_unused_file(path: Path) -> None:
    if path.exists():
        raise InputError(
            f"{path} already exists, and nothing is overwritten. Give a new file name with --out."
        )
