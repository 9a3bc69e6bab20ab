"""Logistic regression on all the features, tested on people that it has not seen."""

import numpy as np
from scipy import optimize, special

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
        probabilities[tested] = special.expit(design[tested] @ _fit(design[~tested], is_positive[~tested]))
    return probabilities


def _fit(design: np.ndarray, is_positive: np.ndarray) -> np.ndarray:
    # The ridge keeps the weights finite where the classes separate perfectly.
    ridge = np.r_[0.0, np.full(design.shape[1] - 1, _RIDGE)]

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = design @ weights
        loss = np.logaddexp(0, logits).sum() - logits @ is_positive + ridge @ weights**2 / 2
        return loss, design.T @ (special.expit(logits) - is_positive) + ridge * weights

    return optimize.minimize(loss_and_gradient, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B").x
