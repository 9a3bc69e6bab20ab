"""Trains a forecaster, in torch."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from rtspindle.detection.phase import bank, forecast
from rtspindle.detection.phase.perceptron import LAYERS, WIDTH
from rtspindle.detection.weights import Weights
from rtspindle.dsp.lanes import LANES
from tools.phase import lessons as taught
from tools.phase.lessons import Lesson

SLOW_STEPS, SPINDLE_STEPS = 5000, 2000
_RATE, _DECAY, _BATCH = 6e-3, 0.4, 2048
_BATCH_SHARES = {taught.GENUINE: 0.78, taught.SPURIOUS: 0.14, taught.MOVED: 0.08}
_POLARITY_RIDGE = 0.002
_SIZE_SHARE, _GENUINE_SHARE = 0.3, 0.2  # of the loss
# Only the surest moments are used, so a moment counts in proportion to its concentration, within these.
_EMPHASIS = (0.5, 6.0)


class Forecaster(nn.Module):
    """The engine's network. Inputs are whitened, and `export` folds that in."""

    def __init__(self, sample: np.ndarray) -> None:
        super().__init__()
        sd = sample.std(0) + 1e-4
        variances, axes = np.linalg.eigh(np.cov((sample / sd).T))
        self.mean = torch.tensor(sample.mean(0), dtype=torch.float32)
        self.whitening = torch.tensor((axes / np.sqrt(variances + 0.003)) @ axes.T / sd, dtype=torch.float32)
        self.first = nn.Linear(bank.INPUTS, WIDTH)
        self.layers = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in range(LAYERS))
        self.last = nn.Linear(WIDTH, LANES)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        hidden = functional.linear(inputs - self.mean, self.first.weight @ self.whitening, self.first.bias)
        for layer in self.layers:
            hidden = hidden + torch.relu(layer(hidden))
        return self.last(hidden)

    def export(self, name: str) -> Weights:
        def matrix(weight: torch.Tensor, bias: torch.Tensor) -> np.ndarray:
            return torch.cat([weight.T, bias[None]]).detach().numpy()

        first = self.first.weight @ self.whitening
        return {
            f"{name}.first": matrix(first, self.first.bias - first @ self.mean),
            f"{name}.layers": np.stack([matrix(layer.weight, layer.bias) for layer in self.layers]),
            f"{name}.last": matrix(self.last.weight, self.last.bias),
        }


def _knot_shares(band: forecast.Band, horizons_s: np.ndarray) -> np.ndarray:
    """Horizons x knots: what the cubic through the knots takes from each."""
    knots = np.linspace(0, 1, forecast.KNOTS)
    return np.vander(horizons_s / band.reach_s, forecast.KNOTS) @ np.linalg.inv(np.vander(knots))


def _loss(
    outputs: torch.Tensor, waves: torch.Tensor, kinds: torch.Tensor, shares: torch.Tensor
) -> torch.Tensor:
    real, imag, log_size = (
        outputs[..., : forecast.GAIN].unflatten(-1, (3, forecast.KNOTS)) @ shares.T
    ).unbind(-2)
    gain = outputs[..., forecast.GAIN, None].clamp(-forecast.LARGEST_GAIN, forecast.LARGEST_GAIN).exp()
    concentration, size = gain * (real * real + imag * imag + 1e-6).sqrt(), waves.norm(dim=-1)
    along = gain * (real * waves[..., 0] + imag * waves[..., 1]) / (size + 1e-6)
    surprise = torch.special.i0e(concentration).log() + concentration - along
    emphasis = concentration.detach().clamp(*_EMPHASIS)
    weights = emphasis * (size > 0)
    errors = surprise + _SIZE_SHARE * (log_size - size.clamp(min=0.2).log()) ** 2
    doubt = functional.softplus(outputs[..., forecast.GENUINE] * torch.where(kinds == taught.GENUINE, -1, 1))
    return (
        (errors * weights).sum()
        + _GENUINE_SHARE * (doubt * emphasis.sum(-1) * (kinds != taught.UNKNOWN)).sum()
    ) / weights.sum()


def _train(
    name: str, lessons: list[Lesson], chances: np.ndarray, shares: np.ndarray, seed: int, steps: int
) -> Weights:
    """`chances` says how likely each row is to be drawn."""
    torch.set_num_threads(1)  # more threads would make the result depend on their number
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    drawn = rng.permutation(np.repeat(np.arange(len(chances)), rng.multinomial(steps * _BATCH, chances)))
    inputs, waves, kinds = (
        np.concatenate([getattr(lesson, field) for lesson in lessons])
        for field in ("inputs", "waves", "kinds")
    )
    sample = drawn[:50_000]
    model = Forecaster(inputs[sample[np.isin(kinds[sample], (taught.GENUINE, taught.UNKNOWN))]].astype(float))
    optimiser = torch.optim.AdamW(model.parameters(), _RATE, weight_decay=_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, total_steps=steps, pct_start=0.1)
    for rows in drawn.reshape(steps, _BATCH):
        given, *truths = (
            torch.from_numpy(one).float() for one in (inputs[rows], waves[rows], kinds[rows], shares)
        )
        optimiser.zero_grad()
        _loss(model(given), *truths).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
    return model.export(name)


def _chances(lessons: list[Lesson], counted: list[np.ndarray]) -> np.ndarray:
    """For each row. A sleeper with much data counts for more, but not in proportion."""
    totals: dict[str, int] = {}
    for lesson, rows in zip(lessons, counted, strict=True):
        totals[lesson.sleeper] = totals.get(lesson.sleeper, 1) + int(rows.sum())
    pairs = zip(lessons, counted, strict=True)
    chances = np.concatenate([rows / totals[lesson.sleeper] ** 0.5 for lesson, rows in pairs])
    return chances / chances.sum()


def train_slow_wave(lessons: list[Lesson], seed: int, steps: int = SLOW_STEPS) -> Weights:
    chances = np.sum(
        [
            share * _chances(lessons, [one.kinds == kind for one in lessons])
            for kind, share in _BATCH_SHARES.items()
        ],
        axis=0,
    )
    shares = _knot_shares(forecast.SLOW_WAVE, taught.SLOW_HORIZONS_S)
    return _train("slow_wave", lessons, chances, shares, seed, steps)


def train_spindle(lessons: list[Lesson], seed: int, steps: int = SPINDLE_STEPS) -> Weights:
    chances = _chances(lessons, [np.ones(len(lesson.inputs)) for lesson in lessons])
    shares = _knot_shares(forecast.SPINDLE, taught.SPINDLE_HORIZONS_S)
    return _train("spindle", lessons, chances, shares, seed, steps)


def train_polarity(lessons: list[Lesson], seed: int) -> Weights:
    """Logistic regression with no intercept: each row is upright, and its negative is the other class."""
    rng = np.random.default_rng(seed)
    chances = _chances(lessons, [np.ones(len(lesson.polarity_terms)) for lesson in lessons])
    terms = np.concatenate([lesson.polarity_terms for lesson in lessons])[
        rng.choice(len(chances), 400_000, p=chances)
    ]
    products = (terms[:, :LANES, None].astype(np.float32) * terms[:, None, LANES:]).reshape(len(terms), -1)
    weights, ridge = np.zeros(LANES * LANES), _POLARITY_RIDGE * np.eye(LANES * LANES)
    curvature = products.T @ products / (4 * len(products)) + ridge  # a bound, so each step improves the fit
    for _ in range(20):
        wrong = 1 / (1 + np.exp((products @ weights.astype(np.float32)).clip(-30, 30)))
        weights += np.linalg.solve(curvature, wrong @ products / len(products) - ridge @ weights)
    return {"polarity": weights.reshape(LANES, LANES)}
