"""Do spindles differ from TFσ peaks? ("Statistical tests on event properties")"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from rtspindle.analysis.statistics import run_test, signed_rank

TF_SIGMA = "tf-sigma"
LABELS = {
    "prominence_db": "Prominence (dB)",
    "peak_duration_s": "Duration (s)",
    "frequency_hz": "Central frequency (Hz)",
    "bandwidth_hz": "Bandwidth (Hz)",
}
_BIN_EDGES_SD = np.r_[-np.inf, np.arange(-2.5, 3), np.inf]


def compare_medians(events: pd.DataFrame) -> pd.DataFrame:
    """Paired t-tests on people's medians, and Kolmogorov-Smirnov tests on all their events."""
    rows = []
    for labels, spindles, peaks in _pairs(events):
        values = [
            table.dropna(subset=labels["property"]).groupby("person")[labels["property"]]
            for table in (spindles, peaks)
        ]
        ours, theirs = values[0].median().align(values[1].median(), join="inner")
        rows.append(
            labels
            | {"people": len(ours), "median": ours.mean(), "tf_sigma_median": theirs.mean()}
            | run_test("paired_t", stats.ttest_rel, ours, theirs, fewest=2)
            | run_test(
                "ks", stats.ks_2samp, *(table[labels["property"]].dropna() for table in (spindles, peaks))
            )
        )
    return pd.DataFrame(rows)


def compare_bins(events: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    """Rates in seven bins of each property, z-scored on the person's spindles, and signed-rank tests."""
    minutes = rates[rates["method"] == TF_SIGMA].groupby(["site", "person"])["minutes"].sum()
    rows = []
    for labels, spindles, peaks in _pairs(events):
        name, per_minute = labels["property"], []
        for person, own in spindles.groupby("person")[name]:
            if own.std() > 0:
                edges = own.median() + own.std() * _BIN_EDGES_SD
                both = (own.dropna(), peaks.loc[peaks["person"] == person, name])
                per_minute.append(
                    [np.histogram(values, edges)[0] / minutes[labels["site"], person] for values in both]
                )
        for index, (ours, theirs) in enumerate(np.transpose(per_minute, (2, 1, 0)) if per_minute else ()):
            row = {
                "bin_sd": index - 3,
                "people": len(ours),
                "per_minute": ours.mean(),
                "tf_sigma_per_minute": theirs.mean(),
            }
            rows.append(labels | row | signed_rank(ours, theirs))
    return pd.DataFrame(rows)


def _pairs(events: pd.DataFrame) -> Iterator[tuple[dict[str, str], pd.DataFrame, pd.DataFrame]]:
    for (site, method), spindles in events[events["method"] != TF_SIGMA].groupby(
        ["site", "method"], sort=False
    ):
        # Marks may exist for some recordings only.
        same = (events["site"] == site) & events["recording"].isin(spindles["recording"])
        for name in LABELS:
            yield (
                {"site": site, "method": method, "property": name},
                spindles,
                events[same & (events["method"] == TF_SIGMA)],
            )
