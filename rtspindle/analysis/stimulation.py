"""Which spindles a stimulus or a sham was aimed at."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtspindle.events import DELIVERED, DROPPED, SHAM, STIMULUS, Event
from rtspindle.outputs.events_tsv import read_events
from rtspindle.sources.recording import Recording
from rtspindle.text import open_binary

_LONGEST_LEAD_S = 1.25  # of a warning
_OUR_FIRST_COLUMNS = b"onset\tduration\ttrial_type\tchannel\tprobability\tstart_s"


def decisions_in(recording: Recording, mark_files: Sequence[Path]) -> list[Event]:
    """The stimuli and shams of a session, or of an events.tsv of ours, less those that were not played."""
    events = list(getattr(recording, "events", list)()) or next(
        map(read_events, filter(_is_ours, mark_files)), []
    )
    reports = {kind: {event.trial for event in events if event.kind == kind} for kind in (DELIVERED, DROPPED)}
    lost = reports[DROPPED] - reports[DELIVERED]
    return [event for event in events if event.kind in (STIMULUS, SHAM) and event.trial not in lost]


def label_spindles(spindles_s: np.ndarray, decisions: Sequence[Event]) -> np.ndarray:
    """The kind of the last decision from 1.25 s before each spindle to its end, or None."""
    times_s = np.array([-np.inf, *(event.time for event in decisions)])
    order = np.argsort(times_s, kind="stable")
    last = order[np.searchsorted(times_s[order], spindles_s[:, 1], side="right") - 1]
    kinds = np.array([None, *(event.kind for event in decisions)], dtype=object)
    return kinds[np.where(times_s[last] >= spindles_s[:, 0] - _LONGEST_LEAD_S, last, 0)]


def _is_ours(path: Path) -> bool:
    with open_binary(path) as file:
        return _OUR_FIRST_COLUMNS in file.read(len(_OUR_FIRST_COLUMNS) + 3)  # and room for a byte-order mark
