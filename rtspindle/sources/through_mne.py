"""BrainVision, EEGLAB and FIF recordings, whose samples MNE reads for us. MNE closes pauses up; we do not."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rtspindle.errors import InputError
from rtspindle.intervals import merge, subtract
from rtspindle.sources import brainvision
from rtspindle.sources.memory import RawRecording
from rtspindle.sources.recording import (
    Annotation,
    Block,
    Recording,
    check_duration,
    describe_gaps,
    with_pauses,
)
from rtspindle.text import open_binary, printable

_JOIN = re.compile(r"new segment/?|(bad |edge )?boundary", re.IGNORECASE)
_LONGEST_PAUSE_S = 86_400.0  # parts further apart are different nights

_Joins = dict[int, float]  # the sample after each, and the seconds that are missing: NaN where unknown


class MneRecording(Recording):
    path: Path

    def __init__(self, path: Path) -> None:
        self.name, self.path = path.name, path
        mne_io = require("mne.io", self.name)
        if _is_hdf5(path):
            require("pymatreader", f"{self.name}, a MATLAB 7.3 file,")
        with as_input_error(self.name):
            self._raw = mne_io.read_raw(path, verbose="error")
            self._stored = stored = RawRecording(self._raw)
            self.signals, self.start = stored.signals, stored.start
            self.origin, self.cropped_s = stored.origin, stored.cropped_s
            self._rate_hz, self._marked = self.signals[0].rate_hz, list(stored.annotations())
            read_joins = {".vhdr": self._brainvision_joins, ".set": self._eeglab_joins}
            joins = read_joins.get(path.suffix.lower(), self._fif_joins)()
        self._lay_out({sample: gap_s for sample, gap_s in joins.items() if 0 < sample < self._raw.n_times})
        check_duration(self.name, self.duration_s)

    def _brainvision_joins(self) -> _Joins:
        header = brainvision.read_header(self.path)
        markers = brainvision.read_markers(header.marker_file)
        self._marked = [
            Annotation(
                one.sample / self._rate_hz,
                one.samples / self._rate_hz,
                one.label,
                header.labels.get(one.channel, ""),
            )
            for one in markers
        ]
        segments = sorted(
            (one.sample, one.date or datetime.min)
            for one in markers
            if one.kind.lower() == brainvision.NEW_SEGMENT
        )
        if segments and segments[0][1] != datetime.min:
            self.start = self.origin = segments[0][1] - timedelta(seconds=segments[0][0] / self._rate_hz)
        joins = dict.fromkeys((sample for sample, _ in segments), np.nan)
        for (before, then), (sample, now) in pairwise(segments):
            if datetime.min not in (then, now):
                joins[sample] = (now - then).total_seconds() - (sample - before) / self._rate_hz
        return joins

    def _eeglab_joins(self) -> _Joins:
        """A boundary lies between two samples, and its duration is what was cut out there."""
        joins: _Joins = {}
        if any(one.label == "boundary" for one in self._marked):
            # The Raw's own copies are cut off at the end of its samples.
            with import_module("mne").use_log_level("error"):
                events = import_module("mne").read_annotations(self.path)
            for one in events[events.description == "boundary"]:
                sample = int(np.ceil(one["onset"] * self._rate_hz - 0.01))
                cut_s = one["duration"] if one["duration"] * self._rate_hz > 1.5 else np.nan
                joins[sample] = joins.get(sample, 0.0) + cut_s
        if began := _eeglab_start(self.path):
            self.start = began + timedelta(seconds=float(np.nan_to_num(joins.get(0, 0.0))))
        return joins

    def _fif_joins(self) -> _Joins:
        return {
            round(one.onset_s * self._rate_hz): np.nan for one in self._marked if _JOIN.fullmatch(one.label)
        }

    def _lay_out(self, joins: _Joins) -> None:
        """Gives each unbroken stretch of stored samples its time."""
        rate_hz, length = self._rate_hz, self._raw.n_times
        known = {
            sample: round(s * rate_hz) for sample, s in sorted(joins.items()) if 0 <= s <= _LONGEST_PAUSE_S
        }
        self.pauses = [(sample / rate_hz, count / rate_hz) for sample, count in known.items() if count]
        self.duration_s = (length + sum(known.values())) / rate_hz
        # FIF fills a pause with zeros, and names it.
        skips = merge(
            [
                (one.onset_s, one.onset_s + one.duration_s)
                for one in self._marked
                if one.label.upper() == "BAD_ACQ_SKIP"
            ]
        )
        skips = np.round(skips * rate_hz)
        kept = subtract((0, length), skips[(skips[:, 0] > 0) & (skips[:, 1] < length)])
        edges = [sample for sample, count in known.items() if count]
        self._stretches = list(pairwise([0, *edges, length])) if edges else kept.astype(int).tolist()
        self._times_s = with_pauses(np.divide(self._stretches, rate_hz), self.pauses)
        self._gaps_s = np.r_[0.0, self._times_s[1:, 0] - self._times_s[:-1, 1]].tolist()
        self.notes = [describe_gaps(self.name, self._gaps_s[1:])] if len(self._stretches) > 1 else []
        if len(known) < len(joins):
            self.notes.append(
                f"{self.name} was joined from parts, and does not say how long it paused at "
                f"{len(joins) - len(known)} of the joins. Times leave that out, so later times of day "
                "are too early."
            )

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        with as_input_error(self.name):
            for (first, end), start_s, gap_s in zip(
                self._stretches, self._times_s[:, 0], self._gaps_s, strict=True
            ):
                for number, block in enumerate(self._stored.stretch(indices, first, end)):
                    since_s = block.start_s - first / self._rate_hz
                    yield Block(float(start_s + since_s), 0.0 if number else gap_s, block.samples_uv)

    def annotation_labels(self) -> set[str]:
        return {printable(one.label) for one in self._marked}

    def annotations(self, indices: Sequence[int] = ()) -> Iterator[Annotation]:
        marked = [*self._marked, *self._trigger_codes()]
        spans_s = with_pauses([(one.onset_s, one.onset_s + one.duration_s) for one in marked], self.pauses)
        for one, (start_s, end_s) in zip(marked, spans_s.tolist(), strict=True):
            yield one._replace(onset_s=start_s, duration_s=end_s - start_s)

    def _trigger_codes(self) -> Iterator[Annotation]:
        """Each step to a code other than 0 on a stimulus channel, which is where FIF keeps its events."""
        for index in [k for k, signal in enumerate(self.signals) if signal.kind == "stim"]:
            before = None
            with as_input_error(self.name):
                for start_s, _, samples in self._stored.raw_blocks([index]):
                    codes = np.round(np.nan_to_num(samples[:, 0]))
                    steps = np.diff(codes, prepend=codes[0] if before is None else before)
                    before = codes[-1]
                    for k in np.flatnonzero((steps != 0) & (codes != 0)).tolist():
                        yield Annotation(
                            start_s + k / self._rate_hz, 0.0, f"{self.signals[index].label}/{codes[k]:.0f}"
                        )


def _is_hdf5(path: Path) -> bool:
    with open_binary(path) as file:
        return file.read(10) == b"MATLAB 7.3"


def _eeglab_start(path: Path) -> datetime | None:
    """EEGLAB has no field for it, but its importers leave the year to the second in EEG.etc.T0."""
    with suppress(LookupError, TypeError, ValueError, OverflowError):
        if _is_hdf5(path):
            saved = import_module("pymatreader").read_mat(path, variable_names=["EEG", "etc"])
        else:
            saved = import_module("scipy.io").loadmat(
                path, variable_names=["EEG", "etc"], simplify_cells=True
            )
        year, month, day, hour, minute, second = np.ravel(saved.get("EEG", saved)["etc"]["T0"]).tolist()
        return datetime(int(year), int(month), int(day), int(hour), int(minute)) + timedelta(seconds=second)
    return None


def require(module: str, name: str) -> Any:
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {name} needs {'MNE' if package == 'mne' else package}, from the analysis extra. "
            f"Install it with: pip install {package}"
        ) from None


@contextmanager
def as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # MNE's readers raise every kind
        if isinstance(error, ImportError) and error.name:
            require(error.name, name)
        advice = "Check that all its files are here and whole, or export it as EDF."
        if "number of trials" in str(error):
            advice = "It is cut into epochs: give the continuous recording."
        raise InputError(
            f"MNE cannot read {name}: {printable(str(error), 300).rstrip('.')}. {advice}"
        ) from None
