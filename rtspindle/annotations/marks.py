"""Spindles as scorers marked them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.formats import read_sheet
from rtspindle.annotations.sheet import EMPTY_CELLS, Column, Sheet, TimeBase, plain
from rtspindle.annotations.stages import is_stage_in_words
from rtspindle.annotations.timing import Timing, start_column
from rtspindle.errors import InputError
from rtspindle.events import SPINDLE_OFFSET
from rtspindle.intervals import Span, merge
from rtspindle.sources.channels import parse_site
from rtspindle.tables.events import check_table_version
from rtspindle.text import listing, printable

POINT_MARK_S = 1.0
DREAMS_FIRST_SCORER_SPAN = (0.0, 1000.0)
_SPINDLE = re.compile(r"spindle|spindel|fuseau|\bhusos?\b|\bfus[oi]\b")
_NOT_A_SPINDLE = re.compile(r"\b(no|non|not)[\W_]*spindle")
_OTHER_EVENT = re.compile(r"arousal|eveil|pnea|pnoe|art[ie]fa|complex|desat|movement|slow|lights|start")
_CREDIBLE_MEDIAN_S = (0.1, 10.0)


@dataclass(frozen=True, eq=False)
class Marks:
    intervals: NDArray[np.float64]  # n x 2: start and end in seconds, sorted and apart
    notes: tuple[str, ...] = ()
    span: Span | None = None  # the part that was scored, where that is not the whole recording
    files: tuple[str, ...] = ()
    combined_by: str | None = None  # where there are several scorers
    by_file: tuple[NDArray[np.float64], ...] = ()
    offset_s: float = 0.0  # that the user moved them by
    is_of_one_channel: bool = False  # the files have other marks for other channels


def read_marks(
    paths: Sequence[str | Path] | str | Path,
    *,
    combine: str = "union",
    start: datetime | None = None,
    duration_s: float | None = None,
    rate_hz: float | None = None,
    channels: Sequence[str] = (),
    label: str | None = None,
    times: str | None = None,
    span: Span | None = None,
    offset_s: float | None = None,
) -> Marks:
    """Each file is a scorer. A consensus is the time that more than half of them marked."""
    if combine not in ("union", "consensus"):
        raise InputError(f'--combine cannot be "{combine}". Use union or consensus.')
    time_base = TimeBase(start, duration_s, rate_hz)
    scorings: list[NDArray[np.float64]] = []
    notes: list[str] = []
    stopped_early, files, by_file = [], [], []
    for path in [paths] if isinstance(paths, str | Path) else paths:
        sheet = _on_channels(_spindle_rows(Path(path), label), channels)
        intervals = _intervals(sheet, time_base, times) + (offset_s or 0.0)
        inside = _inside(sheet, intervals, duration_s)
        scorers = np.array(
            next((c.cells for c in sheet.having("scorer")), [""] * len(intervals)), dtype=object
        )
        scorings += [merge(intervals[inside & (scorers == who)]) for who in set(scorers) or {""}]
        stopped_early.append(_is_first_dreams_scorer(sheet, intervals))
        notes += sheet.notes
        files.append(sheet.name)
        by_file.append(intervals[inside])
    if span is None and any(stopped_early) and (combine == "consensus" or all(stopped_early)):
        span = DREAMS_FIRST_SCORER_SPAN
        notes.append(
            "DREAMS' first expert marked only the first 1000 s, so only that is scored. --span overrides it."
        )
    if span and duration_s is not None:
        if span[0] >= duration_s:
            raise InputError(f"--span begins after the recording ends, at {duration_s:g} s.")
        span = (span[0], min(span[1], duration_s))
    combined = _marked_by(scorings, 1 if combine == "union" else len(scorings) // 2 + 1)
    return Marks(
        combined,
        tuple(dict.fromkeys(notes)),
        span,
        tuple(files),
        combine if len(scorings) > 1 else None,
        tuple(by_file),
        offset_s or 0.0,
    )


def _marked_by(scorings: list[NDArray[np.float64]], least: int) -> NDArray[np.float64]:
    intervals = np.concatenate([np.empty((0, 2)), *scorings])
    edges = np.unique(intervals)
    opened, closed = (np.searchsorted(np.sort(side), edges[:-1], side="right") for side in intervals.T)
    return merge(np.column_stack([edges[:-1], edges[1:]])[opened - closed >= least])


def _spindle_rows(path: Path, label: str | None) -> Sheet:
    sheet = read_sheet(path, of_stages=False)
    headers = {column.header: column for column in sheet.columns}
    if label is None and {"onset", "trial_type", "start_s"} <= headers.keys():
        # One of our own tables, where `onset` is the time of the decision.
        check_table_version(path)
        sheet.columns = [column for column in sheet.columns if column.header != "onset"]
        return sheet.keep([cell == SPINDLE_OFFSET for cell in headers["trial_type"].cells])
    columns = [c for c in sheet.having("label") if not all(cell.lower() in EMPTY_CELLS for cell in c.cells)]
    for column in columns:
        matching = {cell for cell in set(column.cells) if _is_wanted(cell, label)}
        if matching:
            if len(matching) > 1 or len(set(column.cells)) > 1:
                sheet.notes.append(f"Of the events in {sheet.name}, using: {listing(sorted(matching), 10)}.")
            return sheet.keep([cell in matching for cell in column.cells])
    _check_all_can_be_spindles(sheet, columns[0] if columns else None, label)
    return sheet


def is_spindle(label: str) -> bool:
    return bool(_SPINDLE.search(plain(label))) and not _NOT_A_SPINDLE.search(plain(label))


def _is_wanted(cell: str, label: str | None) -> bool:
    if label is None:
        return is_spindle(cell)
    return plain(cell) in (plain(label).strip(), *(name.strip() for name in plain(label).split(",")))


def _check_all_can_be_spindles(sheet: Sheet, labels: Column | None, label: str | None) -> None:
    if not sheet.lines:
        return
    found = [name for name, _ in Counter(labels.cells if labels else ()).most_common()]
    if label is not None:
        raise InputError(
            f'No event in {sheet.name} is called "{label}". It has {listing(found, 20)}. '
            "Choose one with --mark-label."
        )
    if len(found) > 1 or any(is_stage_in_words(name) or _OTHER_EVENT.search(plain(name)) for name in found):
        raise InputError(
            f"No event in {sheet.name} is called a spindle. It has {listing(found, 20)}. "
            "Name the spindles with --mark-label, or give a file of stages with --hypnogram."
        )
    if found:
        sheet.notes.append(
            f'The events called "{printable(found[0])}" in {sheet.name} are taken for spindles.'
        )


def _on_channels(sheet: Sheet, channels: Sequence[str]) -> Sheet:
    """Where a file has marks for several channels and ours is one of them, only ours."""
    for column in sheet.having("channel")[:1]:
        named = {cell for cell in column.cells if cell.lower() not in EMPTY_CELLS}
        electrodes = {parse_site(name).modern().electrode for name in channels}
        ours = {cell for cell in named if electrodes & _electrodes(cell)}
        if ours and ours != named:
            sheet.notes.append(f"Of the marks in {sheet.name}, using those on {listing(sorted(ours), 10)}.")
            return sheet.keep([cell in ours or cell not in named for cell in column.cells])
        if len(named) > 1 and not ours:
            sheet.notes.append(
                f"The marks in {sheet.name} on {listing(sorted(named), 10)} are all used together."
            )
    return sheet


def _electrodes(cell: str) -> set[str]:
    sites = [parse_site(name).modern() for name in (cell, *re.split(r"[:,;']", cell))]
    return {site.electrode for site in sites}


def _intervals(sheet: Sheet, time_base: TimeBase, unit: str | None) -> NDArray[np.float64]:
    if not sheet.lines:
        sheet.notes.append(f"{sheet.name} holds no marks.")
        return np.empty((0, 2))
    column = start_column(sheet)
    if column is None:
        raise _not_marks(sheet)
    timing = Timing(sheet, column, time_base, unit, "--mark-times")
    starts_s, durations_s = timing.starts_s(), timing.durations_s()
    lasting = durations_s > 0
    if not lasting.any() and len(np.unique(starts_s)) <= 8 < len(starts_s) / 2:
        raise InputError(f"{sheet.name} seems to hold sleep stages, not spindles. Give it with --hypnogram.")
    median_s = np.median(durations_s[lasting]) if lasting.any() else POINT_MARK_S
    if not _CREDIBLE_MEDIAN_S[0] <= median_s <= _CREDIBLE_MEDIAN_S[1]:
        if sheet.having("stage"):
            raise _not_marks(sheet)
        raise timing.unit_in_doubt(
            f"its marks would last about {median_s:g} s, and a spindle lasts about 1 s"
        )
    if not lasting.all():
        sheet.notes.append(
            f"{np.sum(~lasting)} of the {len(lasting)} marks in {sheet.name} have no duration. "
            f"Each is taken to last {POINT_MARK_S:g} s."
        )
    return np.column_stack([starts_s, starts_s + np.where(lasting, durations_s, POINT_MARK_S)])


def _not_marks(sheet: Sheet) -> InputError:
    if sheet.having("stage"):
        return InputError(f"{sheet.name} holds sleep stages, not spindles. Give it with --hypnogram.")
    headers = listing(column.header for column in sheet.columns)
    return InputError(f"{sheet.name} has no column of start times, only {headers}. Head one with onset.")


def _inside(sheet: Sheet, intervals: NDArray[np.float64], duration_s: float | None) -> NDArray[np.bool_]:
    inside = (intervals[:, 1] > 0) & (intervals[:, 0] < (np.inf if duration_s is None else duration_s))
    if not inside.all():
        extent = "" if duration_s is None else f" (0 to {duration_s:g} s)"
        finding = (
            f"{np.sum(~inside)} of the {len(inside)} marks in {sheet.name} lie outside the "
            f"recording{extent}, the first at {intervals[~inside][0, 0]:g} s."
        )
        advice = (
            "Check that it is the same night, the unit of its times (--mark-times) and the start (--start)."
        )
        if not inside.any():
            raise InputError(f"{finding} {advice}")
        sheet.notes.append(f"{finding} They are left out." + (f" {advice}" if inside.mean() < 0.9 else ""))
    return inside


def _is_first_dreams_scorer(sheet: Sheet, intervals: NDArray[np.float64]) -> bool:
    return "[vis1_spindles" in sheet.title.lower() and bool(
        (intervals[:, 0] < DREAMS_FIRST_SCORER_SPAN[1]).all()
    )
