"""Spindles as scorers marked them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtspindle.annotations.channels import NoRowsOnChannel, note_other_channel, on_channels
from rtspindle.annotations.formats import ours, read_sheet
from rtspindle.annotations.labels import labels_in, rows_called
from rtspindle.annotations.placing import inside_recording
from rtspindle.annotations.sheet import Given, Sheet, TimeBase, TimeOptions, plain
from rtspindle.annotations.stages import is_stage, is_stage_in_words
from rtspindle.annotations.timing import Timing, start_column
from rtspindle.errors import InputError
from rtspindle.intervals import Span, merge
from rtspindle.sources.recording import Selection
from rtspindle.text import listing, printable

POINT_MARK_S = 1.0
DREAMS_FIRST_SCORER_SPAN = (0.0, 1000.0)
_OPENING, _CLOSING = {"start", "onset", "begin", "on"}, {"end", "offset", "stop", "off"}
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
    paths: Sequence[Given] | str | Path,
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
    selection: Selection | None = None,
) -> Marks:
    """Each file is a scorer. A consensus is the time that more than half of them marked."""
    if combine not in ("union", "consensus"):
        raise InputError(f'--combine cannot be "{combine}". Use union or consensus.')
    time_base = TimeBase(start, duration_s, rate_hz, selection)
    found = [
        on_channels(_spindle_rows(path, label, time_base), channels, time_base.labels, "mark")
        for path in ([paths] if isinstance(paths, str | Path) else paths)
    ]
    scorings: list[NDArray[np.float64]] = []
    notes: list[str] = []
    stopped_early, files, by_file = [], [], []
    for one in found:
        if one.other_channel and not all(other.other_channel == one.other_channel for other in found):
            raise NoRowsOnChannel(
                f"The marks in {one.sheet.name} are all on {one.other_channel}, and would be pooled "
                "with those of "
                "another channel. Leave the file out, or name every channel whose marks count with "
                "--mark-channel."
            )
        note_other_channel(one, channels, "mark")
        sheet, intervals = _intervals(one.sheet, time_base, TimeOptions("mark", times, offset_s))
        inside = inside_recording(sheet, intervals, duration_s, "mark")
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
        any(one.has_others for one in found),
    )


def _marked_by(scorings: list[NDArray[np.float64]], least: int) -> NDArray[np.float64]:
    intervals = np.concatenate([np.empty((0, 2)), *scorings])
    edges = np.unique(intervals)
    opened, closed = (np.searchsorted(np.sort(side), edges[:-1], side="right") for side in intervals.T)
    return merge(np.column_stack([edges[:-1], edges[1:]])[opened - closed >= least])


def _spindle_rows(path: Given, label: str | None, time_base: TimeBase) -> Sheet:
    sheet = read_sheet(path, of_stages=False, time_base=time_base)
    if spindles := (ours.as_spindles(sheet) if label is None else None) or rows_called(sheet, label):
        return spindles
    found = labels_in(sheet)
    if sheet.lines and label is not None:
        raise InputError(
            f'No event in {sheet.name} is called "{label}". It has {listing(found, 20)}. '
            + (
                "Choose one with --mark-label."
                if found
                else "Leave --mark-label out, and all its rows count."
            )
        )
    if len(found) > 1 or any(is_stage_in_words(name) or _OTHER_EVENT.search(plain(name)) for name in found):
        raise InputError(
            f"No event in {sheet.name} is called a spindle. It has {listing(found, 20)}. "
            "Name the spindles with --mark-label"
            + (", or give a file of stages with --hypnogram." if any(map(is_stage, found)) else ".")
        )
    if found:
        sheet.notes.append(
            f'The events called "{printable(found[0])}" in {sheet.name} are taken for spindles.'
        )
    return sheet


def _intervals(sheet: Sheet, time_base: TimeBase, options: TimeOptions) -> tuple[Sheet, NDArray[np.float64]]:
    """The rows that begin a spindle, and each one's start and end."""
    if not sheet.lines:
        sheet.notes.append(f"{sheet.name} holds no marks.")
        return sheet, np.empty((0, 2))
    column = start_column(sheet)
    if column is None or (sheet.stage_codes and sheet.having("stage")):
        raise _not_marks(sheet)
    timing = Timing(sheet, column, time_base, options)
    starts_s, durations_s = timing.starts_s(), timing.durations_s()
    if not (durations_s > 0).any():
        sheet, starts_s, durations_s = _paired(sheet, starts_s)
    lasting = durations_s > 0
    if not lasting.any() and len(np.unique(starts_s)) <= 8 < len(starts_s) / 2:
        raise InputError(f"{sheet.name} seems to hold sleep stages, not spindles. Give it with --hypnogram.")
    median_s = np.median(durations_s[lasting]) if lasting.any() else POINT_MARK_S
    if not _CREDIBLE_MEDIAN_S[0] <= median_s <= _CREDIBLE_MEDIAN_S[1]:
        finding = f"its marks would last about {median_s:g} s, and a spindle lasts about 1 s"
        if sheet.having("stage") and not sheet.having("channel"):
            raise _not_marks(sheet)
        if sheet.has_fixed_columns:
            raise InputError(
                f"{sheet.name}: {finding}. Name the spindles with --mark-label, or give a system's triggers "
                "with --triggers."
            )
        raise timing.unit_in_doubt(finding)
    if not lasting.all():
        sheet.notes.append(
            f"{np.sum(~lasting)} of the {len(lasting)} marks in {sheet.name} have no duration. "
            f"Each is taken to last {POINT_MARK_S:g} s."
        )
    return sheet, timing.placed(
        np.column_stack([starts_s, starts_s + np.where(lasting, durations_s, POINT_MARK_S)])
    )


def _paired(
    sheet: Sheet, times_s: NDArray[np.float64]
) -> tuple[Sheet, NDArray[np.float64], NDArray[np.float64]]:
    """Markers have no length, so a spindle may have one for its start and one for its end."""
    labels = next((column.cells for column in sheet.having("label")), [""] * len(times_s))
    words = {
        cell: set(re.findall(r"[a-z]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell))))
        for cell in set(labels)
    }
    opens, closes = (np.array([bool(words[cell] & edge) for cell in labels]) for edge in (_OPENING, _CLOSING))
    if not opens.any() or not closes.any():
        return sheet, times_s, np.zeros(len(times_s))
    starts_s = times_s[opens]
    ends_s, next_starts_s = (
        np.append(later_s, np.inf)[np.searchsorted(later_s, starts_s, side="right")]
        for later_s in (np.sort(times_s[closes]), np.sort(starts_s))
    )
    sheet.notes.append(f"Each start in {sheet.name} is paired with the end that follows it.")
    return (
        sheet.keep(opens.tolist()),
        starts_s,
        np.where((ends_s <= next_starts_s) & np.isfinite(ends_s), ends_s - starts_s, 0.0),
    )


def _not_marks(sheet: Sheet) -> InputError:
    if sheet.having("stage"):
        return InputError(f"{sheet.name} holds sleep stages, not spindles. Give it with --hypnogram.")
    headers = listing(column.header for column in sheet.columns)
    return InputError(f"{sheet.name} has no column of start times, only {headers}. Head one with onset.")


def _is_first_dreams_scorer(sheet: Sheet, intervals: NDArray[np.float64]) -> bool:
    return "[vis1_spindles" in sheet.title.lower() and bool(
        (intervals[:, 0] < DREAMS_FIRST_SCORER_SPAN[1]).all()
    )
