"""Our own files: written whole or not at all, by one writer at a time, and read by their version."""

import contextlib
import os
from collections.abc import Iterator
from io import BufferedWriter
from itertools import count
from pathlib import Path
from typing import TypeVar

import msgspec

from rtspindle.errors import InputError

_Stored = TypeVar("_Stored")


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
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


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
