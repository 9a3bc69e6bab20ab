"""A cohort's rows, their pooled figures, and cohort.tsv."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from rtspindle.cohort.phases import PHASE_COLUMNS, PooledPhase, phase_cells, pool_phases
from rtspindle.cohort.task import Task
from rtspindle.scoring import measures, uncertainty
from rtspindle.scoring.figures import (
    REPORT_NAME,
    Estimate,
    OnsetFigures,
    ReferenceKind,
    Score,
    Summary,
    WarningFigures,
)
from rtspindle.scoring.hits import OnsetScore, WarningScore
from rtspindle.scoring.night import STAGE_NAMES
from rtspindle.tables.events import EMPTY, safe_cell

COHORT_VERSION = 1
TABLE_NAME = "cohort.tsv"

_LEADING = ("name", "status", "error")
_FIGURES = (
    *("channel", "duration_s", "good_signal_share", "onsets", "onsets_per_nrem_min", "median_frequency_hz"),
    *("reference", "scored_min", "spindles", "triggers", "hits"),
    *(f"{figure}{end}" for figure in ("precision", "recall", "f1") for end in ("", "_low", "_high")),
    *("median_delay_s", "false_per_min", "false_per_wake_min", "false_per_rem_min"),
    *("warnings_per_min", "warning_precision", "warning_chance", "stimuli", "shams", "trials", "withheld"),
    *PHASE_COLUMNS,
)
_TRAILING = ("recording", "marks", "hypnogram", "folder", "notes")


class Row(NamedTuple):
    task: Task
    summary: Summary | None
    error: str | None

    @property
    def notes(self) -> list[str]:
        return [*self.task.entry.notes, *(self.summary.notes if self.summary else ())]

    @property
    def report(self) -> str | None:
        """The run's own report, from the cohort's folder."""
        path = self.task.folder / REPORT_NAME
        return path.relative_to(self.task.out).as_posix() if path.is_file() else None


class PooledTrials(Struct):
    """Stimuli and shams together, since the same rule times both."""

    count: int
    withheld: int
    inside_spindle: Estimate
    by_stage: dict[str, int]  # where there is a hypnogram


class Pool(Struct):
    """Recordings with the same settings and kind of reference. Intervals are across recordings."""

    grid: dict[str, str]
    reference_kind: ReferenceKind
    reference: str
    recordings: int
    onsets: OnsetFigures
    by_stage: dict[str, OnsetFigures]
    warnings: WarningFigures | None
    trials: PooledTrials | None
    phase: PooledPhase | None = None


class Cohort(Struct):
    version: int
    engine: str
    source: str
    runs: int = 0
    failed: int = 0
    pools: list[Pool] = []


def _pool_onsets(nights: Sequence[OnsetFigures]) -> OnsetFigures:
    hits, triggers, spindles = np.array([(one.hits, one.triggers, one.spindles) for one in nights]).T
    delays = tuple(delay for night in nights for delay in night.delays_s)
    score = OnsetScore(int(triggers.sum()), int(spindles.sum()), delays)
    estimates = uncertainty.onset_estimates(hits, triggers, spindles)
    pooled = measures.onset_figures(score, sum(night.minutes for night in nights), estimates)
    pooled.delays_s = []  # each run's summary has them
    return pooled


def _pool_warnings(nights: Sequence[WarningFigures]) -> WarningFigures | None:
    scores = [WarningScore(one.warnings, one.right, one.right_by_chance, 60 * one.minutes) for one in nights]
    precision = uncertainty.share([one.right for one in nights], [one.warnings for one in nights])
    return measures.warning_figures(sum(scores, WarningScore()), precision) if nights else None


def _pool_trials(summaries: Sequence[Summary]) -> PooledTrials | None:
    protocols = [one.stimulation for one in summaries if one.stimulation]
    if not protocols:
        return None
    nights = [list(protocol.trials.values()) for protocol in protocols]
    inside = [sum(round(one.scored * (one.inside_spindle.value or 0)) for one in night) for night in nights]
    return PooledTrials(
        count=sum(one.count for night in nights for one in night),
        withheld=sum(sum(protocol.withheld.values()) for protocol in protocols),
        inside_spindle=uncertainty.share(inside, [sum(one.scored for one in night) for night in nights]),
        by_stage={
            name: sum(counts)
            for name in STAGE_NAMES.values()
            if (counts := [one.stages[name].trials for one in summaries if name in one.stages])
        },
    )


def _pool(grid: dict[str, str], summaries: Sequence[Summary]) -> Pool:
    scores = [one.score for one in summaries if one.score]
    stages = {
        name: [one.by_stage[name] for one in scores if name in one.by_stage] for name in STAGE_NAMES.values()
    }
    return Pool(
        grid=grid,
        reference_kind=scores[0].reference_kind,
        reference=scores[0].reference,
        recordings=len(scores),
        onsets=_pool_onsets([score.onsets for score in scores]),
        by_stage={name: _pool_onsets(nights) for name, nights in stages.items() if nights},
        warnings=_pool_warnings([score.warnings for score in scores if score.warnings]),
        trials=_pool_trials(summaries),
        phase=pool_phases([one.stimulation for one in summaries if one.stimulation]),
    )


def pool_rows(rows: Sequence[Row]) -> list[tuple[Pool, list[Row]]]:
    """Accuracy against marks comes first, and is never mixed with agreement with a detector."""
    groups: dict[tuple[object, ...], list[tuple[Summary, Row]]] = defaultdict(list)
    for row in rows:
        if row.summary and (score := row.summary.score):
            groups[score.reference_kind, *row.task.variant.values.values()].append((row.summary, row))
    pools = [
        (_pool(group[0][1].task.variant.values, [summary for summary, _ in group]), [row for _, row in group])
        for group in groups.values()
    ]
    return sorted(pools, key=lambda pair: pair[0].reference_kind == "detector")


def _score_cells(score: Score) -> dict[str, object]:
    onsets, warnings = score.onsets, score.warnings
    cells: dict[str, object] = {"reference": score.reference, "scored_min": onsets.minutes}
    for name in ("spindles", "triggers", "hits", "median_delay_s", "false_per_min"):
        cells[name] = getattr(onsets, name)
    for name, estimate in (("precision", onsets.precision), ("recall", onsets.recall), ("f1", onsets.f1)):
        cells |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    cells |= {f"false_per_{stage.lower()}_min": one.false_per_min for stage, one in score.by_stage.items()}
    if warnings:
        cells["warnings_per_min"] = warnings.per_min
        cells |= {"warning_precision": warnings.precision.value, "warning_chance": warnings.chance}
    return cells


def _summary_cells(summary: Summary) -> dict[str, object]:
    channel = summary.main_channel
    cells: dict[str, object] = {
        "channel": channel.name,
        "duration_s": summary.recording.duration_s,
        "good_signal_share": channel.good_signal_share,
        "onsets": channel.onsets,
        "onsets_per_nrem_min": channel.per_nrem_min,
        "median_frequency_hz": channel.median_frequency_hz,
    }
    if summary.stimulation:
        counts = {kind: trials.count for kind, trials in summary.stimulation.trials.items()}
        cells |= {
            "stimuli": counts.get("stimulus"),
            "shams": counts.get("sham"),
            "trials": sum(counts.values()),
        }
        cells["withheld"] = sum(summary.stimulation.withheld.values())
        cells |= phase_cells(summary.stimulation.phase) if summary.stimulation.phase else {}
    return cells | (_score_cells(summary.score) if summary.score else {})


def _cells(row: Row) -> dict[str, object]:
    task, entry = row.task, row.task.entry
    return {
        "name": entry.name,
        "status": "failed" if row.error else "ok",
        "error": row.error,
        **(_summary_cells(row.summary) if row.summary else {}),
        "recording": str(entry.recording),
        "marks": "; ".join(map(str, entry.marks)),
        "hypnogram": entry.hypnogram and str(entry.hypnogram),
        "folder": row.summary and task.folder.relative_to(task.out).as_posix(),
        "notes": " ".join(row.notes),
    }


def _shown(value: object) -> str:
    if value is None or value == "":
        return EMPTY
    return safe_cell(value) if isinstance(value, str) else str(value)


def encode_table(rows: Sequence[Row]) -> bytes:
    """A line for each recording and combination of settings, failed ones too."""
    grid = list(rows[0].task.variant.values)
    own = list(dict.fromkeys(name for row in rows for name in row.task.entry.columns))
    ours = (*_LEADING, *_FIGURES, *_TRAILING)
    own_heads = [f"manifest_{name}" if name in (*ours, *grid) else name for name in own]
    lines: list[list[object]] = [[ours[0], *own_heads, *grid, *ours[1:]]]
    for row in rows:
        cells, task = _cells(row), row.task
        values = [_grid_cell(text) for text in task.variant.values.values()]
        lines.append([cells["name"], *map(task.entry.columns.get, own), *values, *map(cells.get, ours[1:])])
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([map(_shown, line) for line in lines])
    return text.getvalue().encode(errors="replace")


def _grid_cell(text: str) -> object:
    """A negative number must stay a number, and not be quoted as a formula."""
    try:
        return float(text) if text.startswith("-") else text
    except ValueError:
        return text
