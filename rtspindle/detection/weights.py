"""The trained model, as a plain versioned array file."""

import functools
import zipfile
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from rtspindle.errors import InputError
from rtspindle.fingerprints import digest

WEIGHTS_PATH = Path(__file__).with_name("weights.npz")
WEIGHTS_FORMAT = 2
OPERATING_POINTS: tuple[Literal["fast", "balanced", "precise"], ...] = ("fast", "balanced", "precise")

# Arrays named "<model>.<field>" for the models onset, sleep, adaptive and logistic, and "thresholds".
Weights: TypeAlias = dict[str, np.ndarray]


@functools.cache
def load_weights(path: Path = WEIGHTS_PATH) -> Weights:
    with np.load(path, allow_pickle=False) as file:
        weights = dict(file)
    if weights.pop("format") != WEIGHTS_FORMAT:
        raise ValueError(f"{path} is not in weights format {WEIGHTS_FORMAT}")
    return weights


def read_thresholds(path: Path) -> Weights:
    """Of a weights file of any format: all keep them under this name, in the order of OPERATING_POINTS."""
    try:
        with np.load(path, allow_pickle=False) as file:
            return {"thresholds": file["thresholds"]}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read the model {path}: {error}. Restore it from a copy.") from None


@functools.cache
def model_name() -> str:
    return digest(WEIGHTS_PATH)[:12]
