"""What every figure shares."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # apart to the colour-blind too


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    rows: int, columns: int, title: str, size: tuple[float, float] = (3.0, 2.5)
) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(size[0] * columns, 7.5), size[1] * rows + 0.5), layout="constrained")
    figure.suptitle(plain(title))
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def mean_with_error(
    panel: Axes, curves: np.ndarray, times_s: Sequence[float], label: str, index: int
) -> None:
    """The mean of the curves (people x times), shaded by its standard error."""
    mean = curves.mean(axis=0)
    panel.plot(times_s, mean, color=colour(index), label=plain(label))
    if len(curves) > 1:
        error = curves.std(axis=0, ddof=1) / np.sqrt(len(curves))
        panel.fill_between(times_s, mean - error, mean + error, color=colour(index), alpha=0.2, linewidth=0)


def violin(panel: Axes, values: np.ndarray, position: int) -> None:
    """The distribution and its median, and the values themselves where they are few."""
    if len(values) > 2 and np.ptp(values) > 0:
        bodies = panel.violinplot(values, [position], showextrema=False, widths=0.8)["bodies"]
        bodies[0].set(facecolor=colour(position), alpha=0.35)  # type: ignore[index]
    if len(values) <= 50:
        panel.plot(position + np.linspace(-0.1, 0.1, len(values)), values, ".", color=colour(position))
    if len(values):
        panel.hlines(np.median(values), position - 0.25, position + 0.25, color="black")


def stars(p_value: float) -> str:
    return "**" if p_value < 0.001 else "*" if p_value < 0.05 else ""


def count_of_people(people: int) -> str:
    return "one person" if people == 1 else f"{people} people"
