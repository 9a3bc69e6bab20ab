"""Figures 3 to 6 of Gomez-Pilar 2021, and its Table 1 as a picture."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rtspindle.analysis.gomez_pilar.feature_tests import paired_values
from rtspindle.analysis.gomez_pilar.measures import LABELS
from rtspindle.analysis.plotting import colour, count_of_people, mean_with_error, panels, plain, stars, violin

_FEWEST_PEOPLE = 6  # with fewer, a signed-rank test cannot reach 0.05
_TASK_TITLES = {
    "spindle_vs_pre": "Spindle against pre-spindle",
    "pre_vs_ordinary": "Pre-spindle against ordinary N2",
}


def draw(tables: dict[str, pd.DataFrame]) -> dict[str, Figure]:
    changes, correlations = _periods(tables["trials"], tables["means"], tables["tests"])
    curves = tables["time_resolved"]
    figures = {
        "time_resolved": _time_resolved(curves[curves["spindles"] == "all"], ["site"]),
        "changes": changes,
        "correlations": correlations,
        "roc": _areas(tables["roc"], tables["classifier"]),
    }
    if len(stimulated := curves[curves["spindles"] != "all"]):
        figures["stimulation"] = _time_resolved(stimulated, ["site", "spindles"])
    return figures


def _time_resolved(table: pd.DataFrame, by: list[str]) -> Figure:
    people = count_of_people(table["person"].nunique())
    figure, axes = panels(2, 5, f"Features around spindle onset, in 0.5 s windows ({people})")
    for panel, (feature, label) in zip(axes.flat, LABELS.items(), strict=True):
        for index, (names, rows) in enumerate(table.groupby(by, sort=False)):
            curves = rows.pivot_table(feature, "person", "time_s")
            mean_with_error(panel, curves.to_numpy(), curves.columns, ", ".join(map(str, names)), index)
        panel.axvline(0, color="grey", linestyle=":")
        panel.set(title=label, xlabel="Time from onset (s)")
    axes[0, 0].legend(frameon=False, fontsize="small")
    return figure


def _periods(trials: pd.DataFrame, means: pd.DataFrame, tests: pd.DataFrame) -> tuple[Figure, Figure]:
    unit = "person" if means.groupby("site")["person"].nunique().min() >= _FEWEST_PEOPLE else "trial"
    marks = f"by {unit} (FDR-corrected: * p < 0.05, ** p < 0.001)"
    changes, change_axes = panels(2, 5, f"Spindle minus pre-spindle, {marks}")
    correlations, correlation_axes = panels(2, 5, f"Spindle against pre-spindle, {marks}")
    results = (
        tests[tests["unit"] == unit].replace({"feature": {"trial_ttv": "ttv"}}).set_index(["site", "feature"])
    )
    for change, scatter, (feature, label) in zip(
        change_axes.flat, correlation_axes.flat, LABELS.items(), strict=True
    ):
        ticks = []
        for index, (site, rows) in enumerate(trials.groupby("site", sort=False)):
            pre, spindle = paired_values(rows, means[means["site"] == site], unit, feature)
            result = results.loc[(site, feature)]
            violin(change, spindle - pre, index)
            ticks.append(f"{plain(site)} {stars(result['wilcoxon_p_fdr'])}")
            legend = f"{plain(site)}: rho {result['spearman']:.2f} {stars(result['spearman_p_fdr'])}"
            size = 8 if unit == "person" else 2
            scatter.plot(pre, spindle, ".", color=colour(index), markersize=size, label=legend)
        title = "Single-trial TTV" if (feature, unit) == ("ttv", "trial") else label
        change.axhline(0, color="grey", linestyle=":")
        change.set(title=title, xticks=range(len(ticks)), xticklabels=ticks)
        scatter.set(title=title, xlabel="Pre-spindle", ylabel="Spindle")
        scatter.legend(fontsize="small", handlelength=0, markerscale=0, labelcolor="linecolor")
    return changes, correlations


def _areas(roc: pd.DataFrame, classifier: pd.DataFrame) -> Figure:
    labels = [*(LABELS | {"ttv": "TTV (of recordings)"}).values(), "Single-trial TTV", "All ten, by person"]
    title = "Area under the ROC curve (.632 bootstrap: median and quartiles)"
    figure, axes = panels(1, roc["task"].nunique(), title, (5.5, 4.5))
    for panel, (task, of_task) in zip(axes.flat, roc.groupby("task", sort=False), strict=True):
        for index, (site, rows) in enumerate(of_task.groupby("site", sort=False)):
            places = np.arange(len(labels)) + 0.5 * index / of_task["site"].nunique()
            panel.hlines(places[:-1], rows["auc_q1"], rows["auc_q3"], color=colour(index))
            panel.plot(rows["auc"], places[:-1], "o", color=colour(index), label=plain(site))
            if len(classifier):
                own = classifier[(classifier["task"] == task) & (classifier["site"] == site)]
                pooled = own.loc[own["person"].isna(), "auc"]
                panel.plot(pooled, places[-1:].repeat(len(pooled)), "D", color=colour(index))
        panel.axvline(0.5, color="grey", linestyle=":")
        panel.set(
            title=_TASK_TITLES[str(task)], yticks=range(len(labels)), yticklabels=labels, xlim=(0.3, 1.02)
        )
        panel.set_ylim(len(labels) - 0.3, -0.7)
        panel.grid(axis="y", alpha=0.3)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure
