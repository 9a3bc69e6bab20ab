"""The engine's network in torch, for training."""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from rtspindle.detection.network import LAYERS, WIDTH
from rtspindle.detection.weights import Weights
from rtspindle.dsp.lanes import LANES


def matrix(layer: nn.Linear, width: int = 0) -> np.ndarray:
    """As the engine holds a layer: one row for each input, then the bias, padded to `width` outputs."""
    rows = torch.cat([layer.weight.T, layer.bias[None]]).detach().numpy()
    return np.pad(rows, ((0, 0), (0, max(width - rows.shape[1], 0))))


class Standardised(nn.Module):
    """A first layer that standardises its inputs by a sample of them. `matrix` folds that in."""

    def __init__(self, sample: np.ndarray, hidden_inputs: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.mean = torch.tensor(sample.mean(0, dtype=np.float64), dtype=torch.float32)
        self.scale = torch.tensor(1 / (sample.std(0, dtype=np.float64) + 0.05), dtype=torch.float32)
        self.scale[list(hidden_inputs)] = 0
        self.layer = nn.Linear(sample.shape[1], WIDTH)

    def forward(self, inputs: torch.Tensor, noise: torch.Tensor | float = 0.0) -> torch.Tensor:
        return self.layer((inputs - self.mean) * self.scale + noise)

    def matrix(self) -> np.ndarray:
        rows = matrix(self.layer)
        rows[:-1] *= self.scale.numpy()[:, None]
        rows[-1] -= self.mean.numpy() @ rows[:-1]
        return rows


class Network(nn.Module):
    """Takes batch x time x inputs."""

    def __init__(self, sample: np.ndarray, outputs: int, hidden_inputs: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.first = Standardised(sample, hidden_inputs)
        self.layers = nn.ModuleList(nn.Linear(2 * WIDTH, WIDTH) for _ in range(LAYERS))
        self.last = nn.Linear(WIDTH, outputs)

    def forward(self, inputs: torch.Tensor, noise: torch.Tensor | float = 0.0) -> torch.Tensor:
        hidden = torch.relu(self.first(inputs, noise))
        for index, layer in enumerate(self.layers):
            past = functional.pad(hidden, (0, 0, 2**index, -(2**index)))
            hidden = hidden + torch.relu(layer(torch.cat([past, hidden], -1)))
        return self.last(hidden)

    def export(self, name: str) -> Weights:
        return {
            f"{name}.first": self.first.matrix(),
            f"{name}.layers": np.stack([matrix(layer) for layer in self.layers]),
            f"{name}.last": matrix(self.last, LANES),
        }


def optimise(
    model: nn.Module, loss: Callable[[], torch.Tensor], steps: int, rate: float, decay: float
) -> None:
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
