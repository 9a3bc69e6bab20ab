"""Whole-recording views of the engine: its steps, and the onsets that other thresholds would have given."""

import functools
from collections.abc import Callable, Iterator

import numba
import numpy as np

from rtspindle.config.detector import DetectorSettings
from rtspindle.detection import assembly, onset
from rtspindle.detection.detector import Detector
from rtspindle.dsp.compiling import Floats, Record, compile_entry
from rtspindle.dsp.resampler import STEP_HZ
from rtspindle.events import Event

_PIECE_S = 10.0  # just under what the trace holds
_THRESHOLDS = {
    "network": np.arange(2, 20) / 20,
    "rms": np.arange(6, 19) / 4,
    "demodulation": np.arange(4, 21) / 4,
}


class StepReader:
    """The trace rows of a detector's first channel. Read them after each of `pieces`, or some are lost."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._steps = detector, detector._steps(0)

    def pieces(self, samples_uv: Floats) -> Iterator[Floats]:
        length = int(_PIECE_S * self._detector.sample_rate)
        return (samples_uv[first : first + length] for first in range(0, max(len(samples_uv), 1), length))

    def read(self) -> np.ndarray:
        rows = self._detector._rows(0, self._steps)
        self._steps += len(rows)
        return rows


def iterate_steps(detector: Detector, samples_uv: Floats) -> Iterator[tuple[np.ndarray, list[Event]]]:
    """Run one channel through the detector, and yield its trace rows and events piece by piece."""
    steps = StepReader(detector)
    for piece in steps.pieces(samples_uv):
        found = detector.process(piece)
        yield steps.read(), found


def step_scores(rows: np.ndarray, rate_hz: float) -> Floats:
    """Two rows: the time of each step, and its onset score, which is NaN where the signal was not usable."""
    return np.array([rows["sample"] / rate_hz, np.where(rows["usable"], rows["score"], np.nan)])


def onset_scores(detector: Detector, samples_uv: Floats) -> Floats:
    """As `step_scores`, for a whole recording."""
    scores, filled = np.empty((2, int((len(samples_uv) + 1) / detector.sample_rate * STEP_HZ) + 1)), 0
    for rows, _ in iterate_steps(detector, samples_uv):
        scores[:, filled : filled + len(rows)] = step_scores(rows, detector.sample_rate)
        filled += len(rows)
    return scores[:, :filled]


def _mark_onsets(design: Record, state: Record, scores: Floats, started: np.ndarray) -> None:
    for step in range(len(scores)):
        started[step] = (
            onset.step(design[0], state[0], scores[step], scores[step] == scores[step]) == onset.STARTED
        )


@functools.cache
def _compiled_mark_onsets() -> Callable[..., None]:
    records = (numba.from_dtype(layout)[::1] for layout in (onset.DESIGN, onset.STATE))
    return compile_entry(_mark_onsets, *records, numba.float64[::1], numba.boolean[::1])


def onset_steps(scores: np.ndarray, method: str, threshold: float) -> np.ndarray:
    """The steps at which the engine would issue onsets, given these scores and this threshold."""
    design = np.array([assembly.onset_design(method, threshold)], onset.DESIGN)
    started = np.zeros(len(scores), np.bool_)
    _compiled_mark_onsets()(
        design, np.zeros(1, onset.STATE), np.ascontiguousarray(scores, np.float64), started
    )
    return np.flatnonzero(started)


def sweep_onsets(samples_uv: Floats, rate_hz: float, settings: DetectorSettings) -> dict[float, Floats]:
    """Onset times at each of a range of thresholds."""
    times_s, scores = onset_scores(Detector(rate_hz, 1, settings), samples_uv)
    return {
        float(threshold): times_s[onset_steps(scores, settings.onset, threshold)]
        for threshold in _THRESHOLDS[settings.onset]
    }
