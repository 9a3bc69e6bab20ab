"""Two levels of one factor, compared on people's means and by mixed models of single spindles."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.regression.mixed_linear_model import MixedLM

from rtspindle.analysis.statistics import false_discovery, normality, run_test

FEWEST_SPINDLES = 10  # at each level
_FIXED_LEVELS = {"part": ("early", "late"), "stimulation": ("sham", "stimulus")}


class Contrast(NamedTuple):
    factor: str
    first: str
    second: str

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table[self.factor].isin([self.first, self.second])]

    def is_second(self, table: pd.DataFrame) -> np.ndarray:
        return (table[self.factor] == self.second).to_numpy(dtype=bool)

    def person_means(self, table: pd.DataFrame, measure: str) -> pd.DataFrame:
        """People x the two levels, with NaN where a person lacks one."""
        means = table.groupby(["person", self.factor])[measure].mean().unstack()
        return means.reindex(columns=[self.first, self.second])


class Fit(NamedTuple):
    log_likelihood: float
    terms: int
    estimates: np.ndarray
    errors: np.ndarray


def find_contrasts(spindles: pd.DataFrame) -> list[Contrast]:
    """All that the table supports. Groups and conditions are each set against the first one listed."""
    found = []
    for factor in filter(spindles.columns.__contains__, ("part", "stimulation", "condition", "group")):
        counts = spindles[factor].value_counts()
        levels = _FIXED_LEVELS.get(factor, spindles[factor].dropna().unique())
        enough = [level for level in levels if counts.get(level, 0) >= FEWEST_SPINDLES]
        found += [Contrast(factor, enough[0], level) for level in enough[1:]]
    return found


def fit_mixed(values: np.ndarray, design: np.ndarray, people: np.ndarray) -> Fit:
    """Maximum likelihood with a random intercept for each person. An intercept is added to the design."""
    design = np.column_stack([np.ones(len(values)), design])
    independent = np.abs(np.diag(np.linalg.qr(design, mode="r"))) > 1e-8 * np.sqrt(len(values))
    kept = design[:, np.flatnonzero(independent)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a variance of zero is an answer, though statsmodels warns of it
        fit = OLS(values, kept).fit()
        if len(np.unique(people)) > 1:
            try:
                mixed = MixedLM(values, kept, people).fit(reml=False, method="powell")
            except np.linalg.LinAlgError:
                mixed = fit
            fit = mixed if fit.llf < mixed.llf < np.inf else fit
        estimates, errors = np.full((2, design.shape[1]), np.nan)
        estimates[np.flatnonzero(independent)] = fit.params[: kept.shape[1]]
        errors[np.flatnonzero(independent)] = fit.bse[: kept.shape[1]]
        return Fit(float(fit.llf), kept.shape[1], estimates[1:], errors[1:])


def likelihood_ratio(name: str, full: Fit, reduced: Fit) -> dict[str, float]:
    freedom = full.terms - reduced.terms
    chi2 = max(0.0, 2 * (full.log_likelihood - reduced.log_likelihood)) if freedom else np.nan
    return {name: chi2, f"{name}_df": freedom, f"{name}_p": float(stats.chi2.sf(chi2, max(freedom, 1)))}


def compare_people(table: pd.DataFrame, contrast: Contrast, measure: str) -> dict[str, Any]:
    """A paired t-test where people have both levels, else Student's."""
    means = contrast.person_means(table, measure)
    paired = len(means.dropna()) > 0
    first, second = (
        values.dropna().to_numpy() for _, values in (means.dropna() if paired else means).items()
    )
    return {
        "people": len(first) if paired else len(first) + len(second),
        "paired": paired,
        "first_mean": first.mean() if len(first) else np.nan,
        "second_mean": second.mean() if len(second) else np.nan,
        **run_test("people_t", stats.ttest_rel if paired else stats.ttest_ind, second, first, fewest=2),
    }


def compare_spindles(spindles: pd.DataFrame, contrast: Contrast, measure: str) -> dict[str, Any]:
    """`measure ~ level + (1 | person)`, with the spindle's type as a second predictor where it has one."""
    rows = contrast.rows(spindles).dropna(subset=measure)
    values, people = rows[measure].to_numpy(dtype=float), rows["person"].to_numpy(dtype=str)
    level = contrast.is_second(rows)[:, None].astype(float)
    if min(level.sum(), (1 - level).sum()) < FEWEST_SPINDLES or np.ptp(values) == 0:
        return {}
    types = type_columns(rows)
    both = fit_mixed(values, np.hstack([level, types]), people)
    row = {"spindles": len(rows), "estimate": both.estimates[0], "error": both.errors[0]}
    row |= likelihood_ratio("mixed_chi2", both, fit_mixed(values, types, people))
    if rows.groupby("person")[contrast.factor].nunique().max() == 1:
        row["mixed_chi2_p"] = _between_people_p(row["mixed_chi2"], len(np.unique(people)))
    if types.size:
        row |= likelihood_ratio("type_chi2", both, fit_mixed(values, level, people))
        crossed = fit_mixed(values, np.hstack([level, types, level * types]), people)
        row |= likelihood_ratio("interaction_chi2", crossed, both)
    return row | normality("lilliefors", values)


def _between_people_p(chi2: float, people: int) -> float:
    """With few people, the chi-square law gives twice too many false positives. This is exact if balanced."""
    return float(stats.f.sf((people - 2) * np.expm1(chi2 / people), 1, people - 2)) if people > 2 else np.nan


def type_columns(spindles: pd.DataFrame) -> np.ndarray:
    if "type" not in spindles:
        return np.empty((len(spindles), 0))
    columns = pd.get_dummies(spindles["type"], drop_first=True).to_numpy(dtype=float)
    return columns - columns.mean(axis=0)  # so that a level's effect is its mean over the types


def contrast_table(spindles: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame(
        {**contrast._asdict(), "measure": measure}
        | compare_people(spindles, contrast, measure)
        | compare_spindles(spindles, contrast, measure)
        for contrast in find_contrasts(spindles)
        for measure in measures
    )
    if "mixed_chi2_p" in table:
        table["mixed_chi2_p_fdr"] = table.groupby(["factor", "second"])["mixed_chi2_p"].transform(
            false_discovery
        )
    return table


def contrasts_by_site(events: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    tables = {site: contrast_table(rows, measures) for site, rows in events.groupby("site", sort=False)}
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables, names=["site"]).reset_index(level="site").reset_index(drop=True)
