"""Which spindles a stimulus or a sham was aimed at."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtspindle.annotations.workbook import split_sheet
from rtspindle.events import SHAM, STIMULUS, TRIAL, WARNING_LEAD_S
from rtspindle.session.stored import Session
from rtspindle.sources.recording import Recording
from rtspindle.tables.events import read_events
from rtspindle.text import open_binary
from rtspindle.timeline import Timeline, Trial

_OUR_FIRST_COLUMNS = b"onset\tduration\ttrial_type\tchannel\tprobability\tstart_s"


def decisions_in(recording: Recording, mark_files: Sequence[Path]) -> list[Trial]:
    """The trials of a session, or of an events.tsv of ours, less those that were not played."""
    events = recording.events() if isinstance(recording, Session) else []
    return Timeline(events or next(map(read_events, filter(_is_ours, mark_files)), iter(()))).played()


def is_blinded(decisions: Sequence[Trial]) -> bool:
    return any(trial.decision.kind == TRIAL for trial in decisions)


def subsets(labels: np.ndarray, fewest: int) -> dict[str, np.ndarray]:
    """Masks of all spindles, those with a sham and those with a stimulus, where there are enough."""
    masks = {"all": np.full(len(labels), True)} | {kind: labels == kind for kind in (SHAM, STIMULUS)}
    return {name: mask for name, mask in masks.items() if mask.sum() >= fewest}


def label_spindles(spindles_s: np.ndarray, decisions: Sequence[Trial]) -> np.ndarray:
    """Each decision labels the spindle under way, or else the next if it starts within 1.25 s.

    One spindle at most: neighbours are alike, and would count one random draw twice in a test.
    """
    labels = np.full(len(spindles_s), None, dtype=object)
    order = np.argsort(spindles_s[:, 0], kind="stable")
    ends_s = np.maximum.accumulate(spindles_s[order, 1])
    for event in sorted((trial.decision for trial in decisions), key=lambda event: event.time):
        place = np.searchsorted(ends_s, event.time)
        if place < len(order) and event.time >= spindles_s[order[place], 0] - WARNING_LEAD_S[1]:
            labels[order[place]] = event.kind
    return labels


def _is_ours(path: Path) -> bool:
    with open_binary(split_sheet(path)[0]) as file:
        return _OUR_FIRST_COLUMNS in file.read(len(_OUR_FIRST_COLUMNS) + 3)  # and room for a byte-order mark
