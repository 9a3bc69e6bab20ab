"""The trained model, as a plain versioned array file."""

import functools
from pathlib import Path
from typing import TypeAlias

import numpy as np

WEIGHTS_PATH = Path(__file__).with_name("weights.npz")
WEIGHTS_FORMAT = 1
OPERATING_POINTS = ("fast", "balanced", "precise")

# Arrays named "<model>.<field>" for the models onset, sleep, adaptive and logistic, and "thresholds".
Weights: TypeAlias = dict[str, np.ndarray]


@functools.cache
def load_weights(path: Path = WEIGHTS_PATH) -> Weights:
    with np.load(path, allow_pickle=False) as file:
        weights = dict(file)
    if weights.pop("format") != WEIGHTS_FORMAT:
        raise ValueError(f"{path} is not in weights format {WEIGHTS_FORMAT}")
    return weights


def save_weights(path: Path, weights: Weights) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, format=WEIGHTS_FORMAT, **weights)
