"""Marks, stages and triggers that a program hands over: MNE's Annotations, tables and arrays."""

import csv
import io
from dataclasses import replace
from typing import Any

import numpy as np

from rtspindle.annotations.formats.recordings import sheet_of_mne
from rtspindle.annotations.sheet import InMemory, Sheet, annotation_sheet, check_row_count, sheet_of
from rtspindle.annotations.tables import read_table
from rtspindle.errors import InputError
from rtspindle.sources.recording import Recording


def read(given: InMemory, *, of_stages: bool) -> Sheet:
    name, value = given
    if isinstance(value, Recording):
        return replace(annotation_sheet(name, value.annotations()), is_placed=True)
    if hasattr(value, "orig_time"):
        return sheet_of_mne(name, value)
    try:
        array = value.to_records(index=False) if hasattr(value, "to_records") else np.asarray(value)
    except ValueError:  # its rows differ in length
        array = np.empty(())
    check_row_count(name, len(array) if array.ndim else 0)
    if array.dtype.names and array.ndim == 1:
        return _named_columns(name, array, of_stages)
    if of_stages and array.ndim == 1:
        return sheet_of(name, "stage", _numbered(array), "row")
    if of_stages:
        raise InputError(f"Give {name} as a file, a stage for each epoch, a table or mne.Annotations.")
    return _times(name, array)


def _numbered(array: np.ndarray) -> list[tuple[Any, ...]]:
    return [
        (row, *cells) for row, cells in enumerate(array.reshape(len(array), -1 if array.size else 0).tolist())
    ]


def _named_columns(name: str, table: np.ndarray, of_stages: bool) -> Sheet:
    """As the same table is read from a file."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [table.dtype.names or (), *table.tolist()]
    )
    return read_table(text.getvalue(), name, of_stages=of_stages)


def _times(name: str, times_s: np.ndarray) -> Sheet:
    is_paired = times_s.shape[1:] == (2,)
    if (
        times_s.dtype.kind not in "iuf"
        or not (is_paired or times_s.ndim == 1)
        or not np.isfinite(times_s).all()
    ):
        raise InputError(
            f"Give {name} as a file, a table, mne.Annotations, or seconds: a list of starts, or rows of a "
            "start and an end."
        )
    if is_paired and (times_s[:, 1] <= times_s[:, 0]).any():
        raise InputError(f"A row of {name} ends before it starts. Give a start and an end, not a duration.")
    sheet = sheet_of(name, "start:s end:s" if is_paired else "start:s", _numbered(times_s), "row")
    sheet.is_placed = True
    return sheet
