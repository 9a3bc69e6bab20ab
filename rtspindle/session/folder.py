"""Makes, locks and mends a session folder. Nothing here overwrites a recording."""

import contextlib
import json
import platform
import secrets
import shutil
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import msgspec
import numba
import numpy as np

from rtspindle import __version__
from rtspindle.config import Settings
from rtspindle.detection.profile import load_profile
from rtspindle.detection.weights import WEIGHTS_PATH
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.files import exclusively, replace_file
from rtspindle.fingerprints import digest
from rtspindle.session.format import (
    MANIFEST_NAME,
    PROFILE_NAME,
    SESSION_VERSION,
    UNBLINDED_NAME,
    WEIGHTS_NAME,
    Manifest,
    recording_path,
)
from rtspindle.tables.events import EVENTS_NAME, HEADER, row_key, salvage_events, write_events
from rtspindle.text import open_binary

_LOCK_NAME = ".lock"
_NEW_NAMES = (WEIGHTS_NAME, PROFILE_NAME)
_RESULT_NAMES = (EVENTS_NAME, "events.json", "summary.json", "report.html")
_BLINDED_TABLE = "events-blinded.tsv"


def locked(folder: Path) -> contextlib.AbstractContextManager[None]:
    return exclusively(folder / _LOCK_NAME, f"Another rtspindle is still using {folder}. Stop it first.")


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


def fill_new(folder: Path, settings: Settings) -> str:
    """Returns the session's id. The files that hold keys and passwords are named, and never read."""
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
    session_id = f"{created:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
    manifest = Manifest(SESSION_VERSION, session_id, created, versions, hashes, msgspec.to_builtins(settings))
    write_events(folder / EVENTS_NAME, [])
    with (folder / MANIFEST_NAME).open("x", encoding="utf-8") as file:
        file.write(json.dumps(msgspec.to_builtins(manifest), indent=2) + "\n")
    return session_id


def remove_new(folder: Path, *, whole: bool) -> None:
    """Undoes `fill_new`."""
    table = folder / EVENTS_NAME
    for name in (MANIFEST_NAME, *_NEW_NAMES, table.name, table.with_suffix(".json").name):
        (folder / name).unlink(missing_ok=True)
    for path in folder.glob(f"rule-{'[0-9a-f]' * 8}.txt"):
        path.unlink()
    if whole:
        folder.rmdir()


def keep_weights(folder: Path, run: int) -> None:
    """A run that is resumed under another model keeps that one too."""
    if digest(WEIGHTS_PATH) not in map(digest, folder.glob("weights*.npz")):
        replace_file(folder / f"weights-{run}.npz", WEIGHTS_PATH.read_bytes())


def keep_rule(folder: Path, source: str, sha256: str) -> None:
    """For people to read. Nothing runs it, so it is not named as Python."""
    replace_file(folder / f"rule-{sha256[:8]}.txt", source.encode(errors="replace"))


def complete_table(folder: Path, events: Sequence[Event]) -> None:
    """A crash can leave the table behind the recording, and an older release left it fewer columns."""
    path = folder / EVENTS_NAME
    content = b""
    if path.exists():
        with path.open(
            "r+b"
        ) as file:  # if Excel holds it, the operator hears now and not at the first sample
            content = file.read()
    is_current = content.startswith(HEADER.encode()) and content.endswith(b"\n")
    rows = salvage_events(path)
    if (
        is_current
        and content.count(b"\n") - 1 == len(rows)
        and [*map(row_key, rows)] == [*map(row_key, events)]
    ):
        return
    if content.count(b"\n") - 1 > len(rows):  # lines that we cannot read are still somebody's
        replace_file(folder / f"events-unreadable-{digest(path)[:8]}.tsv", content)
    write_events(path, events)


def reveal(folder: Path, true_events: Sequence[Event]) -> None:
    """Puts the truth in events.tsv, keeps what the operator saw, and notes when. All of it, or none."""
    table, kept, note = folder / EVENTS_NAME, folder / _BLINDED_TABLE, folder / UNBLINDED_NAME
    made = [path for path in (kept, note) if not path.exists()]
    try:
        if kept in made and table.exists():
            replace_file(kept, table.read_bytes())
        # The note comes first, so that not even a crash leaves the truth in a folder that says it is blinded.
        if note in made:
            now = datetime.now().astimezone().isoformat(timespec="seconds")
            replace_file(note, f"Unblinded at {now}.\n".encode())
        write_events(table, true_events)
    except BaseException:
        for path in made:
            with contextlib.suppress(OSError):
                path.unlink()
        raise
