"""Weights as training starts them and stores them."""

from pathlib import Path

import numpy as np

from rtspindle.detection import network, stager, warning
from rtspindle.detection.weights import OPERATING_POINTS, WEIGHTS_FORMAT, Weights

_MODELS = {
    "onset": network.WEIGHTS,
    "sleep": stager.WEIGHTS,
    "adaptive": warning.MODEL,
    "logistic": warning.MODEL,
}


def blank_weights() -> Weights:
    """A model that detects nothing: where training starts."""
    weights: Weights = {"thresholds": np.full(len(OPERATING_POINTS), 0.9)}
    for model, layout in _MODELS.items():
        weights |= {f"{model}.{field}": np.zeros(layout[field].shape) for field in layout.names or ()}
    return weights


def save_weights(path: Path, weights: Weights) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, format=WEIGHTS_FORMAT, **weights)
