"""`rtspindle.detect`: a whole recording in, its spindles out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtspindle.api.arguments import Config, as_names, as_settings, optional, python_errors, told
from rtspindle.api.data import open_data
from rtspindle.api.to_mne import MneView
from rtspindle.config import Settings
from rtspindle.detection.profile import profile_notes
from rtspindle.events import Event
from rtspindle.pipeline import Pipeline, run_blocks
from rtspindle.sources.memory import RawRecording
from rtspindle.sources.recording import Selection
from rtspindle.timeline import SPINDLE_COLUMNS, Timeline


class Detections:
    """What `detect` found. Times are seconds from the first sample.

    `table` is a NumPy structured array with a row for each spindle, `events` is every event of the
    detector, and `notes` tells what was chosen or inferred on the way.
    """

    def __init__(self, events: list[Event], selection: Selection, notes: Sequence[str], raw: Any) -> None:
        self.events, self.notes, self.channels = events, tuple(notes), selection.names
        self.table = _spindle_table(events, selection.names)
        self._mne = MneView(selection, raw)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Detections: {len(self)} spindles on {', '.join(self.channels)}>"

    def to_data_frame(self) -> Any:
        """`table` as a pandas DataFrame."""
        return optional("pandas").DataFrame(self.table)

    def to_annotations(self) -> Any:
        """The spindles as `mne.Annotations`, ready for `raw.set_annotations`."""
        table = self.table
        onsets_s = np.fmin(table["start_s"], table["detected_s"])
        return self._mne.annotations(
            onsets_s, table["duration_s"], ["spindle"] * len(table), table["channel"].tolist()
        )


def detect(
    data: Any,
    sample_rate: float | None = None,
    channels: Sequence[str] | str | None = None,
    *,
    unit: str | None = None,
    config: Config | None = None,
) -> Detections:
    """Find spindles with the causal detector that `run` and `replay` use.

    data: an MNE Raw, the path of a recording, or an array of samples x channels.
    sample_rate: in Hz, for an array only.
    channels: which to use, as for --channel. For an array, the names of its columns, which are all used.
    unit: overrides the data's own. An array's own is µV.
    config: a settings file, its name, or a dict of its tables. Only [input] and [detector] apply.
    """
    with python_errors():
        settings = as_settings(config)
        recording, wanted = open_data(data, sample_rate, as_names(channels))
        selection = recording.select(wanted or settings.input.channels, unit or settings.input.unit)
    notes = told((*selection.notes, *profile_notes(settings.detector.profile)))
    pipeline = Pipeline(selection.rate_hz, selection.names, Settings(detector=settings.detector), live=False)
    events = [event for happened, _ in run_blocks(pipeline, selection.blocks()) for event in happened]
    return Detections(events, selection, notes, data if isinstance(recording, RawRecording) else None)


def _spindle_table(events: Sequence[Event], names: Sequence[str]) -> np.ndarray:
    timeline = Timeline(events)
    rows = [(name, *row) for name in names for row in timeline.spindles(name).tolist()]
    layout = [("channel", np.array(names).dtype), *((name, float) for name in SPINDLE_COLUMNS)]
    return np.array(sorted(rows, key=lambda row: row[1]), layout)
