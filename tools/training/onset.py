"""Trains the onset network on model-labelled spindles, with wake and REM as negatives.

It never sees DREAMS. Adding the experts' marks for five people scored no better on the sixth, and this
way they stay free for choosing thresholds and for testing.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch.nn import functional

from rtspindle.detection import features
from rtspindle.detection.detector import Detector
from rtspindle.detection.engine import ONSET_OUTPUT
from rtspindle.detection.network import SPAN
from rtspindle.detection.sweep import iterate_steps
from rtspindle.detection.weights import Weights
from rtspindle.dsp.envelopes import HIGH_BETA, LOW_BETA, SIGMA
from rtspindle.intervals import contains
from tools.training.artefacts import Leads
from tools.training.augment import altered_copies
from tools.training.corpus import Person, is_cut_from_another
from tools.training.labels import EARLY_S, lead_windows
from tools.training.model import Network, optimise
from tools.training.weights import blank_weights

# These change over minutes, so with few sleepers the network learns from them who it is looking at.
# They are left to the warning model, which is linear.
SLOW_INPUTS = (features.BURSTS_12_S, features.BURSTS_90_S)
_LABELLED_COPIES, _COPIES = 12, {"awake": 3, "staged": 1, "daytime": 0}
_SPOILED_SHARE = 0.67  # of the copies
_UNKNOWN = -1
_WINDOW = 3 * SPAN
_OUTPUT_WEIGHTS = (5.0, 2.5)
# Windows in a batch, by (from a sleeper with labelled spindles, centred on strong sigma).
_DRAWS = {(True, True): 26, (True, False): 4, (False, True): 1, (False, False): 1}
_STRONG_SIGMA = 1.35
_INPUT_NOISE = 0.2
_IN_TIME_STEPS, _NEAR_STEPS = 32, 10  # from a target's start; from either of its edges
_MISS_WEIGHT = 2.0
# Muscle makes the network less sure, which at one threshold would cost recall. So a spindle counts for
# more, the further 19 to 28 Hz lie above what clean sleep has.
_CLEAN_BETA, _MUSCLE_WEIGHT = -0.75, 1.3


@dataclass(frozen=True)
class Take:
    """One pass of one channel through the engine, one row a step."""

    person: Person
    inputs: np.ndarray  # float16, to fit in memory
    targets: np.ndarray  # steps x (inside a spindle, a spindle is about to start)


def _targets(person: Person, times_s: np.ndarray, usable: np.ndarray) -> np.ndarray:
    targets = np.full((len(times_s), 2), _UNKNOWN, np.int8)
    targets[contains(person.hypnogram.intervals("W", "R"), times_s), 0] = 0
    if person.model_labels is not None:
        spindles, nrem = person.model_labels - [EARLY_S, 0], contains(person.nrem, times_s)
        targets[nrem, 0] = contains(spindles, times_s[nrem])
        targets[nrem, 1] = contains(lead_windows(spindles), times_s[nrem])
    targets[~usable] = _UNKNOWN
    return targets


def onset_takes(people: list[Person], seed: int, leads: Leads) -> list[Take]:
    takes = []
    for person in people:
        copies = _COPIES.get(person.group) if person.model_labels is None else _LABELLED_COPIES
        if copies is None or person.marks is not None or is_cut_from_another(person, people):
            continue
        for samples, rate_hz, speed in altered_copies(
            person, copies, seed, leads, _SPOILED_SHARE, recolour=True
        ):
            detector = Detector(rate_hz * speed, 1, _weights=blank_weights())
            pieces = [
                (rows["sample"] / rate_hz, rows["usable"].copy(), rows["inputs"].astype(np.float16))
                for rows, _ in iterate_steps(detector, samples)
            ]
            times_s, usable, inputs = map(np.concatenate, zip(*pieces, strict=True))
            takes.append(Take(person, inputs, _targets(person, times_s, usable)))
    return takes


def _centres(takes: list[Take], labelled: bool, strong: bool) -> np.ndarray:
    """Rows of (take, step) that a window of this kind can be placed on."""
    found = []
    for number, take in enumerate(takes):
        if (take.person.model_labels is not None) == labelled:
            steps = np.arange(_WINDOW + SPAN, len(take.targets) - _WINDOW, 8)
            steps = steps[take.targets[steps, 0] != _UNKNOWN]
            if strong:
                steps = steps[take.inputs[steps, SIGMA] > _STRONG_SIGMA]
            found.append(np.column_stack([np.full(len(steps), number), steps]))
    return np.concatenate(found)


def _trigger_loss(logits: torch.Tensor, inside: torch.Tensor, spindle_weights: torch.Tensor) -> torch.Tensor:
    """One step over the threshold is a trigger, so judge the highest: early in a spindle, and elsewhere."""
    before, after = inside[:, : -_IN_TIME_STEPS - 1], inside[:, 1:-_IN_TIME_STEPS]
    windows, starts = torch.nonzero((before == 0) & (after == 1)).T
    early = logits[windows[:, None], starts[:, None] + 1 + torch.arange(_IN_TIME_STEPS)].amax(1)
    near = functional.max_pool1d((inside != 0).float(), 2 * _NEAR_STEPS + 1, 1, _NEAR_STEPS) > 0
    away = logits.masked_fill(near, -20).view(-1, SPAN).amax(1)
    misses = _MISS_WEIGHT * spindle_weights[windows] * functional.softplus(-early)
    return (misses.sum() + functional.softplus(away).sum()) / len(logits)


def train_onset(takes: list[Take], seed: int, steps: int, without: tuple[int, ...] = ()) -> Weights:
    """`without` names inputs to hide, to measure what they add."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    draws = [rng.choice(_centres(takes, *kind), (steps, count)) for kind, count in _DRAWS.items()]
    batches = iter(np.concatenate(draws, axis=1))
    model = Network(np.concatenate([take.inputs[::997] for take in takes]), 2, SLOW_INPUTS + without)

    def loss() -> torch.Tensor:
        batch = next(batches)
        firsts = batch[:, 1] - rng.integers(16, _WINDOW - 16, len(batch))
        windows = [(takes[number], at) for number, at in zip(batch[:, 0], firsts, strict=True)]
        inputs = torch.from_numpy(
            np.stack([take.inputs[at - SPAN : at + _WINDOW] for take, at in windows])
        ).float()
        wanted = torch.from_numpy(np.stack([take.targets[at : at + _WINDOW] for take, at in windows]))
        logits = model(inputs, _INPUT_NOISE * torch.randn(len(batch), 1, features.INPUTS))[:, SPAN:]
        muscle = (inputs[..., LOW_BETA : HIGH_BETA + 1].mean((1, 2)) - _CLEAN_BETA).clamp(0, 1)
        spindle_weights = torch.exp(_MUSCLE_WEIGHT * muscle)
        weights = torch.where(wanted == 1, spindle_weights[:, None, None], wanted == 0) * torch.tensor(
            _OUTPUT_WEIGHTS
        )
        stepwise = functional.binary_cross_entropy_with_logits(logits, wanted.clamp(min=0).float(), weights)
        return stepwise + _trigger_loss(logits[..., ONSET_OUTPUT], wanted[..., ONSET_OUTPUT], spindle_weights)

    optimise(model, loss, steps, rate=5e-3, decay=0.4)
    return model.export("onset")
