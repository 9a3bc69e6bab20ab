"""The figures that are drawn from a summary's numbers, and the detected spindles' shapes."""

from collections.abc import Sequence
from itertools import chain, cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rtspindle.report import drawing
from rtspindle.report.wording import percent
from rtspindle.scoring.figures import Average, Estimate, Locking, Score, WarningFigures
from rtspindle.scoring.hits import EARLY_S
from rtspindle.scoring.night import ScoredNight
from rtspindle.text import printable
from rtspindle.wording import TRIAL_NAMES

# Each bar holds three of the detector's 20 ms steps. With an uneven share, the bars would zigzag.
DELAY_EDGES_S = np.arange(-EARLY_S - 0.001, 2.01, 0.06)


def histogram(
    axes: Axes, values: Sequence[float] | np.ndarray, edges: np.ndarray, unit: str, digits: int
) -> None:
    """Values beyond the edges are counted in the outer bins."""
    axes.set_xlim(edges[0], edges[-1])
    if not len(values):
        drawing.say_empty(axes, "None")
        return
    axes.hist(
        np.clip(values, edges[0], edges[-1]), edges.tolist(), color=drawing.DETECTED, alpha=0.75, rwidth=0.9
    )
    middle = float(np.median(values))
    axes.axvline(middle, color=drawing.INK, linewidth=1)
    axes.set_title(f"median {middle:.{digits}f} {unit}", loc="right", fontweight="normal", fontsize=9)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def delay_histogram(axes: Axes, delays_s: Sequence[float]) -> None:
    histogram(axes, delays_s, DELAY_EDGES_S, "s", 2)
    axes.set(title="Delay of the hits", xlabel="From the spindle's start to the trigger (s)", ylabel="Hits")


def _column(score: Score, field: str) -> np.ndarray:
    return np.array([getattr(row, field) for row in score.thresholds], dtype=float)


def _against_threshold(axes: Axes, score: Score) -> None:
    for field, colour in (("precision", drawing.WARNING), ("recall", drawing.REFERENCE), ("f1", drawing.INK)):
        axes.plot(_column(score, "threshold"), _column(score, field), color=colour, label=field.capitalize())
    if score.threshold is not None:
        axes.vlines(score.threshold, 0, 1, color=drawing.DETECTED, linestyle=":")
    axes.set(
        title="Trade-off across thresholds", xlabel="Threshold", ylim=(0, 1.16), yticks=np.linspace(0, 1, 6)
    )
    axes.legend(loc="upper center", ncols=3, handlelength=1.2, columnspacing=1, borderaxespad=0)


def _against_delay(axes: Axes, score: Score) -> None:
    delays_s, f1 = _column(score, "median_delay_s"), _column(score, "f1")
    axes.plot(
        delays_s,
        f1,
        ".-",
        color=drawing.FAINT,
        markerfacecolor=drawing.SHAM,
        markeredgewidth=0,
        label="Other thresholds",
    )
    if score.onsets.hits:
        run = (score.onsets.median_delay_s or 0, score.onsets.f1.value or 0)
        axes.plot(*run, "o", color=drawing.DETECTED, markersize=7, label="This run")
    axes.set(
        title="What speed costs",
        xlabel="Median delay (s)",
        ylabel="F1",
        ylim=(0, 1.16),
        yticks=np.linspace(0, 1, 6),
    )
    axes.legend(loc="upper center", ncols=2, handlelength=1.2, columnspacing=1, borderaxespad=0)


@drawing.as_image
def trade_offs(score: Score) -> Figure:
    figure = drawing.page_figure(2.9)
    delays, *others = figure.subplots(1, 3 if score.thresholds else 1, squeeze=False)[0]
    delay_histogram(delays, score.onsets.delays_s)
    if score.thresholds:
        _against_threshold(others[0], score)
        _against_delay(others[1], score)
    return figure


def whiskers(estimate: Estimate) -> list[list[float]]:
    """An interval as matplotlib wants it: the distances below and above the value."""
    value = estimate.value or 0.0
    return [[abs((value if bound is None else bound) - value)] for bound in (estimate.low, estimate.high)]


@drawing.as_image
def systems(score: Score) -> Figure:
    """The share of the spindles that each system had hit by each delay: both its recall and its speed."""
    figure = drawing.page_figure(2.6)
    axes = figure.subplots()
    named = [("rtspindle", score.onsets), *((other.name, other.onsets) for other in score.other_systems)]
    colours = chain(
        [drawing.DETECTED], cycle([drawing.WARNING, drawing.TRIAL, drawing.SHAM, drawing.STIMULUS])
    )
    first_s, last_s = DELAY_EDGES_S[[0, -1]]
    lines = []
    for (_, onsets), colour in zip(named, colours, strict=False):
        delays_s = np.r_[first_s, np.sort(onsets.delays_s).clip(first_s, last_s), last_s]
        shares = np.r_[np.arange(onsets.hits + 1), onsets.hits] / onsets.spindles
        lines += axes.step(delays_s, shares, where="post", color=colour)
    axes.set(
        title="Spindles hit so far",
        xlabel="From the spindle's start (s)",
        xlim=(first_s, last_s),
        ylim=(0, 1),
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(lines, [printable(name, 40) for name, _ in named], loc="outside right upper")
    return figure


@drawing.as_image
def warnings_beside_chance(warnings: WarningFigures) -> Figure:
    figure = drawing.page_figure(1.25)
    axes = figure.subplots()
    shares = [warnings.precision.value or 0.0, warnings.chance or 0.0]
    names = [f"Warnings: {percent(shares[0])}", f"Random times: {percent(shares[1])}"]
    axes.barh(names, shares, height=0.65, color=[drawing.WARNING, drawing.FAINT])
    axes.errorbar(shares[0], 0, xerr=whiskers(warnings.precision), color=drawing.INK, capsize=3, linewidth=1)
    axes.invert_yaxis()
    axes.set_xlim(0, min(max(1.3 * axes.get_xlim()[1], 0.1), 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Followed by a spindle's start 0.25 to 1.25 s later")
    return figure


@drawing.as_image
def locked_averages(averages: dict[str, Average], aim: Locking | None) -> Figure:
    clicks_s, wave = (aim.clicks_s, aim.wave) if aim else ([], None)
    figure = drawing.page_figure(3.0)
    eeg, power = figure.subplots(1, 2)
    for kind, average in averages.items():
        colour, label = drawing.TRIAL_COLOURS[kind], f"{TRIAL_NAMES[kind]} ({average.trials:,})"
        for axes, curve in ((eeg, average.eeg_uv), (power, average.sigma_power_uv2)):
            mean, margin = np.array(curve.mean), np.array(curve.margin)
            times_s = average.first_s + average.step_s * np.arange(len(mean))
            axes.fill_between(times_s, mean - margin, mean + margin, color=colour, alpha=0.18, linewidth=0)
            axes.plot(times_s, mean, color=colour, linewidth=1.1, label=label)
    for axes in (eeg, power):
        for click_s in clicks_s or [0.0]:
            axes.axvline(click_s, color=drawing.INK, linewidth=0.7, linestyle=":")
        axes.set_xlabel(f"Time from the {'first click' if len(clicks_s) > 1 else 'trial'} (s)")
        axes.margins(x=0)
    if wave == "spindle":
        eeg.set_xlim(-0.5, 0.5)  # or its cycles could not be told apart
    eeg.set(title="EEG, 0.3 to 30 Hz", ylabel="µV")
    power.set(title="Sigma power, 11 to 16 Hz", ylabel="µV²", ylim=(0, None))
    drawing.legend_above(eeg)
    return figure


@drawing.as_image
def shapes(night: ScoredNight) -> Figure:
    frequency_hz, duration_s, amplitude_uv = (
        night.shapes(field, night.channel) for field in ("frequency_hz", "duration_s", "amplitude_uv")
    )
    largest_uv = max(1.3 * np.percentile(amplitude_uv, 98), 1.0) if len(amplitude_uv) else 100.0
    figure = drawing.page_figure(2.3)
    frequency, duration, amplitude = figure.subplots(1, 3)
    histogram(frequency, frequency_hz, np.arange(9, 17.1, 0.25), "Hz", 1)
    histogram(duration, duration_s, np.arange(0, 3.1, 0.1) + 0.001, "s", 2)
    histogram(amplitude, amplitude_uv, np.linspace(0, largest_uv, 31), "µV", 0)
    frequency.set(title="Frequency", xlabel="Hz", ylabel="Spindles")
    duration.set(title="Duration", xlabel="s")
    amplitude.set(title="Amplitude", xlabel="µV")
    return figure
