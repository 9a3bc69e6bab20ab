import numpy as np

from rtspindle import Detector
from rtspindle.detection import stager
from rtspindle.detection.sweep import iterate_steps
from rtspindle.detection.weights import load_weights
from tools.training import artefacts


def steps(samples, rate_hz, **options):
    """Every trace row of one channel."""
    return np.concatenate([rows for rows, _ in iterate_steps(Detector(rate_hz, 1, **options), samples)])


def always_in_n2():
    """The shipped weights, with a stager that has made up its mind."""
    last = np.zeros_like(load_weights()["sleep.last"])
    last[:, -1, stager.N2] = 9.0
    return load_weights() | {"sleep.last": last}


def of_kind(events, kind):
    return [event for event in events if event.kind == kind]


def onset_times(samples, rate_hz, settings=None):
    events = Detector(rate_hz, 1, settings).process(samples)
    return np.array([event.time for event in of_kind(events, "spindle_onset")])


def as_sos(sections):
    return np.insert(sections, 3, 1.0, axis=1)


def with_loss(samples, packet, share, seed=0):
    return artefacts.with_loss(samples, packet, share, np.random.default_rng(seed))
