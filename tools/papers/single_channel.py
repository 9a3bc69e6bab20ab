"""The three single-channel papers' figures, beside ours on real recordings."""

import os
import shutil
import subprocess
import time

import numpy as np
import pandas as pd

from rtspindle import analysis
from rtspindle.analysis.dimitrov.matching import confusion
from rtspindle.analysis.gomez_pilar.measures import BROADBAND_HZ
from rtspindle.analysis.nights import open_nights
from rtspindle.intervals import contains, total_s
from rtspindle.scoring.offline.detectors import DETECTORS
from rtspindle.scoring.offline.signals import NREM, band_pass, overlap_counts, prepare
from tools.benchmarks.common import RTSPINDLE
from tools.papers.common import DREAMS, MARKED_THROUGHOUT, Folders, show

# Gomez-Pilar 2021, Table 1.
_PAPER_AREAS = {"sigma_se": 0.81, "sigma_rp": 0.77, "ttv": 0.77, "se": 0.67, "mf_hz": 0.64}
_PAPER_AREAS |= {"acw_s": 0.63, "ple": 0.59, "sampen": 0.57, "lzc": 0.56, "ctm": 0.56}
# Dimitrov 2021, Table 1, whose TFσ peaks were scored by eye.
_PAPER_DREAMS = pd.DataFrame(
    {
        "paper_tf_sigma": [9.5, 4.5, 8.5, 7.4],
        "paper_marks": [4.6, 1.6, 1.2, 3.2],
        "paper_included": [0.89, 0.89, 0.64, 0.90],
    },
    [f"excerpt{number}" for number in MARKED_THROUGHOUT],
)


def features(folders: Folders) -> None:
    areas = {"paper": pd.Series(_PAPER_AREAS)}
    studies = {"detected": folders.people(), "marked": [folders.dreams(n, 1, 2) for n in MARKED_THROUGHOUT]}
    for name, nights in studies.items():
        tables = folders.keep(f"features-{name}", analysis.features(nights)).tables
        pooled = tables["classifier"][tables["classifier"]["person"].isna()].assign(feature="classifier")
        for task, rows in pd.concat([tables["roc"], pooled]).groupby("task", sort=False):
            areas[f"{name} {task}"] = rows.set_index("feature")["auc"]
            print(f"{name} {task}: {len(nights)} people, {rows['n'].max() // 2} trials of each class")
        tests = tables["tests"].query("unit == 'person'").set_index("feature")
        show(
            f"Across people, {name}",
            tests[["change_percent", "wilcoxon_p_fdr", "spearman", "spearman_p_fdr"]],
        )
    show("Area under the ROC curve", pd.DataFrame(areas).loc[[*_PAPER_AREAS, "trial_ttv", "classifier"]])
    shares = pd.Series([_share_with_a_large_sample(night) for night in folders.people()])
    show("Share of N2 and N3 epochs with a sample past 4 SD", shares.agg(["min", "median", "max"]))


def _share_with_a_large_sample(night: analysis.Night) -> float:
    """What the epoch rejection would discard if it were read as a test of single samples."""
    (opened,), _ = open_nights(night)
    (channel,) = opened.channels()
    signal = prepare(channel.samples_uv, channel.rate_hz)
    filtered = band_pass(signal, BROADBAND_HZ[0], min(BROADBAND_HZ[1], signal.highest_hz))
    nrem = filtered[signal.in_stages(opened.hypnogram)]
    epochs = np.array_split(np.abs(nrem) > 4 * nrem.std(), len(nrem) // round(30 * signal.rate_hz))
    return float(np.mean([epoch.any() for epoch in epochs]))


def ttv(folders: Folders) -> None:
    tables = folders.keep("ttv", analysis.ttv(folders.people())).tables
    show("RMS of TTV", tables["rms"].groupby("band", sort=False)["ttv_rms"].agg(["count", "median"]))
    show("Friedman", tables["friedman"])
    show("Wilcoxon", tables["wilcoxon"].query("first == 'beta-1' or second == 'beta-1'"))
    shares = (
        tables["scalogram"]
        .query("6 <= frequency_hz <= 22")
        .groupby(["frequency_hz", "time_s"])["share"]
        .mean()
    )
    before = shares[:, -1.0]
    print(
        "\nThe scalogram rises most over its value at -1 s at (Hz, s):", shares.div(before, level=0).idxmax()
    )


def tf_peaks(folders: Folders) -> None:
    nights = [folders.dreams(number, *([2] if number in MARKED_THROUGHOUT else [])) for number in DREAMS]
    tables = folders.keep("tf-peaks", analysis.tf_peaks(nights)).tables
    rates = tables["rates"].pivot_table(["per_minute", "precision"], "recording", "method")
    table = rates["per_minute"].join(rates["precision"].add_suffix("_included")).join(_PAPER_DREAMS)
    table["all_marks_included"] = pd.Series(
        {f"excerpt{n}": _marks_included(folders.dreams(n, 2)) for n in MARKED_THROUGHOUT}
    )
    table.loc["mean of the four marked"] = table.dropna().mean()
    show("Events a minute of N2, and the share of them that overlap a TFσ peak", table)
    show("Best Wamsley thresholds", tables["best_thresholds"][["recording", "reference", "threshold", "f1"]])
    show("Properties", tables["properties"].drop(columns="site"))


def _marks_included(night: analysis.Night) -> float:
    """With no hypnogram, and no mark left out."""
    (opened,), _ = open_nights(night)
    (channel,) = opened.channels()
    assert channel.marks_s is not None
    peaks_s = DETECTORS["tf-sigma"](channel.samples_uv, channel.rate_hz, None)
    return float((overlap_counts(channel.marks_s, peaks_s) > 0).mean())


def detectors(folders: Folders) -> None:
    """Each against the union of the experts' marks that begin in N2 or N3. Any overlap is a match."""
    rows = []
    for number in MARKED_THROUGHOUT:
        (opened,), _ = open_nights(folders.dreams(number, 1, 2))
        (channel,) = opened.channels()
        assert channel.marks_s is not None and opened.hypnogram is not None
        nrem_s = opened.hypnogram.intervals(*NREM)
        marks_s = channel.marks_s[contains(nrem_s, channel.marks_s[:, 0])]
        for name, detect in DETECTORS.items():
            found_s = detect(channel.samples_uv, channel.rate_hz, opened.hypnogram)
            per_minute = 60 * len(found_s) / total_s(nrem_s)
            rows.append({"detector": name, "per_minute": per_minute} | confusion(found_s, marks_s))
    means = (
        pd.DataFrame(rows).groupby("detector", sort=False)[["per_minute", "precision", "recall", "f1"]].mean()
    )
    show(f"Means over {len(MARKED_THROUGHOUT)} people of DREAMS", means)


def speed(folders: Folders) -> None:
    """The whole command, start-up and figures included."""
    staged = folders.data / "nights" / "ucd018.edf"  # its stages lie beside it
    nights = {"staged": staged, "unstaged": shutil.copy(staged, folders.scratch)}
    seconds = {}
    for method in ("features", "ttv", "tf-peaks"):
        for name, night in nights.items():
            out = folders.scratch / f"{method}-{name}"
            began, used_s = time.perf_counter(), _children_cpu_s()
            subprocess.run(
                [*RTSPINDLE, "analyze", method, night, "--out", out],
                check=True,
                capture_output=True,
            )
            seconds[method, name] = {"clock": time.perf_counter() - began, "cpu": _children_cpu_s() - used_s}
    show("Seconds for a night of 6.85 h (target: under 60)", pd.DataFrame(seconds).T)


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system
