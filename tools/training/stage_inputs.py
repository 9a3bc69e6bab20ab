"""The stager's inputs, computed outside the engine, so that training can splice nights."""

import numpy as np
from scipy import signal

from rtspindle.detection import stager
from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import iterate_steps
from rtspindle.dsp.envelopes import MIDDLE_BANDS, WIDE
from rtspindle.dsp.lanes import LANES


def read_seconds(detector: Detector, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each of the stager's seconds ended, and its description."""
    state, pieces, done = detector._states["sleep"]["stager"][0], [], 0
    for rows, _ in iterate_steps(detector, samples):
        slots, done = np.arange(done, state["seconds"]) % stager.RECENT, int(state["seconds"])
        pieces.append((rows["sample"][rows["ends_second"]] / detector.sample_rate, state["recent"][slots]))
    times_s, seconds = map(np.concatenate, zip(*pieces, strict=True))
    return times_s, seconds


def running_mean(values: np.ndarray, memory_s: float) -> np.ndarray:
    feedback = [1, 1 / memory_s - 1]
    totals = signal.lfilter([1], feedback, np.ones((values.shape[1], 1)), axis=0)
    return (signal.lfilter([1], feedback, values, axis=1) / totals).astype(np.float32)


def level(seconds: np.ndarray) -> np.ndarray:
    return seconds[..., slice(*MIDDLE_BANDS)].mean(-1, keepdims=True)


def to_inputs(seconds: np.ndarray) -> np.ndarray:
    """As the engine does it, for sequences x seconds x values."""
    mean, highest, prominence, lowest, onsets = np.split(seconds, stager.SECOND // LANES, axis=-1)
    parts = [
        mean - running_mean(level(mean), stager.LEVEL_S),
        highest - mean,
        prominence - mean + mean[..., WIDE, None],
        lowest - mean,
        (mean - running_mean(mean, stager.RISE_S))[..., :-2],
        np.sqrt(onsets[..., :2]),
    ]
    return np.concatenate(parts, axis=-1)
