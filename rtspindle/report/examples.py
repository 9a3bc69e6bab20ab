"""Example traces of hits, misses and false triggers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rtspindle.events import SPINDLE_ONSET
from rtspindle.intervals import contains
from rtspindle.report import drawing
from rtspindle.scoring.averages import excerpt
from rtspindle.scoring.measures import Reference
from rtspindle.scoring.night import ScoredNight
from rtspindle.scoring.reduced import Reduced
from rtspindle.wording import clock

PER_KIND = 3
BEFORE_S, LENGTH_S = 2.0, 5.0
SIGMA_GAIN = 2
SCALES_UV = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def spread_out(times: np.ndarray) -> np.ndarray:
    """A few times at even steps through the list, so that nobody picks the pretty ones."""
    count = min(PER_KIND, len(times))
    return times[((np.arange(count) + 0.5) * len(times) / max(count, 1)).astype(int)]


def choose(night: ScoredNight, reference: Reference) -> dict[str, np.ndarray]:
    matching = reference.match(night.times(SPINDLE_ONSET, night.channel))
    groups = {
        "Hits": matching.found[:, 0],
        "Misses": matching.missed[:, 0],
        "False triggers": matching.false_times,
    }
    return {name: spread_out(times) for name, times in groups.items() if len(times)}


def _scale_uv(traces: list[np.ndarray]) -> float:
    """One scale for every panel, set by a typical one, so that an artefact does not flatten the rest."""
    peaks_uv = [np.nanmax(np.abs(eeg)) for eeg in traces if np.isfinite(eeg).any()]
    return max(float(np.percentile(peaks_uv, 85)), 1.0) if peaks_uv else 50.0


def _draw(
    axes: Axes, signal: Reduced, trace: tuple[np.ndarray, np.ndarray], start_s: float, scale_uv: float
) -> None:
    eeg, sigma = trace
    times_s = start_s + np.arange(len(eeg)) / signal.rate_hz
    axes.plot(times_s, eeg, color=drawing.INK, linewidth=0.6)
    axes.plot(times_s, SIGMA_GAIN * sigma.real - 1.45 * scale_uv, color=drawing.SHAM, linewidth=0.6)
    axes.set(xlim=(start_s, start_s + LENGTH_S), ylim=(-2.05 * scale_uv, 1.2 * scale_uv))


def _annotate(axes: Axes, night: ScoredNight, reference: Reference, time_s: float) -> None:
    start_s, end_s = axes.get_xlim()
    spindles = reference.spindles
    for spindle in spindles[(spindles[:, 1] > start_s) & (spindles[:, 0] < end_s)]:
        axes.axvspan(*spindle, color=drawing.REFERENCE, alpha=0.16, linewidth=0)
    onsets = night.times(SPINDLE_ONSET, night.channel)
    for onset_s in onsets[contains((start_s, end_s), onsets)]:
        axes.axvline(onset_s, color=drawing.DETECTED, linewidth=1.2)
    axes.plot(
        time_s,
        1.04,
        "v",
        color=drawing.INK,
        markersize=4,
        transform=axes.get_xaxis_transform(),
        clip_on=False,
    )
    stages = [name for name, within in night.stages.items() if night.hypnogram and contains(within, time_s)]
    axes.set_title(
        ", ".join([clock(time_s), *stages]), fontweight="normal", fontsize=8.5, color=drawing.SHAM, pad=3
    )


def _scale_bars(axes: Axes, scale_uv: float) -> None:
    (start_s, _), (bottom_uv, _) = axes.get_xlim(), axes.get_ylim()
    height_uv = max(size for size in SCALES_UV if size <= max(scale_uv, 1))
    corner_s = start_s - 0.12
    axes.plot(
        [corner_s, corner_s, corner_s + 1],
        [bottom_uv + height_uv, bottom_uv, bottom_uv],
        color=drawing.INK,
        linewidth=1.2,
        clip_on=False,
    )
    axes.annotate(
        f"1 s, {height_uv} µV",
        (corner_s, bottom_uv),
        (0, -3),
        textcoords="offset points",
        va="top",
        annotation_clip=False,
    )


@drawing.as_image
def example_traces(
    night: ScoredNight, signal: Reduced, reference: Reference, chosen: dict[str, np.ndarray]
) -> Figure:
    traces = {
        time_s: excerpt(signal, time_s - BEFORE_S, LENGTH_S) for times in chosen.values() for time_s in times
    }
    scale_uv = _scale_uv([eeg for eeg, _ in traces.values()])
    figure = drawing.page_figure(1.75 * len(chosen) + 0.45)
    grid = figure.subplots(len(chosen), PER_KIND, squeeze=False)
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[], frame_on=False)
    for row, (name, times) in zip(grid, chosen.items(), strict=True):
        row[0].set_ylabel(name, fontweight="bold", labelpad=14)
        for axes, time_s in zip(row, times, strict=False):
            _draw(axes, signal, traces[time_s], time_s - BEFORE_S, scale_uv)
            _annotate(axes, night, reference, time_s)
    _scale_bars(grid[-1, 0], scale_uv)
    keys = [
        Line2D([], [], color=drawing.INK, linewidth=0.9, label="EEG"),
        Line2D([], [], color=drawing.SHAM, linewidth=0.9, label=f"11 to 16 Hz, enlarged {SIGMA_GAIN}×"),
        Line2D(
            [],
            [],
            color=drawing.DETECTED,
            marker="|",
            markersize=11,
            markeredgewidth=1.5,
            linestyle="",
            label="Trigger",
        ),
        Patch(color=drawing.REFERENCE, alpha=0.25, linewidth=0, label="Reference spindle"),
    ]
    keys.append(
        Line2D([], [], color=drawing.INK, marker="v", markersize=4, linestyle="", label="The example")
    )
    figure.legend(handles=keys, loc="outside upper right", ncols=len(keys))
    return figure
