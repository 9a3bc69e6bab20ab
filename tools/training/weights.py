"""Weights as training starts them and stores them."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtspindle.detection import network, stager, warning
from rtspindle.detection.weights import OPERATING_POINTS, WEIGHTS_FORMAT, Weights, load_weights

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


def save_weights(path: Path, weights: Weights, version: int = WEIGHTS_FORMAT) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, format=version, **weights)


class TrainedParts:
    """Trains each part once. With a `keep` folder, parts are stored there and used again."""

    def __init__(
        self,
        seed: int,
        keep: Path | None,
        load: Callable[[Path], Weights] = load_weights,
        save: Callable[[Path, Weights], None] = save_weights,
    ) -> None:
        self._seed, self._keep, self._load, self._save = seed, keep, load, save
        self._parts: dict[str, Weights] = {}
        if keep:
            keep.mkdir(parents=True, exist_ok=True)

    def of_fold(self, kind: str, fold: int | None, train: Callable[[], Weights]) -> Weights:
        return self.named(f"{kind}-all" if fold is None else f"{kind}-fold{fold}", train)

    def named(self, name: str, train: Callable[[], Weights]) -> Weights:
        if name not in self._parts:
            path = self._keep / f"{name}-seed{self._seed}.npz" if self._keep else None
            if path and path.exists():
                self._parts[name] = self._load(path)
            else:
                print(f"Training {name}", file=sys.stderr)
                self._parts[name] = train()
                if path:
                    self._save(path, self._parts[name])
        return self._parts[name]
