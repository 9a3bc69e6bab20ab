"""Tests that give NaN, and no warning, where the data cannot support them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.diagnostic import lilliefors

FEWEST_CASES = 3
_FEWEST_FOR_APPROXIMATION = 20


def run_test(
    name: str, test: Callable[..., Any], *samples: Any, fewest: int = FEWEST_CASES
) -> dict[str, float]:
    """The columns `name` (the statistic) and `name_p`."""
    statistic = p_value = np.nan
    if min(map(len, samples)) >= fewest and np.ptp(np.concatenate(samples)) > 0:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            statistic, p_value = test(*(np.asarray(sample, dtype=float) for sample in samples))[:2]
    return {name: float(statistic), f"{name}_p": float(p_value)}


def normality(name: str, values: Any) -> dict[str, float]:
    """Kolmogorov-Smirnov, with Lilliefors' correction since mean and SD are estimated."""
    return run_test(name, lilliefors, values, fewest=4)


def rank_correlation(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Spearman's rho. SciPy's own p-value is an approximation, which gives 0 for four people in one order."""
    if len(first) >= _FEWEST_FOR_APPROXIMATION:
        return run_test("spearman", stats.spearmanr, first, second)
    permuted = partial(stats.pearsonr, method=stats.PermutationMethod(random_state=0))
    return run_test("spearman", permuted, stats.rankdata(first), stats.rankdata(second))


def signed_rank(first: Any, second: Any) -> dict[str, float]:
    differences = np.asarray(second, dtype=float) - np.asarray(first, dtype=float)
    if len(differences) < FEWEST_CASES or not differences.any():
        return {"wilcoxon": np.nan, "wilcoxon_p": np.nan}
    result = stats.wilcoxon(differences[differences != 0])
    return {"wilcoxon": float(result.statistic), "wilcoxon_p": float(result.pvalue)}


def false_discovery(p_values: pd.Series) -> pd.Series:
    """Benjamini-Hochberg, over the tests that could be made."""
    known = p_values.dropna()
    return pd.Series(stats.false_discovery_control(known), known.index, dtype=float).reindex(p_values.index)
