"""Small recordings for the tests of summaries, reports and cohorts."""

import csv
from functools import cache

import numpy as np
from edfio import Edf, EdfSignal

from rtspindle.config import Settings
from rtspindle.config.loading import load_settings, with_overrides
from rtspindle.sources.opening import open_recording
from rtspindle.sources.simulator import simulate

RATE_HZ = 100
# The RMS predictor keeps the tests independent of the trained weights.
RMS = with_overrides(Settings(), {"detector.onset": "rms"})


def write_recording(path, samples_uv, labels=("Cz",), rate_hz=RATE_HZ):
    columns = np.reshape(samples_uv, (len(samples_uv), -1)).T
    signals = [
        EdfSignal(column, rate_hz, label=label, physical_dimension="uV", physical_range=(-2000, 2000))
        for column, label in zip(columns, labels, strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    Edf(signals).write(path)
    return open_recording(path).select([str(number + 1) for number in range(len(labels))])


def shipped(name, **overrides):
    """A shipped protocol that does not wait for the sleep model. Keys have __ for a dot."""
    overrides = {"protocol__require_nrem": False, "protocol__arousal_pause_s": 0, **overrides}
    return with_overrides(load_settings(name), {k.replace("__", "."): v for k, v in overrides.items()})


@cache
def deep_sleep(seconds, rate_hz=RATE_HZ, seed=0):
    return simulate(seconds, rate_hz, seed=seed, stage="N3").samples_uv


def write_marks(path, intervals):
    path.write_text(
        "onset\tduration\n" + "".join(f"{start:.3f}\t{end - start:.3f}\n" for start, end in intervals)
    )


def write_night(path, seconds=120, seed=0, labels=("Cz",)):
    """A simulated recording, opened, and its true spindles."""
    samples_uv, spindles = simulate(seconds, RATE_HZ, len(labels), seed)
    return write_recording(path, samples_uv, labels), spindles


def read_cohort_table(out):
    with (out / "cohort.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
