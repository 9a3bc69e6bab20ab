"""A night's sleep stages."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtspindle.annotations import stages as vocabulary
from rtspindle.annotations.epochs import epoch_bounds
from rtspindle.annotations.formats import read_sheet
from rtspindle.annotations.labels import is_spindle, labels_in
from rtspindle.annotations.placing import time_advice
from rtspindle.annotations.sheet import Column, Given, InMemory, Sheet, TimeBase, TimeOptions, plain
from rtspindle.annotations.sidecars import sidecar_codes
from rtspindle.annotations.stages import UNSCORED
from rtspindle.errors import InputError
from rtspindle.intervals import merge, subtract
from rtspindle.sources.recording import Selection
from rtspindle.text import listing, printable

_ROUNDING_S = 1.0  # exports that round times to the second overlap by up to this
_SLACK_S = 60.0
_LONGEST_EVENT_S = 4.0
_BY_MACHINE = re.compile(r"(?<![a-z])ai(?![a-z])|auto|machine|pred|model|yasa")


class Hypnogram:
    """Stretches of W, N1, N2, N3, R and ?. They must not overlap; time that none covers is ?."""

    def __init__(
        self,
        bounds: ArrayLike,
        stages: Sequence[str],
        notes: Sequence[str] = (),
        file: str | None = None,
        offset_s: float = 0.0,
    ) -> None:
        pairs = np.asarray(bounds, dtype=float).reshape(-1, 2)
        order = np.argsort(pairs[:, 0], kind="stable")
        self.bounds = pairs[order]  # n x 2: start and end in seconds
        self.stages = np.asarray(stages, dtype="U2")[order]
        self.notes, self.file = tuple(notes), file
        self.offset_s = offset_s  # that the user moved it by

    def intervals(self, *stages: str) -> NDArray[np.float64]:
        """n x 2: the time spent in any of these stages."""
        return merge(self.bounds[np.isin(self.stages, stages)])

    def stage_at(self, times: ArrayLike) -> NDArray[np.str_]:
        seconds = np.asarray(times, dtype=float)
        row = np.searchsorted(self.bounds[:, 0], seconds, side="right") - 1
        covered = seconds < np.append(self.bounds[:, 1], -np.inf)[row]
        return np.where(covered, np.append(self.stages, UNSCORED)[row], UNSCORED)


def read_hypnogram(
    path: Given,
    *,
    start: datetime | None = None,
    duration_s: float | None = None,
    rate_hz: float | None = None,
    codes: str | None = None,
    column: str | None = None,
    times: str | None = None,
    epoch_s: float | None = None,
    offset_s: float | None = None,
    time_is: str | None = None,
    selection: Selection | None = None,
) -> Hypnogram:
    """Cut to the recording, where its duration is given."""
    time_base = TimeBase(start, duration_s, rate_hz, selection)
    sheet = read_sheet(path, of_stages=True, time_base=time_base)
    if not sheet.lines:
        raise InputError(f"{sheet.name} holds no stages. Check that it was scored, and saved whole.")
    given = vocabulary.parse_codes(codes) if codes else {}
    if sheet.having("scoring"):
        sheet, column = _one_scoring(sheet, column), None
    source = _stage_column(sheet, column, given)
    own = sheet.stage_codes or (
        None if isinstance(path, InMemory) else sidecar_codes(Path(path), source.header)
    )
    known = vocabulary.parse_codes(own) | given if own and not any(map(str.isdecimal, given)) else given
    sheet, stages = _decode(sheet, source, known)
    bounds = epoch_bounds(sheet, time_base, TimeOptions("stage", times, offset_s), epoch_s, time_is)
    scored = stages != UNSCORED
    if not scored.any():
        raise InputError(f"No epoch in {sheet.name} is scored. Give the file that has the stages.")
    end_s = bounds[:, 1].max()
    bounds, stages = _without_overlaps(sheet.keep(scored.tolist()), bounds[scored], stages[scored])
    _check_are_epochs(sheet, bounds)
    _check_coverage(sheet, bounds[0, 0], bounds[-1, 1], duration_s)
    end_s = min(end_s, duration_s or np.inf)
    unscored = subtract([(0.0, end_s)], bounds)
    bounds = np.concatenate([bounds.clip(0, end_s), unscored])
    stages = np.concatenate([stages, [UNSCORED] * len(unscored)])
    lasting = bounds[:, 1] > bounds[:, 0]
    return Hypnogram(
        bounds[lasting],
        stages[lasting].tolist(),
        list(dict.fromkeys(sheet.notes)),
        sheet.name,
        offset_s or 0.0,
    )


def _one_scoring(sheet: Sheet, wanted: str | None) -> Sheet:
    """Of a night that was scored more than once, the named scoring, or else the first that has any stages."""
    scorings, stages = (sheet.having(role)[0].cells for role in ("scoring", "stage"))
    names = list(dict.fromkeys(scorings))
    if wanted is not None:
        filled = [name for name in names if plain(name) == plain(wanted).strip()]
        if not filled:
            raise InputError(
                f'{sheet.name} has no scoring "{wanted}", only {listing(names)}. Choose one with '
                "--stage-column."
            )
    else:
        pairs = dict.fromkeys(zip(scorings, stages, strict=True))
        filled = [name for name, stage in pairs if vocabulary.named_stage(stage) != UNSCORED] or names
        if len(names) > 1 or _BY_MACHINE.search(plain(names[0])):
            sheet.notes.append(
                f"{sheet.name} has stages by {listing(names)}. Using {printable(filled[0])}; "
                "--stage-column chooses."
            )
    return sheet.keep([name == filled[0] for name in scorings])


def _stage_column(sheet: Sheet, header: str | None, codes: dict[str, str]) -> Column:
    headers = listing(column.header for column in sheet.columns)
    if header is not None:
        for column in sheet.columns:
            if plain(column.header) == plain(header).strip():
                return column
        raise InputError(
            f'{sheet.name} has no column "{header}", only {headers}. Choose one with --stage-column.'
        )
    # Events first: beside them, a column of stages only tells in which stage each event fell.
    for column in sheet.having("label"):
        if any(map(vocabulary.is_stage_in_words, set(column.cells))):
            return column
    if columns := sorted(sheet.having("stage"), key=lambda c: bool(_BY_MACHINE.search(plain(c.header)))):
        if len(columns) > 1:
            sheet.notes.append(
                f"{sheet.name} has stages under {listing(c.header for c in columns)}. Using the first; "
                "choose another with --stage-column."
            )
        return columns[0]
    for column in sheet.having("label"):
        cells = set(column.cells)
        if all(map(vocabulary.is_stage, cells)) or any(vocabulary.stage_key(cell) in codes for cell in cells):
            return column
    if (names := labels_in(sheet)) and all(map(is_spindle, names)):
        raise InputError(f"Found no sleep stages in {sheet.name}, only spindles. Give it with --marks.")
    if sheet.has_fixed_columns:
        raise InputError(
            f"Found no sleep stages in {sheet.name}, whose events are {listing(names, 10)}. "
            "If some are stages, say which with --stage-codes, as in NAME=N2."
        )
    events = sorted({cell for column in sheet.having("label")[:1] for cell in column.cells})
    raise InputError(
        f"Found no sleep stages in {sheet.name}, whose columns are {headers}"
        + (f" and whose events are {listing(events, 10)}" if events else "")
        + ". Name their column with --stage-column and their codes with --stage-codes."
    )


def _decode(sheet: Sheet, column: Column, codes: dict[str, str]) -> tuple[Sheet, NDArray[np.str_]]:
    """The rows that are stages, and their stages."""
    implied = {} if any(map(str.isdecimal, codes)) else vocabulary.implied_codes(column.cells)
    stage_of = {cell: vocabulary.decode_stage(cell, implied | codes) for cell in set(column.cells)}
    unknown = {cell for cell, stage in stage_of.items() if stage is None}
    among_events = column.role == "label" and bool(sheet.having("start", "time"))
    in_words = any(map(vocabulary.is_stage_in_words, stage_of))
    for row, cell in enumerate(column.cells):
        if cell not in unknown or (
            among_events
            and not (vocabulary.is_stage_in_words(cell) if in_words else vocabulary.is_stage(cell))
        ):
            continue
        if vocabulary.stage_number(cell) and not any(map(str.isdecimal, codes)):
            found = listing(sorted(set(filter(None, map(vocabulary.stage_number, stage_of)))), 12)
            raise InputError(
                f"{sheet.name} gives stages as numbers ({found}), and programs number them differently. "
                f"Say how with --stage-codes: {vocabulary.CONVENTIONS_HELP}."
            )
        raise sheet.bad_cell(
            column,
            row,
            f'is no stage that we know. Say what it is with --stage-codes, as in "{printable(cell)}=N2".',
        )
    if unknown:
        others = Counter(cell for cell in column.cells if cell in unknown)
        names = listing((name for name, _ in others.most_common()), 8)
        sheet.notes.append(
            f"Left out of the stages in {sheet.name}: {others.total()} other events ({names}). "
            "If one is a stage, say which with --stage-codes NAME=W."
        )
    stages = [stage_of[cell] for cell in column.cells]
    return sheet.keep([stage is not None for stage in stages]), np.array(
        list(filter(None, stages)), dtype="U2"
    )


def _without_overlaps(
    sheet: Sheet, bounds: NDArray[np.float64], stages: NDArray[np.str_]
) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    order = np.argsort(bounds[:, 0], kind="stable")
    bounds, stages = bounds[order], stages[order]
    reach_s = np.maximum.accumulate(bounds[:, 1])
    overlap_s = reach_s[:-1] - bounds[1:, 0]
    tolerance_s = np.minimum(_ROUNDING_S + 1e-6, np.diff(bounds[1:]).ravel() / 2)
    clashes = np.flatnonzero((overlap_s > tolerance_s) & (stages[:-1] != stages[1:]))
    if len(clashes):
        row = clashes[0] + 1
        raise sheet.fault(
            order[row],
            f"{stages[row]} at {bounds[row, 0]:g} s overlaps {stages[row - 1]}. Keep one scoring in a file, "
            "and check its times.",
        )
    # Times that were added up in floating point leave slivers between epochs.
    ends_s = np.append(np.where(overlap_s > -0.01, bounds[1:, 0], reach_s[:-1]), reach_s[-1])
    return np.column_stack([bounds[:, 0], ends_s]), stages


def _check_are_epochs(sheet: Sheet, bounds: NDArray[np.float64]) -> None:
    """A table of spindles may have a column for the stage that each fell in."""
    lengths_s = np.diff(bounds)
    if len(bounds) > 2 and np.median(lengths_s) < _LONGEST_EVENT_S and lengths_s.sum() < np.ptp(bounds) / 2:
        raise InputError(
            f"The rows of {sheet.name} last about {np.median(lengths_s):.2g} s and lie far apart, so "
            "they are "
            "events, not sleep stages. If they are spindles, give it with --marks."
        )


def _check_coverage(sheet: Sheet, first_s: float, last_s: float, duration_s: float | None) -> None:
    finding = f"The stages in {sheet.name} run from {first_s:g} to {last_s:g} s"
    finding += "" if duration_s is None else f", and the recording from 0 to {duration_s:g} s"
    advice = time_advice(sheet, "stage")
    end_s = duration_s or last_s
    if last_s <= 0 or first_s >= end_s:
        raise InputError(f"{finding}. {advice}")
    if first_s < -_SLACK_S or last_s > end_s + _SLACK_S or last_s - first_s < 0.8 * end_s - _SLACK_S:
        sheet.notes.append(f"{finding}. {advice}")
