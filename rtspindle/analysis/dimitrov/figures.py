"""Figures 1, 2 and 5 of Dimitrov 2021, and the threshold sweep."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rtspindle.analysis.dimitrov.aggregates import FREQUENCIES_HZ, OFFSETS_S, Aggregates, Example
from rtspindle.analysis.dimitrov.properties import LABELS, TF_SIGMA
from rtspindle.analysis.dimitrov.stability import robust_line, scatters
from rtspindle.analysis.plotting import colour, panels, plain
from rtspindle.scoring.offline.multitaper import STEP, spectrogram
from rtspindle.scoring.offline.peaks import SIGMA_HZ

_NAMES = {TF_SIGMA: "TFσ peaks", "wamsley": "Wamsley", "marks": "Marks"}
_COLOURS = {method: colour(index) for index, method in enumerate(_NAMES)}


def draw(tables: dict[str, pd.DataFrame], aggregates: Aggregates) -> dict[str, Figure]:
    figures = {"sweep": _sweep(tables["sweep"])}
    if aggregates.example is not None:
        figures["spectrogram"] = _example(aggregates.example)
        events = tables["events"]
        for method, spindles in events[events["method"] != TF_SIGMA].groupby("method"):
            peaks = events[(events["method"] == TF_SIGMA) & events["recording"].isin(spindles["recording"])]
            figures[f"properties_{method}"] = _properties(str(method), spindles, peaks, aggregates)
    if len(tables["stability"]):
        figures["stability"] = _stability(tables["rates"])
    return figures


def _example(example: Example) -> Figure:
    signal = example.signal
    samples = np.arange(int(example.start_s * signal.rate_hz), int(example.end_s * signal.rate_hz))
    samples = samples[samples < len(signal.samples_uv)]
    frequencies_hz, power = spectrogram(signal, samples[::STEP], (2.0, min(25.0, signal.highest_hz)))
    power_db = 10 * np.log10(np.maximum(power.T, 1e-6))
    figure, axes = panels(
        2, 1, f"TFσ peaks (boxes) on the multitaper spectrogram: {example.name}", (13.0, 2.8)
    )
    image, trace = axes[:, 0]
    low_db, high_db = np.percentile(power_db, [15, 98])
    mesh = image.pcolormesh(
        samples[::STEP] / signal.rate_hz, frequencies_hz, power_db, vmin=low_db, vmax=high_db
    )
    figure.colorbar(mesh, ax=image, label="Power (dB)", pad=0.01)
    trace.plot(samples / signal.rate_hz, signal.samples_uv[samples], color="black", linewidth=0.5)
    shown = np.array([[example.start_s, example.end_s]])
    for index, (method, events_s) in enumerate({TF_SIGMA: example.peaks_s, **example.events_s}.items()):
        bars = [(start, end - start) for start, end in events_s if end > shown[0, 0] and start < shown[0, 1]]
        place, style = (0.96 - 0.05 * index, 0.035), {"color": _COLOURS[method], "label": _NAMES[method]}
        trace.broken_barh(bars, place, transform=trace.get_xaxis_transform(), **style)
        if method == TF_SIGMA:
            image.broken_barh(bars, (SIGMA_HZ[0], np.ptp(SIGMA_HZ)), facecolor="none", edgecolor="white")
    image.set(xlim=shown[0], ylabel="Frequency (Hz)")
    trace.set(xlim=shown[0], xlabel="Time (s)", ylabel="EEG (µV)")
    trace.margins(y=0.25)
    trace.legend(loc="lower right", ncols=3, fontsize="small")
    return figure


def _properties(method: str, spindles: pd.DataFrame, peaks: pd.DataFrame, aggregates: Aggregates) -> Figure:
    name = _NAMES[method]
    figure, axes = panels(2, 4, f"TFσ peaks against {name}: median spectrograms, and properties", (3.3, 2.8))
    titles = {"both": "Both", "peak": "TFσ peaks only", "spindle": f"{name} only"}
    medians = {kind: aggregates.median_db(method, kind) for kind in titles}
    low_db, high_db = np.percentile([median for median in medians.values() if median is not None], [1, 100])
    for panel, (kind, median) in zip(axes[0], medians.items(), strict=False):
        panel.set(title=titles[kind], xlabel="Time from trough (s)", ylabel="Frequency (Hz)")
        if median is None:
            panel.text(0.5, 0.5, "None", ha="center")
        else:
            mesh = panel.pcolormesh(OFFSETS_S, FREQUENCIES_HZ, median.T, vmin=low_db, vmax=high_db)
    axes[0, 3].set_axis_off()
    figure.colorbar(mesh, cax=axes[0, 3].inset_axes((0, 0, 0.06, 1)), label="Power (dB)")
    for panel, (column, label) in zip(axes[1], LABELS.items(), strict=True):
        edges = np.histogram_bin_edges(pd.concat([peaks[column], spindles[column]]).dropna(), 30)
        for key, events in ((TF_SIGMA, peaks), (method, spindles)):
            panel.hist(events[column].dropna(), edges, color=_COLOURS[key], alpha=0.7, label=_NAMES[key])
        panel.set(xlabel=label, ylabel="Events")
    axes[1, 1].legend(frameon=False)
    return figure


def _sweep(swept: pd.DataFrame) -> Figure:
    references = swept.groupby("reference", sort=False)
    figure, axes = panels(1, len(references), "The Wamsley detector as its threshold is lowered", (5.0, 3.8))
    for panel, (reference, rows) in zip(axes.flat, references, strict=True):
        for _, own in rows.groupby(["recording", "channel"]):
            panel.plot(own["threshold"], own["f1"], color="lightgrey", linewidth=0.8)
        for index, score in enumerate(("f1", "precision", "recall")):
            panel.plot(
                rows.groupby("threshold")[score].mean(),
                color=colour(index),
                label=f"Mean {score}".replace("f1", "F1"),
            )
        panel.set(
            title=f"Against {_NAMES[str(reference)]}", xlabel="Threshold (times the mean)", ylim=(0, 1.02)
        )
    axes[0, 0].legend(fontsize="small")
    return figure


def _stability(rates: pd.DataFrame) -> Figure:
    found = list(scatters(rates))
    columns = min(len(found), 4)
    figure, axes = panels(
        -(-len(found) // columns), columns, "Events a minute, with bisquare fits", (3.6, 3.4)
    )
    for panel, (site, x, y, wide) in zip(axes.flat, found, strict=False):
        line, ends = (
            robust_line(wide[x].to_numpy(), wide[y].to_numpy()),
            np.array([wide[x].min(), wide[x].max()]),
        )
        panel.plot(wide[x], wide[y], "o", color=colour(0))
        panel.plot(ends, line["intercept"] + line["slope"] * ends, color=colour(1))
        if x[0] == y[0]:
            panel.plot(ends, ends, "--", color="grey")
        labels = [f"{_NAMES[method]}, night {night}" for method, night in (x, y)]
        panel.set(title=f"{plain(site)}: r = {wide[x].corr(wide[y]):.2f}", xlabel=labels[0], ylabel=labels[1])
    for panel in axes.flat[len(found) :]:
        panel.set_axis_off()
    return figure
