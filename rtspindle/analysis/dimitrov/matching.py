"""Event matching and the threshold sweep, with TFσ peaks as the fixed reference."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rtspindle.progress import Progress, each
from rtspindle.scoring.offline.signals import overlap_counts

THRESHOLDS = np.arange(1, 451) / 100


def confusion(events_s: np.ndarray, reference_s: np.ndarray) -> dict[str, float]:
    """Any overlap is a match. Each matching event counts once, however many references it touches."""
    true = int((overlap_counts(events_s, reference_s) > 0).sum())
    false = len(events_s) - true
    missed = int((overlap_counts(reference_s, events_s) == 0).sum())
    return {
        "true_positives": true,
        "false_positives": false,
        "false_negatives": missed,
        "precision": true / (true + false) if true + false else np.nan,
        "recall": true / (true + missed) if true + missed else np.nan,
        "f1": 2 * true / (2 * true + false + missed) if true + false + missed else np.nan,
    }


def overlap_percent(events_s: np.ndarray, reference_s: np.ndarray) -> float:
    """The mean intersection over union of each matching event and the reference that it fits best."""
    best = []
    for start_s, end_s in events_s[overlap_counts(events_s, reference_s) > 0]:
        shared_s = np.minimum(end_s, reference_s[:, 1]) - np.maximum(start_s, reference_s[:, 0])
        either_s = np.maximum(end_s, reference_s[:, 1]) - np.minimum(start_s, reference_s[:, 0])
        best.append((shared_s / either_s).max())
    return 100 * float(np.mean(best)) if best else np.nan


def sweep(
    detect: Callable[[float], np.ndarray],
    references: dict[str, np.ndarray],
    minutes: float,
    progress: Progress,
) -> pd.DataFrame:
    rows = []
    for threshold, _ in each(THRESHOLDS.tolist(), progress):
        events_s = detect(threshold)
        rows += [
            {"reference": name, "threshold": threshold, "per_minute": len(events_s) / minutes}
            | confusion(events_s, reference_s)
            for name, reference_s in references.items()
        ]
    return pd.DataFrame(rows)


def best_thresholds(swept: pd.DataFrame) -> pd.DataFrame:
    """Each recording's best F1, then (with no recording) the threshold with the best mean F1."""
    scores = ["per_minute", "precision", "recall", "f1"]
    pooled = swept.groupby(["site", "reference", "threshold"], as_index=False, sort=False)[scores].mean()
    best = [
        table.sort_values("f1", ascending=False, kind="stable").drop_duplicates(keys).sort_index()
        for table, keys in ((swept, ["recording", "channel", "reference"]), (pooled, ["site", "reference"]))
    ]
    return pd.concat(best if swept["recording"].nunique() > 1 else best[:1], ignore_index=True)
