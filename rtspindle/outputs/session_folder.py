"""Makes, locks and mends a session folder. Nothing here overwrites a recording."""

import contextlib
import json
import platform
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import msgspec
import numba
import numpy as np

from rtspindle import __version__
from rtspindle.config import Settings
from rtspindle.detection.profile import load_profile
from rtspindle.detection.weights import WEIGHTS_PATH
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.outputs.events_tsv import EVENTS_NAME, encode_rows, write_events
from rtspindle.outputs.session_format import (
    MANIFEST_NAME,
    PROFILE_NAME,
    SESSION_VERSION,
    UNBLINDED_NAME,
    WEIGHTS_NAME,
    Manifest,
    digest,
    recording_path,
)
from rtspindle.text import open_binary

_LOCK_NAME = ".lock"
_NEW_NAMES = (WEIGHTS_NAME, PROFILE_NAME)
_RESULT_NAMES = (EVENTS_NAME, "events.json", "summary.json", "report.html")
_BLINDED_TABLE = "events-blinded.tsv"


def lock(folder: Path) -> BinaryIO:
    """Held until the file is closed or the process dies, however it dies."""
    file = (folder / _LOCK_NAME).open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise InputError(f"Another rtspindle is still using {folder}. Stop it first.") from None
    except OSError:
        pass  # Some network drives have no locks, and are still worth recording to.
    return file


def unlock(folder: Path, held: BinaryIO) -> None:
    held.close()
    with contextlib.suppress(OSError):
        (folder / _LOCK_NAME).unlink()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    held = lock(folder)
    try:
        yield
    finally:
        unlock(folder, held)


def check_unused(folder: Path, also: Sequence[str] = ()) -> None:
    """A folder may hold other things, but no results of ours."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a new folder with --out.")
    if (folder / MANIFEST_NAME).exists():
        raise InputError(
            f"{folder} already holds a session, and nothing is overwritten. "
            "Give a new folder with --out, or continue the session with `run --resume`."
        )
    for name in (*_RESULT_NAMES, *also):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists, and nothing is overwritten. Give a new folder with --out."
            )


def check_new(folder: Path) -> None:
    check_unused(folder, (*_NEW_NAMES, recording_path(folder, 1).name, UNBLINDED_NAME))


def new_session_id() -> str:
    return f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def fill_new(folder: Path, session_id: str, settings: Settings) -> None:
    """Settings name the files that hold keys and passwords. Those files are never read here."""
    if settings.detector.profile is not None:
        load_profile(settings.detector.profile)  # so that no other file is copied in its place
    copies = {WEIGHTS_NAME: WEIGHTS_PATH, PROFILE_NAME: settings.detector.profile}
    hashes = {}
    for name, source in copies.items():
        if source is not None:
            with open_binary(source) as original, (folder / name).open("xb") as copy:
                shutil.copyfileobj(original, copy)
            hashes[name] = digest(folder / name)
    cue_files = () if settings.protocol is None else settings.protocol.sound.cue_files
    # The cues may be on the stimulator's machine only.
    hashes |= {path: digest(path) for path in cue_files if Path(path).is_file()}
    versions = {
        "rtspindle": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "numba": numba.__version__,
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
    }
    created = datetime.now().astimezone()
    manifest = Manifest(SESSION_VERSION, session_id, created, versions, hashes, msgspec.to_builtins(settings))
    write_events(folder / EVENTS_NAME, [])
    with (folder / MANIFEST_NAME).open("x", encoding="utf-8") as file:
        file.write(json.dumps(msgspec.to_builtins(manifest), indent=2) + "\n")


def remove_new(folder: Path, *, whole: bool) -> None:
    """Undoes `fill_new`."""
    table = folder / EVENTS_NAME
    for name in (MANIFEST_NAME, *_NEW_NAMES, table.name, table.with_suffix(".json").name):
        (folder / name).unlink(missing_ok=True)
    if whole:
        folder.rmdir()


def complete_table(folder: Path, events: Sequence[Event]) -> None:
    """A crash can fall between writing events to the recording and writing them to the table."""
    path = folder / EVENTS_NAME
    if not path.exists():
        write_events(path, [])
    with path.open("r+b") as file:
        whole_lines = [len(line) for line in file if line.endswith(b"\n")]
        file.seek(sum(whole_lines))
        file.truncate()
        file.write(encode_rows(events[len(whole_lines) - 1 :]))


def reveal(folder: Path, true_events: Sequence[Event]) -> None:
    """Puts the truth in events.tsv, keeps what the operator saw, and notes when."""
    draft = folder / ".unblinding.tsv"
    draft.unlink(missing_ok=True)
    write_events(draft, true_events)
    draft.with_suffix(".json").unlink()
    if (folder / EVENTS_NAME).exists() and not (folder / _BLINDED_TABLE).exists():
        shutil.copyfile(folder / EVENTS_NAME, folder / _BLINDED_TABLE)
    draft.replace(folder / EVENTS_NAME)
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    (folder / UNBLINDED_NAME).write_text(f"Unblinded at {now}.\n", encoding="utf-8")
