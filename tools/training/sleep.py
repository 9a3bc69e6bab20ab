"""Trains the sleep model on nights spliced from stretches of one stage, so that order tells it nothing."""

from collections import defaultdict

import numpy as np
import torch
from torch.nn import functional

from rtspindle.detection.weights import Weights
from rtspindle.dsp.envelopes import CENTRES_HZ
from rtspindle.dsp.lanes import LANES
from rtspindle.intervals import runs
from tools.training.augment import Take
from tools.training.model import Network, optimise

_STAGE_SHARES = {"W": 0.36, "R": 0.14, "N2": 0.38, "N3": 0.12}  # N1 is neither right nor wrong
_SEQUENCE_S = 160
_SEQUENCES = 12_000
_BATCH = 32
_SHORTEST_S, _MEAN_S = 15, 110

# stage -> person -> stretches of inputs
Stretches = dict[str, dict[str, list[np.ndarray]]]


def _stretches(takes: list[Take]) -> Stretches:
    found: Stretches = {stage: defaultdict(list) for stage in _STAGE_SHARES}
    for take in takes:
        stages = take.person.hypnogram.stage_at(take.sleep_times_s)
        for stage, people in found.items():
            for first, last in runs(stages == stage):
                if last - first >= _SHORTEST_S:
                    people[take.person.name].append(take.sleep_inputs[first:last])
    return found


def _splice(stretches: Stretches, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Sequences x seconds x inputs, and for each second whether it is N2 or N3."""
    total = _SEQUENCES * _SEQUENCE_S
    inputs, targets = np.empty((total, 3 * LANES), np.float32), np.empty(total, np.float32)
    # Longer stretches are drawn more often, and people with little data more than their share.
    pools = {stage: [each for own in people.values() for each in own] for stage, people in stretches.items()}
    odds = {
        stage: np.cumsum([len(each) / sum(map(len, own)) ** 0.75 for own in people.values() for each in own])
        for stage, people in stretches.items()
    }
    stages = [stage for stage in _STAGE_SHARES if pools[stage]]
    shares = np.array([_STAGE_SHARES[stage] for stage in stages])
    at = 0
    while at < total:
        stage = stages[rng.choice(len(stages), p=shares / shares.sum())]
        stretch = pools[stage][np.searchsorted(odds[stage], rng.uniform(0, odds[stage][-1]))]
        length = min(_SHORTEST_S + int(rng.exponential(_MEAN_S)), len(stretch), total - at)
        first = rng.integers(len(stretch) - length + 1)
        inputs[at : at + length], targets[at : at + length] = (
            stretch[first : first + length],
            stage in ("N2", "N3"),
        )
        at += length
    return inputs.reshape(_SEQUENCES, _SEQUENCE_S, -1), targets.reshape(_SEQUENCES, _SEQUENCE_S)


def _recolouring(rng: np.random.Generator) -> torch.Tensor:
    """Another gain, tilt and pair of hardware filters for each sequence. On log amplitudes these add."""
    octaves = np.log(CENTRES_HZ / 13)
    shapes = np.array([np.ones(LANES), octaves, np.minimum(octaves + 1.5, 0), np.maximum(octaves - 0.35, 0)])
    change = rng.normal(0, [0.6, 0.08, 0.25, 0.5], (_BATCH, 4)) @ shapes + rng.normal(
        0, 0.04, (_BATCH, LANES)
    )
    return torch.tensor(np.hstack([change, change, change - change[:, -1:]]), dtype=torch.float32)[:, None]


def train_sleep(takes: list[Take], seed: int, steps: int) -> Weights:
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    inputs, targets = _splice(_stretches(takes), rng)
    model = Network(inputs[:200].reshape(-1, inputs.shape[-1]), 1)

    def loss() -> torch.Tensor:
        chosen = rng.integers(len(inputs), size=_BATCH)
        logits = model(torch.from_numpy(inputs[chosen]) + _recolouring(rng))[..., 0]
        # Scorers disagree on about one epoch in twenty, so the model may not be surer than that.
        return functional.binary_cross_entropy_with_logits(
            logits, torch.from_numpy(targets[chosen]) * 0.96 + 0.02
        )

    optimise(model, loss, steps, rate=5e-3, decay=0.1)
    return model.export("sleep")
