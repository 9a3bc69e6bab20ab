"""Fits the warning models, by penalised logistic regression on what the engine computes."""

from dataclasses import dataclass

import numpy as np

from rtspindle.detection import context, features, warning
from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import iterate_steps
from rtspindle.detection.weights import Weights
from rtspindle.events import SPINDLE_ONSET
from rtspindle.intervals import contains
from rtspindle.scoring.logistic import fit_logistic
from tools.training.corpus import Person
from tools.training.labels import EARLY_S, lead_windows

# The columns of a tick: the onset network's inputs, the context, and two more.
_CONTEXT = features.INPUTS
_LEAD, _NREM = _CONTEXT + context.TERMS, _CONTEXT + context.TERMS + 1
_PAPER_FEATURES = list(range(features.RP, features.FREQUENCY))
_HISTORY = [_NREM, features.BURSTS_12_S, features.BURSTS_90_S, *range(_CONTEXT, _CONTEXT + context.SPANS)]
_SIGNAL = [_LEAD, features.COUPLING_AHEAD, *range(_CONTEXT + context.SPANS, _LEAD)]
# name -> (columns, whether it has a history curve)
MODELS = {
    "adaptive": (_HISTORY + _SIGNAL + _PAPER_FEATURES, True),
    "context": (_HISTORY + _SIGNAL, True),
    "history": (_HISTORY, True),
    "logistic": (_PAPER_FEATURES, False),
}
_PENALTY = 1e-3
_THINNING = 3  # neighbouring ticks are nearly alike


@dataclass(frozen=True)
class Ticks:
    """One person's moments at which a warning could be given, and whether it would have been right."""

    values: np.ndarray
    spans: np.ndarray
    right: np.ndarray


def collect_ticks(person: Person, weights: Weights) -> Ticks:
    pieces = list(iterate_steps(Detector(person.rate_hz, 1, _weights=weights), person.channels[0]))
    rows = np.concatenate([rows for rows, _ in pieces])[:: context.TICK_STEPS]
    times_s = rows["sample"] / person.rate_hz
    onsets_s = [event.time for _, found in pieces for event in found if event.kind == SPINDLE_ONSET]
    onset_ticks = np.r_[-len(warning.HISTORY_BIN_OF_TICK), np.searchsorted(times_s, onsets_s)]
    now = np.arange(len(rows))
    since = now - onset_ticks[np.searchsorted(onset_ticks, now, side="right") - 1] + 1
    if person.marks is not None:
        spindles, known = person.marks, times_s < person.scored_s
    else:
        assert person.model_labels is not None
        spindles, known = (
            person.model_labels - EARLY_S,
            contains(person.hypnogram.intervals("N2", "N3", "W", "R"), times_s),
        )
    known &= rows["usable"] & (now % _THINNING == 0)
    values = np.column_stack([rows["inputs"], rows["context"], rows["lead_logit"], rows["nrem_probability"]])
    spans = warning.HISTORY_BIN_OF_TICK.take(since, mode="clip")
    return Ticks(values[known], spans[known], contains(lead_windows(spindles), times_s[known]))


def fit_warning(people: list[Ticks], model: str) -> Weights:
    """Fit one of MODELS. A long night counts for more, but not in proportion."""
    columns, has_history = MODELS[model]
    values = np.concatenate([ticks.values[:, columns] for ticks in people]).astype(np.float64)
    spans = np.concatenate([ticks.spans for ticks in people])
    shares = np.concatenate([np.full(len(ticks.right), len(ticks.right) ** -0.5) for ticks in people])
    mean, sd = values.mean(0), values.std(0) + 1e-9
    history = np.eye(warning.HISTORY_BINS)[spans] * has_history
    # A term for each person keeps the others from explaining who has many spindles, rather than when.
    persons = 3 * np.repeat(np.eye(len(people)), [len(ticks.right) for ticks in people], axis=0)
    design = np.column_stack([np.ones(len(values)), (values - mean) / sd, history, persons])
    fitted = fit_logistic(
        design,
        np.concatenate([ticks.right for ticks in people]),
        _PENALTY * len(design),
        shares / shares.mean(),
    )
    slopes = np.zeros(_NREM + 1)
    slopes[columns] = fitted[1 : 1 + len(columns)] / sd
    return {
        "inputs": slopes[:_CONTEXT],
        "context": slopes[_CONTEXT:_LEAD],
        "lead": slopes[_LEAD],
        "nrem": slopes[_NREM],
        "history": fitted[1 + len(columns) : -len(people)] + fitted[0] - slopes[columns] @ mean,
    }
