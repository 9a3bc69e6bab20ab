"""Scalp maps, and figures 1, 2, 4 and 5 of Mensen 2018."""

import re

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rtspindle.analysis.contrasts import Contrast
from rtspindle.analysis.mensen.maps import rates_for
from rtspindle.analysis.mensen.scalp import HEAD_RADIUS_M, Scalp
from rtspindle.analysis.mensen.spindles import TYPES, NightSpindles
from rtspindle.analysis.plotting import colour, count_of_people, panels, plain

_MAPS = {
    "per_minute": "Spindles a minute",
    "log_power": "Log power",
    "log_ratio": "Log power ratio",
    "frequency_hz": "Frequency (Hz)",
}
_SUMMARIES = {
    "per_minute": "Spindles a minute",
    "globality_percent": "Globality (%)",
    "amplitude_uv": "Amplitude (µV)",
    "duration_s": "Duration (s)",
    "power_ratio": "Power ratio",
    "central_frequency_hz": "Central frequency (Hz)",
}
_FEWEST_PEOPLE = 6  # with fewer, flipping signs cannot reach 0.05
_ALPHA = 0.05


def draw(
    tables: dict[str, pd.DataFrame], contrasts: list[Contrast], scalp: Scalp, example: NightSpindles
) -> dict[str, Figure]:
    figures = {"regions": _regions(example), "maps": _mean_maps(tables["channels"], scalp)}
    for index, contrast in enumerate(contrasts):
        name = contrast.factor
        if sum(other.factor == name for other in contrasts) > 1:
            name += f"_{index}_{re.sub(r'[^A-Za-z0-9]+', '-', contrast.second)[:40]}"
        figures[name] = _summary(contrast, tables["spindles"], tables["incidence"])
        tests = tables["map_tests"]
        if len(tests) and len(
            own := tests[(tests["factor"] == contrast.factor) & (tests["second"] == contrast.second)]
        ):
            people = contrast.rows(tables["spindles"])["person"].nunique()
            figures[f"{name}_maps"] = _test_maps(
                contrast, own, "person" if people >= _FEWEST_PEOPLE else "spindle", scalp
            )
    return figures


def _regions(found: NightSpindles) -> Figure:
    regions, times_s, samples_uv, sigma_uv = found.excerpt
    step_uv = 10 * (1 + samples_uv.std(axis=1).max() // 3)
    title = f"{found.night.name}: the regions, {step_uv:g} µV apart (grey), and their sigma band (black)"
    figure, axes = panels(1, 1, title, (13.0, 1.5 + 0.5 * len(regions)))
    panel, places_uv = axes[0, 0], -step_uv * np.arange(len(regions))
    for waves_uv, shade in ((samples_uv, "darkgrey"), (sigma_uv, "black")):
        panel.plot(times_s, waves_uv.T + places_uv, color=shade, linewidth=0.5)
    colours = {kind: colour(index) for index, kind in enumerate(TYPES)}
    shown = found.table[found.table["onset_s"].between(times_s[0], times_s[-1])]
    for onset_s, duration_s, kind in shown[["onset_s", "duration_s", "type"]].to_numpy():
        panel.axvspan(onset_s, onset_s + duration_s, color=colours.get(kind, "grey"), alpha=0.3, linewidth=0)
    panel.set(xlim=times_s[[0, -1]], xlabel="Time (s)", yticks=places_uv, yticklabels=regions)
    keys = [Patch(color=shade, alpha=0.3, label=kind) for kind, shade in colours.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _mean_maps(channels: pd.DataFrame, scalp: Scalp) -> Figure:
    whole = channels[channels["part"] == "all"]
    kinds = [kind for kind in ("all", *TYPES) if whole.loc[whole["type"] == kind, "log_power"].notna().any()]
    figure, axes = panels(
        len(kinds), len(_MAPS), f"Spindles on the scalp ({count_of_people(whole['person'].nunique())})"
    )
    for row, kind in zip(axes, kinds, strict=True):
        means = (
            whole[whole["type"] == kind].groupby("electrode")[list(_MAPS)].mean().reindex(scalp.electrodes)
        )
        for panel, (measure, label) in zip(row, _MAPS.items(), strict=True):
            values = means[measure].to_numpy()
            _map(panel, scalp, values, label, cmap="viridis", vlim=(np.nanmin(values), np.nanmax(values)))
        row[0].set_ylabel(kind.capitalize(), fontsize="large")
    return figure


def _test_maps(contrast: Contrast, tests: pd.DataFrame, unit: str, scalp: Scalp) -> Figure:
    tests = tests[tests["unit"] == (unit if (tests["unit"] == unit).any() else tests["unit"].iloc[0])]
    kinds, measures = tests["type"].unique(), [name for name in _MAPS if (tests["measure"] == name).any()]
    title = f"{contrast.second} minus {contrast.first}: t by {tests['unit'].iloc[0]}"
    figure, axes = panels(len(kinds), len(measures), f"{title} (white dots: TFCE p < {_ALPHA})")
    for row, kind in zip(axes, kinds, strict=True):
        for panel, measure in zip(row, measures, strict=True):
            own = tests[(tests["type"] == kind) & (tests["measure"] == measure)]
            if own.empty:
                panel.set_axis_off()
                continue
            t_values = np.nan_to_num(own["t"].to_numpy(), posinf=0, neginf=0)
            limit = max(4.0, np.abs(t_values).max())
            significant = (own["tfce_p"] < _ALPHA).to_numpy()
            _map(
                panel, scalp, t_values, _MAPS[measure], cmap="RdBu_r", vlim=(-limit, limit), mask=significant
            )
        row[0].set_ylabel(kind.capitalize(), fontsize="large")
    return figure


def _map(panel: Axes, scalp: Scalp, values: np.ndarray, title: str, **style: object) -> None:
    values = np.where(np.isfinite(values), values, np.nanmean(values))
    image, _ = mne.viz.plot_topomap(
        values,
        scalp.flattened(),
        axes=panel,
        sphere=HEAD_RADIUS_M,
        contours=0,
        extrapolate="head",
        show=False,
        **style,
    )
    panel.set_title(title, fontsize="medium")
    panel.figure.colorbar(image, ax=panel, shrink=0.7)


def _summary(contrast: Contrast, spindles: pd.DataFrame, incidence: pd.DataFrame) -> Figure:
    sources = {
        name: rates_for(incidence, contrast) if name == "per_minute" else spindles for name in _SUMMARIES
    }
    sources = {name: table for name, table in sources.items() if table[name].notna().any()}
    title = f"{contrast.first} and {contrast.second}: each person's mean (above), and single spindles by type"
    figure, axes = panels(2, len(sources), title, (2.6, 3.0))
    for (panel, below), (measure, table) in zip(axes.T, sources.items(), strict=True):
        if measure == "per_minute":
            below.set_axis_off()
        else:
            _boxes(below, contrast, spindles, measure)
        means = contrast.person_means(table, measure)
        panel.plot([0, 1], means.to_numpy(dtype=float).T, "o-", color="grey", alpha=0.7)
        panel.hlines(means.mean(), [-0.2, 0.8], [0.2, 1.2], color="black")
        panel.set(
            title=_SUMMARIES[measure], xticks=[0, 1], xticklabels=map(plain, means.columns), xlim=(-0.4, 1.4)
        )
    keys = [Patch(color=colour(index), label=plain(level)) for index, level in enumerate(contrast[1:])]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _boxes(panel: Axes, contrast: Contrast, spindles: pd.DataFrame, measure: str) -> None:
    kinds = [kind for kind in TYPES if (spindles["type"] == kind).any()] or ["all"]
    for index, level in enumerate((contrast.first, contrast.second)):
        own = spindles[spindles[contrast.factor] == level].dropna(subset=measure)
        panel.boxplot(
            [own[measure] if kind == "all" else own.loc[own["type"] == kind, measure] for kind in kinds],
            positions=np.arange(len(kinds)) + 0.36 * (index - 0.5),
            widths=0.3,
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": colour(index)},
            medianprops={"color": "black"},
        )
    panel.set_xticks(range(len(kinds)), kinds, fontsize="small", rotation=20)
