"""Logistic regression on all the features, tested on people that it has not seen."""

import numpy as np
from scipy import special

from rtspindle.scoring.logistic import fit_logistic

_RIDGE = 1.0
_CLIP_PERCENTILES = (1, 99)


def held_out_probabilities(features: np.ndarray, is_positive: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Each person's probabilities, from a model whose scaling and weights come from the others alone."""
    probabilities = np.empty(len(features))
    for person in np.unique(people):
        tested = people == person
        clipped = np.clip(features, *np.percentile(features[~tested], _CLIP_PERCENTILES, axis=0))
        spread = clipped[~tested].std(axis=0)
        scaled = (clipped - clipped[~tested].mean(axis=0)) / np.where(spread > 0, spread, 1)
        design = np.column_stack([np.ones(len(scaled)), scaled])
        probabilities[tested] = special.expit(
            design[tested] @ fit_logistic(design[~tested], is_positive[~tested], _RIDGE)
        )
    return probabilities
