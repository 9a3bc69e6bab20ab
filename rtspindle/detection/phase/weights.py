"""The trained forecasters and the polarity check, as a plain versioned array file."""

import functools
from pathlib import Path

import numpy as np

from rtspindle.detection.weights import Weights

PHASE_WEIGHTS_PATH = Path(__file__).with_name("weights.npz")
PHASE_WEIGHTS_FORMAT = 1


@functools.cache
def load_phase_weights(path: Path = PHASE_WEIGHTS_PATH) -> Weights:
    """The networks "slow_wave.<field>" and "spindle.<field>", then "polarity" and "expectation"."""
    with np.load(path, allow_pickle=False) as file:
        weights = dict(file)
    if weights.pop("format") != PHASE_WEIGHTS_FORMAT:
        raise ValueError(f"{path} is not in phase weights format {PHASE_WEIGHTS_FORMAT}")
    return weights
