"""Plan a cohort's runs, do those that are not yet done, and write its table and report."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rtspindle.annotations.options import AnnotationOptions
from rtspindle.cohort import results, workers
from rtspindle.cohort.discovery import COHORT_NAME
from rtspindle.cohort.grid import Variant, label
from rtspindle.cohort.member import Member
from rtspindle.cohort.phases import pooled_lines
from rtspindle.cohort.results import COHORT_VERSION, TABLE_NAME, Cohort, Row
from rtspindle.cohort.task import RUNS_NAME, Task, release_name
from rtspindle.config.loading import with_overrides
from rtspindle.errors import InputError
from rtspindle.files import Versioned, replace_file
from rtspindle.report import wording
from rtspindle.rules.calling import RuleFile
from rtspindle.rules.host import running
from rtspindle.scoring.figures import (
    REPORT_NAME,
    read_result,
    read_summary,
    write_json,
)
from rtspindle.session.folder import check_unused
from rtspindle.text import printable

MAX_RUNS = 100_000


def plan(
    entries: Sequence[Member],
    variants: Sequence[Variant],
    out: Path,
    *,
    channels: Sequence[str],
    annotations: AnnotationOptions,
    reference: str,
    reports: bool = False,
    rule: RuleFile | None = None,
) -> list[Task]:
    """What a manifest says of a recording wins over the command line."""
    if len(entries) * len(variants) > MAX_RUNS:
        raise InputError(
            f"{len(entries):,} recordings with {len(variants):,} settings are over the limit of "
            f"{MAX_RUNS:,} runs. Use a smaller grid."
        )
    engine = release_name()
    with running(rule, variants[0].settings, lambda line: None) as loaded:
        rule_sha256 = loaded.sha256 if loaded else None
    return [
        Task(
            replace(entry, channels=entry.channels or tuple(channels)),
            _wired_as(entry, variant),
            replace(annotations, span=entry.span or annotations.span),
            reference,
            engine,
            out.absolute(),
            reports,
            rule,
            rule_sha256,
        )
        for variant in variants
        for entry in entries
    ]


def _wired_as(entry: Member, variant: Variant) -> Variant:
    if entry.invert is None:
        return variant
    return variant._replace(settings=with_overrides(variant.settings, {"input.invert": entry.invert}))


def run_cohort(
    source: Path, tasks: Sequence[Task], *, jobs: int | None, cluster: str | None, tell: Callable[[str], None]
) -> Cohort:
    cohort, out = Cohort(COHORT_VERSION, tasks[0].engine, str(source.absolute())), tasks[0].out
    _claim(out, cohort)
    for note in wording.condensed(dict.fromkeys(note for task in tasks for note in task.entry.notes)):
        tell(printable(f"Note: {note}", 2000))
    waiting = list({task.folder: task for task in tasks if not task.is_done}.values())
    done = len({task.folder for task in tasks}) - len(waiting)
    tell(f"{wording.counted(len(waiting), 'run')} to do; {done:,} already done and unchanged.")
    if cluster and waiting:
        outcomes = workers.run_on_cluster(waiting, cluster, tell)
    else:
        outcomes = workers.run_locally(waiting, jobs or workers.available_cores())
    errors = {}
    with closing(outcomes):
        for number, (task, error) in enumerate(outcomes, 1):
            errors[task.folder] = error
            tell(printable(f"[{number}/{len(waiting)}] {_outcome_line(_row(task, error))}", 2000))
    _write_results(out, cohort, [_row(task, errors.get(task.folder)) for task in tasks])
    return cohort


def _claim(out: Path, cohort: Cohort) -> None:
    """Only an earlier cohort's results are ever replaced."""
    if (out / COHORT_NAME).is_file():
        read_result(out / COHORT_NAME, Versioned, COHORT_VERSION)
    else:
        check_unused(out, also=(TABLE_NAME, RUNS_NAME))
        out.mkdir(parents=True, exist_ok=True)
        write_json(out / COHORT_NAME, cohort)
    (out / RUNS_NAME).mkdir(exist_ok=True)


def _row(task: Task, error: str | None) -> Row:
    try:
        return Row(task, None if error else read_summary(task.folder), error)
    except (InputError, OSError) as unreadable:
        return Row(task, None, str(unreadable))


def _outcome_line(row: Row) -> str:
    values = row.task.variant.values
    name = row.task.entry.name + (f" ({label(values)})" if values else "")
    if row.summary is None or row.summary.score is None:
        return f"{name} FAILED: {row.error}"
    score, channel = row.summary.score, row.summary.main_channel
    against = "agreement with the offline detector" if score.reference_kind == "detector" else "against marks"
    spindles = wording.counted(channel.onsets, "spindle")
    return f"{name}: {spindles} on {channel.name}, F1 {wording.number(score.onsets.f1.value)} ({against})"


def _write_results(out: Path, cohort: Cohort, rows: Sequence[Row]) -> None:
    from rtspindle.cohort.page import cohort_page

    pools = results.pool_rows(rows)
    cohort.pools = [pool for pool, _ in pools]
    cohort.runs, cohort.failed = len(rows), sum(row.summary is None for row in rows)
    replace_file(out / TABLE_NAME, results.encode_table(rows))
    write_json(out / COHORT_NAME, cohort)
    replace_file(out / REPORT_NAME, cohort_page(cohort, pools, rows))


def cohort_lines(cohort: Cohort) -> list[str]:
    """The pooled figures, for the terminal."""
    lines = []
    for pool in cohort.pools:
        heading = wording.score_heading(pool.reference_kind, pool.reference)
        settings = f", with {printable(label(pool.grid), 200)}" if pool.grid else ""
        lines += [f"{heading}, {wording.counted(pool.recordings, 'recording')}{settings}:"]
        lines += [f"  {wording.onset_line(pool.onsets)}"]
        if pool.trials:
            trials, inside = pool.trials, wording.percent(pool.trials.inside_spindle.value)
            lines += [f"  Trials {trials.count:,} ({inside} inside a spindle), withheld {trials.withheld:,}"]
        if pool.phase:
            lines += [f"  {line}" for line in pooled_lines(pool.phase)]
    return lines
