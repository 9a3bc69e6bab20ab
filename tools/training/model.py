"""The engine's network in torch, for training."""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from rtspindle.detection.features import INPUTS
from rtspindle.detection.network import LAYERS, WIDTH
from rtspindle.detection.weights import Weights
from rtspindle.dsp.lanes import LANES


class Network(nn.Module):
    """Takes batch x time x inputs. It standardises them, and `export` folds that into the first layer."""

    def __init__(self, sample: np.ndarray, outputs: int, hidden_inputs: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.mean = torch.tensor(sample.mean(0, dtype=np.float64), dtype=torch.float32)
        self.scale = torch.tensor(1 / (sample.std(0, dtype=np.float64) + 0.05), dtype=torch.float32)
        self.scale[list(hidden_inputs)] = 0
        self.first = nn.Linear(INPUTS, WIDTH)
        self.layers = nn.ModuleList(nn.Linear(2 * WIDTH, WIDTH) for _ in range(LAYERS))
        self.last = nn.Linear(WIDTH, outputs)

    def forward(self, inputs: torch.Tensor, noise: torch.Tensor | float = 0.0) -> torch.Tensor:
        hidden = torch.relu(self.first((inputs - self.mean) * self.scale + noise))
        for index, layer in enumerate(self.layers):
            past = functional.pad(hidden, (0, 0, 2**index, -(2**index)))
            hidden = hidden + torch.relu(layer(torch.cat([past, hidden], -1)))
        return self.last(hidden)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Logits for one long sequence."""
        piece, overlap = 4096, 2**LAYERS
        with torch.no_grad():
            logits = [
                self(torch.from_numpy(inputs[max(at - overlap, 0) : at + piece]).float()[None])[
                    0, min(at, overlap) :
                ]
                for at in range(0, len(inputs), piece)
            ]
        return torch.cat(logits).numpy()

    def export(self, name: str) -> Weights:
        def matrix(layer: nn.Linear) -> np.ndarray:
            return torch.cat([layer.weight.T, layer.bias[None]]).detach().numpy()

        first, last = matrix(self.first), matrix(self.last)
        first[:-1] *= self.scale.numpy()[:, None]
        first[-1] -= self.mean.numpy() @ first[:-1]
        return {
            f"{name}.first": first,
            f"{name}.layers": np.stack([matrix(layer) for layer in self.layers]),
            f"{name}.last": np.pad(last, ((0, 0), (0, LANES - last.shape[1]))),
        }


def optimise(model: Network, loss: Callable[[], torch.Tensor], steps: int, rate: float, decay: float) -> None:
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
