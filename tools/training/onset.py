"""Trains the onset network on model-labelled spindles, with wake and REM as negatives.

It never sees DREAMS. Adding the experts' marks for five people scored no better on the sixth, and this
way they stay free for choosing thresholds and for testing.
"""

import numpy as np
import torch
from torch.nn import functional

from rtspindle.detection import features
from rtspindle.detection.network import SPAN
from rtspindle.detection.weights import Weights
from rtspindle.dsp.envelopes import SIGMA
from rtspindle.intervals import contains
from tools.training.augment import Take
from tools.training.labels import EARLY_S, lead_windows
from tools.training.model import Network, optimise

# These change over minutes, so with few sleepers the network learns from them who it is looking at.
# They are left to the warning model, which is linear.
SLOW_INPUTS = (features.BURSTS_12_S, features.BURSTS_90_S)
_UNKNOWN = -1
_WINDOW = 192
_OUTPUT_WEIGHTS = (5.0, 2.5)
# Windows in a batch, by (from a sleeper with labelled spindles, centred on strong sigma).
_DRAWS = {(True, True): 18, (True, False): 8, (False, True): 4, (False, False): 2}
_STRONG_SIGMA = 1.0
_INPUT_NOISE = 0.2


def _targets(take: Take) -> np.ndarray:
    """Steps x (inside a spindle, a spindle is about to start)."""
    person, times_s = take.person, take.times_s
    targets = np.full((len(times_s), 2), _UNKNOWN, np.int8)
    targets[contains(person.hypnogram.intervals("W", "R"), times_s), 0] = 0
    if person.model_labels is not None:
        spindles, nrem = person.model_labels - [EARLY_S, 0], contains(person.nrem, times_s)
        targets[nrem, 0] = contains(spindles, times_s[nrem])
        targets[nrem, 1] = contains(lead_windows(spindles), times_s[nrem])
    targets[~take.usable] = _UNKNOWN
    return targets


def _centres(takes: list[Take], targets: list[np.ndarray], labelled: bool, strong: bool) -> np.ndarray:
    """Rows of (take, step) that a window of this kind can be placed on."""
    found = []
    for number, (take, known) in enumerate(zip(takes, targets, strict=True)):
        if (take.person.model_labels is not None) == labelled:
            steps = np.arange(_WINDOW + SPAN, len(known) - _WINDOW, 8)
            steps = steps[known[steps, 0] != _UNKNOWN]
            if strong:
                steps = steps[take.inputs[steps, SIGMA] > _STRONG_SIGMA]
            found.append(np.column_stack([np.full(len(steps), number), steps]))
    return np.concatenate(found)


def train_onset(takes: list[Take], seed: int, steps: int, without: tuple[int, ...] = ()) -> Weights:
    """`without` names inputs to hide, to measure what they add."""
    takes = [take for take in takes if take.person.marks is None]
    targets = [_targets(take) for take in takes]
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    draws = [rng.choice(_centres(takes, targets, *kind), (steps, count)) for kind, count in _DRAWS.items()]
    batches = iter(np.concatenate(draws, axis=1))
    model = Network(np.concatenate([take.inputs[::997] for take in takes]), 2, SLOW_INPUTS + without)

    def loss() -> torch.Tensor:
        batch = next(batches)
        windows = list(
            zip(batch[:, 0], batch[:, 1] - rng.integers(16, _WINDOW - 16, len(batch)), strict=True)
        )
        inputs = np.stack([takes[number].inputs[at - SPAN : at + _WINDOW] for number, at in windows])
        wanted = torch.from_numpy(np.stack([targets[number][at : at + _WINDOW] for number, at in windows]))
        noise = _INPUT_NOISE * torch.randn(len(batch), 1, features.INPUTS)
        logits = model(torch.from_numpy(inputs).float(), noise)[:, SPAN:]
        weight = (wanted != _UNKNOWN) * torch.tensor(_OUTPUT_WEIGHTS)
        return functional.binary_cross_entropy_with_logits(logits, wanted.clamp(min=0).float(), weight)

    optimise(model, loss, steps, rate=5e-3, decay=0.4)
    return model.export("onset")
