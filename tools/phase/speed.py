"""What aiming at a phase adds to one step of the whole pipeline."""

import time

import numpy as np

from rtspindle.config.loading import load_settings
from rtspindle.pipeline import Pipeline
from tools.evaluation.common import print_table
from tools.phase.study import Study

_CONFIGS = ("spindle-triggered", "slow-wave", "slow-wave-sham", "spindle-phase")
_RATE_HZ, _CHUNK, _ROUNDS = 250.0, 5, 30


def speed(study: Study) -> None:
    """N3 as LSL delivers it, events and all. The protocols take turns by minutes, and keep the median."""
    person = max(study.longest, key=lambda one: one.duration_s)
    times_s = np.arange(round((_ROUNDS + 2) * 60 * _RATE_HZ)) / _RATE_HZ
    samples = np.interp(
        times_s % person.duration_s, np.arange(len(person.channels[0])) / person.rate_hz, person.channels[0]
    )
    pipelines = {name: Pipeline(_RATE_HZ, ["EEG"], load_settings(name), live=False) for name in _CONFIGS}
    seconds: dict[str, list[float]] = {name: [] for name in _CONFIGS}
    for minute in samples.reshape(_ROUNDS + 2, -1, _CHUNK, 1):
        chunks = list(minute)
        for name, pipeline in pipelines.items():
            began = time.thread_time()
            for chunk in chunks:
                pipeline.process(chunk)
            seconds[name].append((time.thread_time() - began) / len(chunks))
    steps_us = {name: 1e6 * float(np.median(own[2:])) for name, own in seconds.items()}
    rows = [
        [name, f"{step_us:.2f}", f"{step_us / steps_us[_CONFIGS[0]]:.2f}"]
        for name, step_us in steps_us.items()
    ]
    print_table("One 20 ms step at 250 Hz", ("Protocol", "µs", "Times the first"), rows)
