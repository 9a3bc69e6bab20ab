"""Histograms of phase, and ON against OFF."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rtspindle.events import SHAM, STIMULUS
from rtspindle.report import drawing
from rtspindle.report.charts import whiskers
from rtspindle.report.phase_wording import PHASE_NAMES, degrees, mean_and_sd
from rtspindle.scoring.figures import ON_TARGET_DEG, Angles, Locking, OnOff
from rtspindle.wording import TRIAL_NAMES


def _histogram(axes: Axes, angles: Angles, centre_deg: float, colour: str) -> None:
    """One cycle around `centre_deg`, under a sketch of the wave."""
    width_deg = 360 / len(angles.histogram)
    first = round((centre_deg - 180) / width_deg)
    edges_deg = (first + np.arange(len(angles.histogram) + 1)) * width_deg
    counts = np.roll(angles.histogram, -first - len(angles.histogram) // 2)
    axes.bar(edges_deg[:-1] + width_deg / 2, counts, 0.9 * width_deg, color=colour, alpha=0.8)
    top = 1.08 * max(counts.max(), 1)
    sketch_deg = np.linspace(edges_deg[0], edges_deg[-1], 73)
    axes.plot(
        sketch_deg, top * (0.5 + 0.47 * np.cos(np.radians(sketch_deg))), color=drawing.FAINT, zorder=0.5
    )
    ticks_deg = np.arange(np.ceil(edges_deg[0] / 90), edges_deg[-1] // 90 + 1) * 90
    names = [f"{180 - (180 - at) % 360:.0f}°\n{PHASE_NAMES[at % 360]}".replace("-", "−") for at in ticks_deg]
    axes.set_xticks(ticks_deg, names)
    axes.set(xlim=edges_deg[[0, -1]], ylim=(0, top))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))


@drawing.as_image
def phases_met(aim: Locking) -> Figure:
    met, later_clicks, target_deg = aim.met, aim.later_clicks, aim.target_deg
    rows = {", first click": met, ", later clicks": later_clicks} if later_clicks else {"": met}
    figure = drawing.page_figure(2.7 if len(rows) == 1 else 4.2)
    panels = figure.subplots(len(rows), len(met), squeeze=False)
    for row, (which, by_kind) in zip(panels, rows.items(), strict=True):
        row[0].set_ylabel("Trials")
        for axes, kind in zip(row, met, strict=True):
            axes.set_title(TRIAL_NAMES[kind] + which)
            if kind not in by_kind or not by_kind[kind].count:
                drawing.say_empty(axes, "None has a phase")
                continue
            _histogram(axes, by_kind[kind], target_deg, drawing.TRIAL_COLOURS[kind])
            near_deg = target_deg - ON_TARGET_DEG, target_deg + ON_TARGET_DEG
            axes.axvspan(*near_deg, color=drawing.DETECTED, alpha=0.08, linewidth=0, zorder=0)
            axes.axvline(target_deg, color=drawing.INK, linewidth=0.8, linestyle=":")
            words = f"{mean_and_sd(by_kind[kind])}, n = {by_kind[kind].count:,}"
            axes.set_title(words, loc="right", fontweight="normal")
    return figure


def _on_and_off(axes: Axes, compared: OnOff, field: str, title: str, unit: str) -> None:
    for name, windows, kind in (("ON", compared.on, STIMULUS), ("OFF", compared.off, SHAM)):
        estimate = getattr(windows, field)
        axes.bar(name, estimate.value or 0.0, 0.6, color=drawing.TRIAL_COLOURS[kind], alpha=0.8)
        axes.errorbar(
            name, estimate.value or 0.0, whiskers(estimate), color=drawing.INK, capsize=3, linewidth=1
        )
    axes.set(title=title, ylabel=unit, xlim=(-0.6, 1.6), ylim=(0, None))


@drawing.as_image
def activity_and_coupling(compared: OnOff | None, coupling: Angles) -> Figure:
    figure = drawing.page_figure(2.6)
    if compared is None:
        axes = figure.subplots()
    else:
        activity, spindles, axes = figure.subplots(1, 3, width_ratios=[1, 1, 2.2])
        _on_and_off(activity, compared, "activity_uv2", "Slow-wave activity", "µV², 0.5 to 4 Hz")
        _on_and_off(spindles, compared, "spindles_per_min", "Spindles", "A minute")
    axes.set(title="Spindle peaks on the slow wave", ylabel="Spindles")
    _histogram(axes, coupling, 0.0, drawing.DETECTED)
    if coupling.count:
        axes.set_title(
            f"mean {degrees(coupling.mean_deg)}, n = {coupling.count:,}", loc="right", fontweight="normal"
        )
    return figure
