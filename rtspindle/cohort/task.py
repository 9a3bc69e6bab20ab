"""One recording with one combination of settings: the unit of work, wherever it runs."""

import hashlib
import re
import shutil
import uuid
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rtspindle.annotations.options import AnnotationOptions
from rtspindle.annotations.workbook import split_sheet
from rtspindle.cohort.discovery import COHORT_NAME
from rtspindle.cohort.grid import Variant
from rtspindle.cohort.member import Member
from rtspindle.errors import InputError
from rtspindle.fingerprints import digest, source_digest
from rtspindle.replaying import open_source, select
from rtspindle.report.scored_replay import prepare
from rtspindle.rules.calling import RuleFile
from rtspindle.rules.host import running
from rtspindle.scoring.figures import REPORT_NAME, SUMMARY_NAME, SUMMARY_VERSION
from rtspindle.session.format import engine_name

RUNS_NAME = "runs"
_MOST_HASHED_BYTES = 2**20
_DATA_FILES = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}


def release_name() -> str:
    """A run's result also depends on the readers, the scoring and the report, so all of the code counts."""
    return f"{engine_name()}, build {source_digest('**/*.py', '**/templates/*')[:8]}"


@dataclass(frozen=True)
class Task:
    entry: Member
    variant: Variant
    annotations: AnnotationOptions
    reference: str
    engine: str
    out: Path
    report: bool
    rule: RuleFile | None = None
    rule_sha256: str | None = None  # which covers the files that it loads

    @cached_property
    def folder(self) -> Path:
        """Named after all that decides the result, so that a change never overwrites an earlier run."""
        entry, settings = self.entry, self.variant.settings
        profile = Path(settings.detector.profile) if settings.detector.profile else None
        files = [entry.recording, entry.hypnogram, profile, *entry.marks]
        if stages := entry.hypnogram:  # its codes may be in a file beside it
            files += [stages.with_suffix(".json"), stages.with_name(f"{stages.stem}_description.txt")]
        files += [entry.recording.with_suffix(end) for end in _DATA_FILES.get(entry.recording.suffix, ())]
        causes = (
            (self.engine, SUMMARY_VERSION, [path and _signature(path) for path in files]),
            (entry.channels, self.annotations, None if entry.marks else self.reference),
            (settings.input.channels, settings.input.unit, settings.detector, settings.protocol),
            (self.rule_sha256, settings.input.invert),
        )
        stem = re.sub(r"[^A-Za-z0-9]+", "-", entry.recording.stem).strip("-")[:60] or "recording"
        return self.out / RUNS_NAME / f"{stem}_{hashlib.sha256(ascii(causes).encode()).hexdigest()[:16]}"

    @property
    def is_done(self) -> bool:
        return all((self.folder / name).is_file() for name in (SUMMARY_NAME, *[REPORT_NAME] * self.report))


def _signature(path: Path) -> object:
    """Small files by their content. A recording by its size and time, as reading it all would be slow."""
    try:
        if (parts := split_sheet(path))[1]:
            return _signature(parts[0]), parts[1]
        if path.is_dir():
            return [_signature(part) for part in sorted(path.iterdir()) if part.is_file()]
        status = path.stat()
        is_small = path.is_file() and status.st_size <= _MOST_HASHED_BYTES
        return str(path.resolve()), digest(path) if is_small else (status.st_size, status.st_mtime_ns)
    except (OSError, ValueError):
        return str(path)  # the run will say what is wrong with it


def run_task(task: Task) -> str | None:
    """Fill the task's folder, whole or not at all. Returns why it failed, if it did."""
    draft = task.folder.with_name(f".unfinished-{uuid.uuid4().hex}")
    try:
        _check_worker(task)
        _replay_and_score(task, draft)
        if not task.is_done:
            shutil.rmtree(task.folder, ignore_errors=True)
            draft.rename(task.folder)
    except (InputError, OSError) as error:
        return str(error)
    except Exception as error:  # whatever one file does, the rest must go on
        return f"Unexpected {type(error).__name__}: {error}. Run `rtspindle replay` on it to see more."
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return None


def _check_worker(task: Task) -> None:
    if release_name() != task.engine:
        raise InputError(
            f"A worker has {release_name()}, not {task.engine}. Install the same release on all."
        )
    if not (task.out / COHORT_NAME).is_file():
        raise InputError(
            f"A worker cannot see {task.out}. Put --out on a drive that all share, at the same path."
        )


def _replay_and_score(task: Task, folder: Path) -> None:
    entry, settings = task.entry, task.variant.settings
    selection = select(open_source(entry.recording), settings, entry.channels)
    job = prepare(selection, settings, task.annotations, entry.marks, entry.hypnogram)
    with running(task.rule, settings, lambda line: None) as rule:
        if rule is not None and rule.sha256 != task.rule_sha256:
            raise InputError(
                f"A file that {rule.name} loads has just changed, or differs on a worker. Run again."
            )
        result = job.run(folder, settings, rule=rule)
    job.assess(folder, result, task.reference, task.report)
