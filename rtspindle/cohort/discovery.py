"""Find a cohort's recordings, with their marks and hypnograms, in a folder, a BIDS data set or a manifest."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtspindle.annotations.formats import MAX_BYTES, read_sheet
from rtspindle.annotations.labels import contents
from rtspindle.cohort.manifest import read_manifest
from rtspindle.cohort.member import Member
from rtspindle.errors import InputError
from rtspindle.scoring.figures import SUMMARY_NAME
from rtspindle.session.format import MANIFEST_NAME
from rtspindle.tables.events import EVENTS_NAME
from rtspindle.text import listing, read_text

COHORT_NAME = "cohort.json"
RECORDING_SUFFIXES = (".edf", ".bdf", ".xdf", ".vhdr", ".set", ".fif")
_SIDECAR_SUFFIXES = (
    *(".txt", ".tsv", ".csv", ".xml", ".edf", ".xlsx", ".xls"),
    *(".annot", ".eannot", ".rml", ".hyp", ".markers"),
)
_RAW_FIF = re.compile(
    r".*(raw|raw_t?sss|_i?eeg|_meg)\.fif", re.IGNORECASE
)  # MNE keeps much else in FIF files
_OUR_TABLES = (EVENTS_NAME, "spindles.tsv", "trials.tsv")
_MARKS_WORD = re.compile(r"spindle|spindel|marks|visual.?scoring")
_STAGES_WORD = re.compile(r"hypno|stages|staging|nsrr|profusion|sleep profile$|schlafprofil$")
_UNTELLING_WORDS = re.compile(r"(edf|bdf)? ?(events?|annot\w*|scor\w*|markers?)?")
_STAGES_TABLE = re.compile(r"(?i)\A[^\n]*stage|\t[^\t\n]*(stage|(?<![a-z\d])N(REM)?[ _-]?[23]\b)")


def find_entries(source: Path) -> list[Member]:
    """In the manifest's order, or else by name. Every path is absolute and every name is unique."""
    source = source.absolute()
    if source.is_dir():
        is_bids = (source / "dataset_description.json").is_file()
        entries = _in_bids(source) if is_bids else _in_folder(source)
        entries.sort(key=lambda entry: _natural_order(entry.name))
    elif not source.exists():
        raise InputError(f"There is no folder or manifest {source}. Check the path.")
    elif source.suffix.lower() in RECORDING_SUFFIXES:
        entries = _in_listing(
            source.parent, [path for path in source.parent.iterdir() if path.is_file()], source
        )
        entries = [entry for entry in entries if entry.recording == source]
    else:
        entries = read_manifest(source)
    if not entries:
        raise InputError(
            f"Found no EDF, BDF or XDF recording or session in {source}. "
            "Give a folder of them, a BIDS data set, or a manifest that lists them."
        )
    return list(_named_apart(entries))


def _natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _named_apart(entries: list[Member]) -> Iterator[Member]:
    taken = {entry.name for entry in entries}
    seen: Counter[str] = Counter()
    for entry in entries:
        seen[entry.name] += 1
        while seen[entry.name] > 1 and f"{entry.name} ({seen[entry.name]})" in taken:
            seen[entry.name] += 1
        yield entry if seen[entry.name] == 1 else replace(entry, name=f"{entry.name} ({seen[entry.name]})")


def _refuse(error: OSError) -> None:
    raise InputError(
        f"Cannot list {error.filename}: {error.strerror}. Check its permissions, or use a manifest."
    )


def _in_folder(root: Path) -> list[Member]:
    sessions, files, visited = [], [], set()
    for place, folders, names in os.walk(root, onerror=_refuse, followlinks=True):
        folder = Path(place)
        folders[:] = sorted(
            name for name in folders if not name.startswith((".", "$", "__MACOSX", "lost+found"))
        )
        if folder.resolve() in visited or (COHORT_NAME in names and folder != root):
            folders.clear()
        elif MANIFEST_NAME in names and EVENTS_NAME in names:
            sessions.append(
                Member(folder.relative_to(root).as_posix() if folder != root else root.name, folder)
            )
            folders.clear()
        else:
            files += [folder / name for name in names]
        visited.add(folder.resolve())
    return sessions + _in_listing(root, files)


def _in_listing(root: Path, files: list[Path], named: Path | None = None) -> list[Member]:
    files = sorted(path for path in files if not _is_passed_over(path))
    candidates = [path for path in files if path == named or _is_recording(path)]
    by_key: dict[str, list[Path]] = defaultdict(list)
    for path in candidates:
        by_key[_key(path)].append(path)
    # MNE wants night_raw.fif for the night called night. Beside night.edf, it is the same night again.
    for path in [path for path in candidates if path.name.lower().endswith("raw.fif")]:
        namesakes = by_key[_key(path).removesuffix(" raw")]
        if path != named and any(other != path and other.parent == path.parent for other in namesakes):
            candidates.remove(path)
        elif path not in namesakes:
            namesakes.append(path)
    marks: dict[Path, list[Path]] = defaultdict(list)
    stages: dict[Path, list[Path]] = defaultdict(list)
    untold: dict[Path, list[Path]] = defaultdict(list)
    sidecars = set()
    for path in files:
        owners, rest = _owners(path, by_key) if path.suffix.lower() in _SIDECAR_SUFFIXES else ([], "")
        if _MARKS_WORD.search(rest) or _STAGES_WORD.search(rest):
            sidecars.add(path)
            for owner in owners:
                (marks if _MARKS_WORD.search(rest) else stages)[owner].append(path)
        elif path.suffix.lower() not in RECORDING_SUFFIXES and _UNTELLING_WORDS.fullmatch(rest):
            for owner in owners:
                untold[owner] += [path] * (owner.parent == path.parent)
    return [
        _paired(
            path.relative_to(root).with_suffix("").as_posix(), path, marks[path], stages[path], untold[path]
        )
        for path in candidates
        if path not in sidecars and "hypnogram" not in path.name.lower()
    ]


def _is_passed_over(path: Path) -> bool:
    """Hidden files, Visbrain's list of codes, and our own results, which must not become the reference."""
    is_result = path.name in _OUR_TABLES and path.with_name(SUMMARY_NAME).is_file()
    return is_result or path.name.startswith((".", "~$")) or path.name.endswith("_description.txt")


def _is_recording(path: Path) -> bool:
    suffix = path.suffix.lower()
    return bool(_RAW_FIF.fullmatch(path.name)) if suffix == ".fif" else suffix in RECORDING_SUFFIXES


def _words(path: Path) -> list[str]:
    # Sleep-EDF names a night's two files SC4001E0-PSG and SC4001EC-Hypnogram.
    stem = re.sub(r"^(s[ct]\d{4}[a-z])\w(-psg$|(?=-hypnogram))", r"\1", path.stem.casefold())
    return re.findall(r"[^\W_]+", stem)


def _key(path: Path) -> str:
    return " ".join(_words(path))


def _owners(path: Path, by_key: dict[str, list[Path]]) -> tuple[list[Path], str]:
    """The recordings whose name is the longest run of words in this file's name, and its other words."""
    words = _words(path)
    for length in range(len(words) - (path.suffix.lower() in RECORDING_SUFFIXES), 0, -1):
        for first in range(len(words) - length + 1):
            named = by_key.get(" ".join(words[first : first + length]), [])
            beside = [recording for recording in named if recording.parent == path.parent]
            if beside or len(named) == 1:
                return beside or named, " ".join(words[:first] + words[first + length :])
    return [], ""


def _paired(name: str, recording: Path, marks: list[Path], stages: list[Path], untold: list[Path]) -> Member:
    """Files whose names do not tell what they hold fill in where none that do is there."""
    contents = {path: _contents(path) for path in untold}
    marks = marks or [path for path in untold if "spindles" in contents[path]]
    stages = stages or [path for path in untold if "stages" in contents[path]]
    notes = [
        f'"{path.name}" is not used. If it holds marks or stages, add _spindles or _stages to its name.'
        for path in untold
        if path not in (*marks, *stages)
    ]
    if len(stages) > 1:
        names = listing(path.name for path in stages)
        notes.append(f"No hypnogram is used, since several fit: {names}. Name one in a manifest.")
    return Member(name, recording, tuple(marks), stages[0] if len(stages) == 1 else None, notes=tuple(notes))


def _contents(path: Path) -> set[str]:
    """What a file leaves no doubt that it holds."""
    held: set[str] = set()
    for of_stages in (True, False):  # some formats give only what is asked for
        with suppress(InputError):
            held |= contents(read_sheet(path, of_stages=of_stages))
    return held


def _in_bids(root: Path) -> list[Member]:
    paths = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    return [_bids_entry(path) for path in paths if path.suffix.lower() in RECORDING_SUFFIXES]


def _bids_entry(recording: Path) -> Member:
    """Its events.tsv serves as marks if it names spindles, and as a hypnogram if it names stages."""
    name = recording.stem.removesuffix("_eeg")
    entry = Member(name, recording, columns={"person": name.partition("_")[0]})
    events = recording.with_name(f"{name}_events.tsv")
    try:
        text = read_text(events, MAX_BYTES) if events.exists() else ""
    except InputError as error:
        return replace(entry, notes=(str(error),))
    marks = (events,) if "spindle" in text.partition("\n")[2].lower() else ()
    return replace(entry, marks=marks, hypnogram=events if _STAGES_TABLE.search(text) else None)
