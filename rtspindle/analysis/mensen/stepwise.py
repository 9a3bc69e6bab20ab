"""Mixed models with covariates, chosen stepwise by AIC (Mensen 2018, "Statistical Analyses")."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rtspindle.analysis.contrasts import Contrast, fit_mixed, likelihood_ratio, type_columns

Term = tuple[str, ...]  # one predictor, or the two of an interaction
FEWEST_SPINDLES = 100


def covariate_model(
    spindles: pd.DataFrame, contrast: Contrast, measure: str, covariates: Sequence[str]
) -> list[dict[str, Any]]:
    """A row for each term of the best model. The factor's own row tests it together with its interactions."""
    rows = contrast.rows(spindles)
    covariates = [name for name in covariates if name != measure and rows[name].nunique() > 1]
    rows = rows.dropna(subset=[measure, *covariates])
    if len(rows) < FEWEST_SPINDLES or rows[contrast.factor].nunique() < 2 or rows[measure].nunique() < 2:
        return []
    values, people = rows[measure].to_numpy(dtype=float), rows["person"].to_numpy(dtype=str)
    predictors = {
        contrast.factor: contrast.is_second(rows)[:, None].astype(float),
        "type": type_columns(rows),
    }
    keys = [name for name, columns in predictors.items() if columns.size]
    key_terms: list[Term] = [*((name,) for name in keys), *combinations(keys, 2)]
    key_design = _design(predictors, key_terms, len(rows))
    for name in covariates:
        residual = _residuals(rows[name].to_numpy(dtype=float), key_design)
        predictors[name] = (residual / (residual.std() or 1))[:, None]
    terms = select_terms(values, predictors, key_terms)
    best = fit_mixed(values, _design(predictors, terms, len(rows)), people)
    table, column = [], 0
    for term in terms:
        row: dict[str, Any] = {**contrast._asdict(), "measure": measure, "term": " x ".join(term)}
        width = _design(predictors, [term], len(rows)).shape[1]
        if width == 1:
            row |= {"estimate": best.estimates[column], "error": best.errors[column]}
        if contrast.factor in term:
            without = [other for other in terms if not set(term) <= set(other)]
            row |= likelihood_ratio(
                "chi2", best, fit_mixed(values, _design(predictors, without, len(rows)), people)
            )
        table.append(row)
        column += width
    return table


def select_terms(values: np.ndarray, predictors: dict[str, np.ndarray], key_terms: list[Term]) -> list[Term]:
    """Add or drop one term at a time while the AIC of the ordinary regression falls."""
    names = [name for name, columns in predictors.items() if columns.size]
    possible: list[Term] = [*((name,) for name in names), *combinations(names, 2)]
    blocks = [_design(predictors, [term], len(values)) for term in possible]
    owner = np.repeat(np.arange(len(possible)), [block.shape[1] for block in blocks])
    # Every candidate model is solved from this one matrix of products.
    products = np.cov(np.column_stack([*blocks, values]), rowvar=False)

    def aic(terms: list[Term]) -> float:
        used = np.flatnonzero(np.isin(owner, [possible.index(term) for term in terms]))
        weights = np.linalg.lstsq(products[np.ix_(used, used)], products[used, -1])[0]
        unexplained = products[-1, -1] - weights @ products[used, -1]
        return len(values) * np.log(max(unexplained, 1e-12 * products[-1, -1])) + 2 * len(used)

    chosen = key_terms
    while True:
        steps = [[*chosen, term] for term in possible if term not in chosen]
        steps += [[other for other in chosen if other != term] for term in chosen if term not in key_terms]
        whole = [terms for terms in steps if all((name,) in terms for term in terms for name in term)]
        step = min(whole, key=aic, default=chosen)
        if aic(step) >= aic(chosen):
            return chosen
        chosen = step


def _design(predictors: dict[str, np.ndarray], terms: Sequence[Term], length: int) -> np.ndarray:
    blocks = [np.empty((length, 0))]
    for first, *others in terms:
        block = predictors[first]
        for name in others:
            block = (block[:, :, None] * predictors[name][:, None]).reshape(length, -1)
        blocks.append(block)
    return np.hstack(blocks)


def _residuals(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    design = np.column_stack([np.ones(len(values)), design])
    return values - design @ np.linalg.lstsq(design, values)[0]
