"""The statistics of Gomez-Pilar 2021 (sections 2.4 and 2.5), and the classifier that it proposes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from rtspindle.analysis.gomez_pilar.classifier import held_out_probabilities
from rtspindle.analysis.gomez_pilar.measures import LABELS
from rtspindle.analysis.gomez_pilar.roc import area_under_curve, bootstrap_roc
from rtspindle.analysis.statistics import (
    FEWEST_CASES,
    false_discovery,
    normality,
    rank_correlation,
    run_test,
    signed_rank,
)
from rtspindle.progress import Progress, each

OF_TRIALS = [*(name for name in LABELS if name != "ttv"), "trial_ttv"]


class Comparison(NamedTuple):
    """Two periods to tell apart, at one site."""

    name: str
    site: str
    positive: str
    trials: pd.DataFrame
    means: pd.DataFrame


def tasks(tables: dict[str, pd.DataFrame]) -> Iterator[Comparison]:
    for name, prefix, positive in (
        ("spindle_vs_pre", "", "spindle"),
        ("pre_vs_ordinary", "prediction_", "pre"),
    ):
        if f"{prefix}trials" in tables:
            means = tables[f"{prefix}means"]
            for site, trials in tables[f"{prefix}trials"].groupby("site", sort=False):
                yield Comparison(name, str(site), positive, trials, means[means["site"] == site])


def paired_values(trials: pd.DataFrame, means: pd.DataFrame, unit: str, feature: str) -> np.ndarray:
    """Pre-spindle and spindle values (2 x n) of each trial or each person."""
    if unit == "person":
        return means.pivot_table(feature, "person", "period")[["pre", "spindle"]].dropna().to_numpy().T
    column = "trial_ttv" if feature == "ttv" else feature
    pairs = np.array([trials.loc[trials["period"] == period, column] for period in ("pre", "spindle")])
    return pairs[:, np.isfinite(pairs).all(axis=0)]


def period_tests(trials: pd.DataFrame, means: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for site, of_site in trials.groupby("site", sort=False):
        for unit in ("person", "trial") if of_site["person"].nunique() >= FEWEST_CASES else ("trial",):
            for feature in LABELS if unit == "person" else OF_TRIALS:
                pairs = paired_values(of_site, means[means["site"] == site], unit, feature)
                rows.append({"site": site, "unit": unit, "feature": feature, **_test_pairs(*pairs)})
    table = pd.DataFrame(rows)
    for test in ("wilcoxon", "spearman"):
        table[f"{test}_p_fdr"] = table.groupby("unit")[f"{test}_p"].transform(false_discovery)
    return table


def _test_pairs(pre: np.ndarray, spindle: np.ndarray) -> dict[str, float]:
    return {
        "n": len(pre),
        "pre_mean": pre.mean(),
        "spindle_mean": spindle.mean(),
        "change_percent": 100 * (spindle.mean() / pre.mean() - 1) if pre.mean() else np.nan,
        **normality("pre_ks", pre),
        **normality("spindle_ks", spindle),
        **run_test("levene", stats.levene, pre, spindle),
        **signed_rank(pre, spindle),
        **rank_correlation(pre, spindle),
    }


def roc_table(tables: dict[str, pd.DataFrame], progress: Progress) -> pd.DataFrame:
    rows = []
    for task, of_task in each(list(tasks(tables)), progress):
        for feature, _ in each([*LABELS, "trial_ttv"], of_task):
            unit, cases = ("recording", task.means) if feature == "ttv" else ("trial", task.trials)
            rows.append(
                {"task": task.name, "site": task.site, "feature": feature, "unit": unit, "n": len(cases)}
                | bootstrap_roc(cases[feature].to_numpy(), (cases["period"] == task.positive).to_numpy())
            )
    return pd.DataFrame(rows)


def classifier_table(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each held-out person, and one (with no person) for all their trials together."""
    rows = []
    for task in tasks(tables):
        trials = task.trials.dropna(subset=OF_TRIALS)
        people, is_positive = (
            trials["person"].to_numpy(dtype=str),
            (trials["period"] == task.positive).to_numpy(),
        )
        if len(np.unique(people)) < 2:
            continue
        probabilities = held_out_probabilities(trials[OF_TRIALS].to_numpy(), is_positive, people)
        for person in (None, *np.unique(people).tolist()):
            own = np.full(len(people), True) if person is None else people == person
            scores = _scores(probabilities[own], is_positive[own])
            rows.append({"task": task.name, "site": task.site, "person": person, **scores})
    return pd.DataFrame(rows)


def _scores(probabilities: np.ndarray, is_positive: np.ndarray) -> dict[str, Any]:
    right = (probabilities >= 0.5) == is_positive
    return {
        "n": len(right),
        "auc": area_under_curve(probabilities, is_positive),
        "sensitivity": right[is_positive].mean(),
        "specificity": right[~is_positive].mean(),
        "accuracy": right.mean(),
    }
