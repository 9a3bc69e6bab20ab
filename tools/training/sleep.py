"""Trains the stager, on stretches of real nights and on nights spliced from stretches of one stage."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import torch
from scipy import signal
from torch import nn
from torch.nn import functional

from rtspindle.detection import stager
from rtspindle.detection.detector import Detector
from rtspindle.detection.network import WIDTH
from rtspindle.detection.stager import N1, N2, N3, REM, STAGES, WAKE
from rtspindle.detection.weights import Weights
from rtspindle.dsp.envelopes import CENTRES_HZ, WIDE
from rtspindle.dsp.lanes import LANES
from rtspindle.intervals import runs
from tools.training.artefacts import Leads
from tools.training.augment import altered_copies
from tools.training.corpus import Person, is_cut_from_another
from tools.training.model import Standardised, matrix, optimise
from tools.training.stage_inputs import level, read_seconds, running_mean, to_inputs

_COPIES = {"dreams": 12, "nights": 8, "ordered": 8, "awake": 4, "deep": 3, "staged": 3, "daytime": 1}
_SPOILED_SHARE = 0.75  # of the copies
_IN_TRUE_ORDER = ("dreams", "nights", "ordered")
_UNSCORED = -1
_SEQUENCES, _SEQUENCE_S, _UNSPLICED_SHARE = 4000, 360, 0.4
# In the order of STAGES: how often a spliced stretch has it, and how long it then lasts beyond the shortest.
_STAGE_SHARES, _MEAN_S, _SHORTEST_S = (0.27, 0.06, 0.33, 0.2, 0.14), (90, 45, 180, 270, 270), 15
_OTHER_SLEEPER_CHANCE = 0.1  # for a stage that this recording lacks
_BATCH, _JUDGED_SECONDS = 48, 20  # of each sequence; neighbouring seconds are nearly alike
_INPUT_NOISE, _DROPOUT = 0.15, 0.1
_DOUBT = 0.02  # scorers disagree, so the model may not be sure
_WAKING_S, _WAKING_WEIGHT = 60, 3.0  # the first minute of an awakening is when a stimulus could slip through


@dataclass(frozen=True, eq=False)
class Take:
    """One pass of one channel through the engine, one row a second."""

    person: Person
    seconds: np.ndarray
    stages: np.ndarray


def sleep_takes(people: list[Person], seed: int, leads: Leads, weights: Weights) -> list[Take]:
    """`weights` has an onset network, whose view is among the stager's inputs."""
    takes = []
    for person in people:
        if is_cut_from_another(person, people):
            continue
        copies = altered_copies(person, _COPIES[person.group], seed, leads, _SPOILED_SHARE, recolour=False)
        for samples, rate_hz, speed in copies:
            times_s, seconds = read_seconds(Detector(rate_hz * speed, 1, _weights=weights), samples)
            scored = person.hypnogram.stage_at(times_s * speed)
            takes.append(Take(person, seconds, np.select([scored == s for s in STAGES], range(5), _UNSCORED)))
    return takes


def _filtered(seconds: np.ndarray, log_gains: np.ndarray) -> np.ndarray:
    """As if each band had been amplified. On log amplitudes that adds."""
    above_wide = log_gains - log_gains[WIDE]
    return seconds + np.r_[log_gains, log_gains, above_wide, log_gains, np.zeros(LANES)].astype(np.float32)


def _any_colour(rng: np.random.Generator) -> np.ndarray:
    """Another tilt, and another pair of hardware filters."""
    octaves = np.log(CENTRES_HZ / 13)
    shapes = np.array([octaves, np.minimum(octaves + 1.5, 0), np.maximum(octaves - 0.35, 0)])
    return rng.normal(0, [0.08, 0.16, 0.5]) @ shapes + rng.normal(0, 0.06, LANES)


def _draw(odds: np.ndarray, rng: np.random.Generator) -> int:
    """An index, by cumulative odds."""
    return int(np.searchsorted(odds, rng.uniform(0, odds[-1])))


class _Nights:
    """Makes sequences of seconds with their stages. People with little data get more than their share."""

    def __init__(self, takes: list[Take]) -> None:
        self._own = {take: [self._stretches(take, stage) for stage in range(len(STAGES))] for take in takes}
        self._levels = {take: np.median(level(take.seconds)) for take in takes}
        self._holders, self._odds = [], []
        for stage in range(len(STAGES)):
            lengths = {take: np.diff(own[stage]).sum() for take, own in self._own.items() if len(own[stage])}
            totals: Counter[str] = Counter()
            for take, length in lengths.items():
                totals[take.person.sleeper] += length
            self._holders.append(list(lengths))
            self._odds.append(np.cumsum([n / totals[t.person.sleeper] ** 0.75 for t, n in lengths.items()]))
        self._stage_odds = np.cumsum(np.multiply(_STAGE_SHARES, [bool(each) for each in self._holders]))
        self._whole = [t for t in takes if t.person.group in _IN_TRUE_ORDER and len(t.stages) > _SEQUENCE_S]
        self._whole_odds = np.cumsum([len(take.stages) ** 0.6 for take in self._whole])

    @staticmethod
    def _stretches(take: Take, stage: int) -> np.ndarray:
        found = runs(take.stages == stage)
        return found[found[:, 1] - found[:, 0] >= _SHORTEST_S]

    def sequence(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        seconds, stages = self._unspliced(rng) if rng.random() < _UNSPLICED_SHARE else self._spliced(rng)
        return _filtered(seconds, _any_colour(rng)), stages

    def _unspliced(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        take = self._whole[_draw(self._whole_odds, rng)]
        parts = [slice(at, at + _SEQUENCE_S) for at in rng.integers(len(take.stages) - _SEQUENCE_S, size=3)]
        part = next((part for part in parts if (take.stages[part] != WAKE).any()), parts[0])
        return take.seconds[part], take.stages[part]

    def _spliced(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Mostly from one take, since a jump to another sleeper would teach it to ignore sudden change."""
        pieces, stages, home = [], list[int](), None
        while len(stages) < _SEQUENCE_S:
            stage, take = _draw(self._stage_odds, rng), home
            if take is None or not len(self._own[take][stage]):
                if home is not None and rng.random() > _OTHER_SLEEPER_CHANCE:
                    continue
                take = self._holders[stage][_draw(self._odds[stage], rng)]
            home, stretches = home or take, self._own[take][stage]
            first, last = stretches[_draw(np.cumsum(np.diff(stretches)), rng)]
            length = min(_SHORTEST_S + int(rng.exponential(_MEAN_S[stage])), last - first)
            first = rng.integers(first, last - length + 1)
            gain = np.full(LANES, self._levels[home] - self._levels[take])
            pieces.append(_filtered(take.seconds[first : first + length], gain))
            stages += [stage] * length
        return np.concatenate(pieces)[:_SEQUENCE_S], np.array(stages[:_SEQUENCE_S])


class _Member(nn.Module):
    """One of the stager's networks in torch."""

    def __init__(self, sample: np.ndarray) -> None:
        super().__init__()
        self.first = Standardised(sample)
        self.second = nn.Linear(len(stager.SPANS_S) * WIDTH, WIDTH)
        self.last = nn.Linear(WIDTH, len(STAGES))
        impulses = np.eye(_SEQUENCE_S)[None]
        self.spans = [torch.from_numpy(running_mean(impulses, span_s)[0]) for span_s in stager.SPANS_S]

    def forward(self, inputs: torch.Tensor, judged: torch.Tensor) -> torch.Tensor:
        """Logits at the `judged` seconds. Noise and dropout last a whole sequence, as a person's ways do."""
        hidden = torch.relu(self.first(inputs, _INPUT_NOISE * torch.randn(len(inputs), 1, stager.INPUTS)))
        kept = functional.dropout(torch.ones(len(inputs), 1, WIDTH), _DROPOUT)
        averages = torch.cat([span[judged] @ hidden * kept for span in self.spans], -1)
        return self.last(torch.relu(self.second(averages)))


def _train_member(nights: _Nights, rng: np.random.Generator, steps: int) -> _Member:
    seconds, stages = map(np.stack, zip(*(nights.sequence(rng) for _ in range(_SEQUENCES)), strict=True))
    inputs = to_inputs(seconds)
    slept_lately = signal.lfilter(np.ones(_WAKING_S), [1], np.isin(stages, (N2, N3)), axis=1) > 0
    weights = np.where((stages == WAKE) & slept_lately, _WAKING_WEIGHT, 1.0).astype(np.float32)
    model = _Member(inputs[:300].reshape(-1, stager.INPUTS))
    told = torch.tensor([0, 0, 1, 2, 0, _UNSCORED])  # of each stage: other, N2 or N3

    def entropy(logits: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
        return functional.cross_entropy(
            logits.transpose(1, 2), wanted, ignore_index=_UNSCORED, label_smoothing=_DOUBT, reduction="none"
        )

    def loss() -> torch.Tensor:
        chosen, judged = rng.integers(len(inputs), size=_BATCH), rng.integers(4, _SEQUENCE_S, _JUDGED_SECONDS)
        logits = model(torch.from_numpy(inputs[chosen]), torch.from_numpy(judged))
        wanted, weight = (torch.from_numpy(each[np.ix_(chosen, judged)]) for each in (stages, weights))
        three = torch.stack(
            [logits[..., [WAKE, N1, REM]].logsumexp(-1), logits[..., N2], logits[..., N3]], -1
        )
        return (weight * entropy(three, told[wanted]) + 0.5 * entropy(logits, wanted)).mean()

    optimise(model, loss, steps, rate=8e-3, decay=0.1)
    return model


def train_sleep(takes: list[Take], seed: int, steps: int) -> Weights:
    rng, nights = np.random.default_rng(seed), _Nights(takes)
    torch.manual_seed(seed)
    members = [_train_member(nights, rng, steps) for _ in range(stager.MEMBERS)]
    return {
        "sleep.first": np.stack([member.first.matrix() for member in members]),
        "sleep.second": np.stack([matrix(member.second) for member in members]),
        "sleep.last": np.stack([matrix(member.last, WIDTH) for member in members]),
    }
