"""The report of a cohort."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtspindle.cohort.grid import label
from rtspindle.cohort.phases import PooledPhase
from rtspindle.cohort.results import Cohort, Pool, Row
from rtspindle.report import drawing, phase_charts
from rtspindle.report.charts import locked_averages, whiskers
from rtspindle.report.rendering import render
from rtspindle.scoring.figures import OnsetFigures
from rtspindle.text import printable

Pooled = tuple[Pool, list[Row]]

MOST_DRAWN_POOLS = 40
MOST_DRAWN_PHASES = 8
MOST_LISTED_ROWS = 3000
_PANELS = {"f1": "F1", "precision": "Precision", "recall": "Recall", "median_delay_s": "Median delay (s)"}


def _value(onsets: OnsetFigures, field: str) -> float:
    value = onsets.median_delay_s if field == "median_delay_s" else getattr(onsets, field).value
    return np.nan if value is None else value


def _strip(axes: Axes, height: int, pool: Pool, rows: Sequence[Row], field: str) -> None:
    values = [_value(row.summary.score.onsets, field) for row in rows if row.summary and row.summary.score]
    spread = np.linspace(0.14, 0.36, len(values))
    many = len(values) > 30
    axes.plot(
        values,
        height + spread,
        ".",
        color=drawing.SHAM,
        alpha=0.3 if many else 0.6,
        markeredgewidth=0,
        rasterized=many,
    )
    interval = None if field == "median_delay_s" else whiskers(getattr(pool.onsets, field))
    axes.errorbar(
        _value(pool.onsets, field),
        height - 0.08,
        xerr=interval,
        fmt="o",
        color=drawing.DETECTED,
        markersize=5.5,
    )


@drawing.as_image
def pooled_and_single(pools: Sequence[Pooled]) -> Figure:
    figure = drawing.page_figure(0.8 + 0.48 * len(pools))
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    for axes, (field, title) in zip(panels, _PANELS.items(), strict=True):
        for height, (pool, rows) in enumerate(pools):
            _strip(axes, height, pool, rows, field)
            axes.axhspan(height - 0.4, height + 0.5, color=drawing.FAINT, alpha=0.2, linewidth=0, zorder=0)
        limits = (
            (min(axes.get_xlim()[0], 0), 1.1 * axes.get_xlim()[1])
            if field == "median_delay_s"
            else (-0.03, 1.03)
        )
        axes.set(title=title, xlim=limits, ylim=(len(pools) - 0.4, -0.5))
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0)
    # The layout's font lacks many scripts. The table below the figure has the names in full.
    names = [", ".join(printable(value, 18) for value in pool.grid.values()) for pool, _ in pools]
    panels[0].set_yticks(range(len(pools)), [name[:44].encode("ascii", "replace").decode() for name in names])
    return figure


def _phase_images(phase: PooledPhase) -> dict[str, str]:
    images = {}
    if phase.met:
        images["phases"] = phase_charts.phases_met(phase)
    if phase.averages:
        images["averages"] = locked_averages(phase.averages, phase)
    if phase.coupling.is_enough:
        images["coupling"] = phase_charts.activity_and_coupling(None, phase.coupling)
    return images


def cohort_page(cohort: Cohort, pools: Sequence[Pooled], rows: Sequence[Row]) -> bytes:
    by_kind: dict[str, list[Pooled]] = defaultdict(list)
    for pooled in pools:
        by_kind[pooled[0].reference_kind].append(pooled)
    inputs: dict[str, Row] = {}
    failures: dict[tuple[str, str], int] = defaultdict(int)
    for row in rows:
        if row.error:
            failures[row.task.entry.name, row.error] += 1
        else:
            inputs.setdefault(row.task.entry.name, row)
    aimed = [(pool, pool.phase, some) for pool, some in pools if pool.phase]
    return render(
        "cohort.html",
        cohort=cohort,
        name=Path(cohort.source).name,
        recordings=len({row.task.entry.name for row in rows}),
        by_kind=by_kind,
        images={
            kind: pooled_and_single(some) for kind, some in by_kind.items() if len(some) <= MOST_DRAWN_POOLS
        },
        aimed=[
            (pool, some, _phase_images(phase) if len(aimed) <= MOST_DRAWN_PHASES else {})
            for pool, phase, some in aimed
        ],
        lists_rows=len(rows) <= MOST_LISTED_ROWS,
        inputs=list(inputs.values()),
        failures=failures,
        grid=list(rows[0].task.variant.values),
        label=label,
    )
