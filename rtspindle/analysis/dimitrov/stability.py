"""Rates across people and from night to night ("Correlation of event rates")."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.robust.norms import TukeyBiweight
from statsmodels.robust.robust_linear_model import RLM

from rtspindle.analysis.dimitrov.properties import TF_SIGMA
from rtspindle.analysis.statistics import FEWEST_CASES, run_test

_PERMUTATIONS = 10_000


class Scatter(NamedTuple):
    site: str
    x: tuple[str, int]  # method and night
    y: tuple[str, int]
    rates: pd.DataFrame  # people x (method, night)


def scatters(rates: pd.DataFrame) -> Iterator[Scatter]:
    """Spindles against TFσ peaks in each of the first two nights, and each method's two nights."""
    for site, rows in rates.groupby("site", sort=False):
        order = rows.drop_duplicates("recording").set_index("recording").groupby("person").cumcount() + 1
        wide = rows.assign(night=rows["recording"].map(order)).pivot_table(
            "per_minute", "person", ["method", "night"]
        )
        methods = rows["method"].unique()
        pairs = [
            ((method, night), (TF_SIGMA, night))
            for method in methods
            if method != TF_SIGMA
            for night in (1, 2)
        ]
        for x, y in pairs + [((method, 1), (method, 2)) for method in methods]:
            if x in wide and y in wide:
                known = wide.dropna(subset=[x, y])
                if len(known) >= FEWEST_CASES and known[x].nunique() > 1:
                    yield Scatter(str(site), x, y, known)


def stability_table(rates: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for site, x, y, wide in scatters(rates):
        row: dict[str, Any] = {
            "site": site,
            "x_method": x[0],
            "x_night": x[1],
            "y_method": y[0],
            "y_night": y[1],
        }
        row |= {"people": len(wide)} | run_test("pearson", stats.pearsonr, wide[x], wide[y])
        row |= robust_line(wide[x].to_numpy(), wide[y].to_numpy())
        if x[0] == y[0] != TF_SIGMA:
            row["tf_sigma_steadier_p"] = steadier_p(
                wide[TF_SIGMA][[1, 2]].to_numpy(), wide[[x, y]].to_numpy()
            )
        rows.append(row)
    return pd.DataFrame(rows)


def robust_line(x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """A bisquare fit with 95% bounds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a perfect fit has no scale, and statsmodels warns of it
        fit = RLM(y, np.column_stack([np.ones(len(x)), x]), M=TukeyBiweight()).fit()
        margins = stats.t.ppf(0.975, len(x) - 2) * fit.bse
    row: dict[str, float] = {}
    for name, estimate, margin in zip(("intercept", "slope"), fit.params, margins, strict=True):
        row |= {name: estimate, f"{name}_low": estimate - margin, f"{name}_high": estimate + margin}
    return row


def steadier_p(first: np.ndarray, second: np.ndarray) -> float:
    """Is the first method's correlation between nights higher? Both are people x 2 nights."""
    scaled = np.stack([stats.zscore(first, axis=None), stats.zscore(second, axis=None)])
    swapped = np.random.default_rng(0).random((_PERMUTATIONS, len(first), 1)) < 0.5
    swapped[0] = False
    one, other = (np.where(swapped, *order) for order in (scaled[::-1], scaled))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stats.ConstantInputWarning)
        correlations = [
            stats.pearsonr(rates[..., 0], rates[..., 1], axis=1).statistic for rates in (one, other)
        ]
    differences = correlations[0] - correlations[1]
    return float((differences >= differences[0] - 1e-12).mean()) if np.isfinite(differences[0]) else np.nan
