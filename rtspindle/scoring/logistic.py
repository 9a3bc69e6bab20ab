"""Logistic regression, for the papers' classifier and for training the warnings."""

import numpy as np
from scipy import optimize, special


def fit_logistic(
    design: np.ndarray, is_positive: np.ndarray, ridge: float, shares: np.ndarray | float = 1.0
) -> np.ndarray:
    """The first column is the intercept. The ridge keeps the rest finite where the classes separate."""
    penalty = np.r_[0.0, np.full(design.shape[1] - 1, ridge)]

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = design @ weights
        loss = np.sum(shares * (np.logaddexp(0, logits) - logits * is_positive)) + penalty @ weights**2 / 2
        return loss, design.T @ (shares * (special.expit(logits) - is_positive)) + penalty * weights

    return optimize.minimize(loss_and_gradient, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B").x
