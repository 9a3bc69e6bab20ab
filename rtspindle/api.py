"""`rtspindle.detect`: a whole recording in, its spindles out."""

import logging
import math
import os
from collections.abc import Sequence
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from rtspindle.config import Settings
from rtspindle.config.loading import load_settings
from rtspindle.detection.profile import profile_notes
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.pipeline import Pipeline, run_blocks
from rtspindle.sources.memory import ArrayRecording, RawRecording
from rtspindle.sources.opening import open_recording
from rtspindle.sources.recording import Recording, Selection
from rtspindle.timeline import SPINDLE_COLUMNS, Timeline


class Detections:
    """What `detect` found. Times are seconds from the first sample.

    `table` is a NumPy structured array with a row for each spindle, `events` is every event of the
    detector, and `notes` tells what was chosen or inferred on the way.
    """

    def __init__(self, events: list[Event], selection: Selection, notes: Sequence[str], raw: Any) -> None:
        self.events, self.notes, self.channels = events, tuple(notes), selection.names
        self.table = _spindle_table(events, selection.names)
        self._raw_channels: dict[str, tuple[str, ...]] = {}
        self._orig_time, self._first_time_s = None, 0.0
        if raw is not None:
            montage = selection.montage
            for name, terms in zip(montage.names, montage.terms, strict=True):
                self._raw_channels[name] = (raw.ch_names[montage.inputs[terms[0][0]]],)
            if raw.annotations.orig_time is not None:
                self._orig_time, self._first_time_s = raw.annotations.orig_time, raw.first_time

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Detections: {len(self)} spindles on {', '.join(self.channels)}>"

    def to_data_frame(self) -> Any:
        """`table` as a pandas DataFrame."""
        return _optional("pandas").DataFrame(self.table)

    def to_annotations(self) -> Any:
        """The spindles as `mne.Annotations`, ready for `raw.set_annotations`."""
        table = self.table
        return _optional("mne").Annotations(
            onset=np.fmin(table["start_s"], table["detected_s"]) + self._first_time_s,
            duration=np.nan_to_num(table["duration_s"]),
            description=["spindle"] * len(table),
            orig_time=self._orig_time,
            ch_names=[self._raw_channels.get(name, ()) for name in table["channel"]],
        )


def detect(
    data: Any,
    sample_rate: float | None = None,
    channels: Sequence[str] | str | None = None,
    *,
    unit: str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> Detections:
    """Find spindles with the causal detector that `run` and `replay` use.

    data: an MNE Raw, the path of an EDF, BDF or XDF file, or an array of samples x channels.
    sample_rate: in Hz, for an array only.
    channels: which to use, as for --channel. For an array, the names of its columns, which are all used.
    unit: overrides the data's own. An array's own is µV.
    config: a settings file or its name, as for --config. Only [input] and [detector] apply.
    """
    try:
        settings = load_settings(None if config is None else os.fspath(config))
        wanted = (
            [channels] if isinstance(channels, str) else [] if channels is None else list(map(str, channels))
        )
        recording = _as_recording(data, sample_rate, wanted)
        if isinstance(recording, ArrayRecording):
            wanted = [signal.label for signal in recording.signals]
        selection = recording.select(wanted or settings.input.channels, unit or settings.input.unit)
    except InputError as error:
        raise InputError(_for_python(str(error))) from None
    notes = [_for_python(note) for note in (*selection.notes, *profile_notes(settings.detector.profile))]
    for note in notes:
        logging.getLogger("rtspindle").warning("%s", note)
    pipeline = Pipeline(selection.rate_hz, selection.names, Settings(detector=settings.detector), live=False)
    events = [event for happened, _ in run_blocks(pipeline, selection.blocks()) for event in happened]
    return Detections(events, selection, notes, data if isinstance(recording, RawRecording) else None)


def _as_recording(data: Any, sample_rate: float | None, labels: Sequence[str]) -> Recording:
    is_raw = hasattr(data, "n_times") and hasattr(data, "annotations")
    if is_raw or isinstance(data, str | os.PathLike):
        if sample_rate is not None:
            raise InputError("sample_rate is for arrays only. To choose channels, write channels=[...].")
        return RawRecording(data) if is_raw else open_recording(data)
    if not (isinstance(sample_rate, Real) and 0 < sample_rate < math.inf):
        raise InputError("Give an MNE Raw, the path of a recording, or an array with its sample_rate in Hz.")
    return ArrayRecording(
        data, float(sample_rate), labels or [str(name) for name in getattr(data, "columns", ())]
    )


def _for_python(message: str) -> str:
    return message.replace("--channel", "`channels`").replace("--unit", "`unit`")


def _spindle_table(events: Sequence[Event], names: Sequence[str]) -> np.ndarray:
    timeline = Timeline(events)
    rows = [(name, *row) for name in names for row in timeline.spindles(name).tolist()]
    layout = [("channel", np.array(names).dtype), *((name, float) for name in SPINDLE_COLUMNS)]
    return np.array(sorted(rows, key=lambda row: row[1]), layout)


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise ImportError(f"This needs {package}. Install it with: pip install {package}") from None
