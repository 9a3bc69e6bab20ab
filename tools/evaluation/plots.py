"""The two plots of docs/accuracy.md."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtspindle.report import drawing
from rtspindle.scoring.hits import OnsetScore

_COLOURS = {"network": drawing.DETECTED, "rms": drawing.REFERENCE, "demodulation": drawing.SHAM}
_LABEL_PLACES = {"balanced": ((0, 8), "center"), "precise": ((7, 0), "left")}
_QUANTILES = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1)


def canvas(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure((6, 4), dpi=110, layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=drawing.FAINT, linewidth=0.5)
    return figure, axes


def f1_against_delay(path: Path, curves: dict[str, list[OnsetScore]], points: dict[str, OnsetScore]) -> None:
    figure, axes = canvas("Median delay from the marked start (s)", "F1")
    for name, scores in curves.items():
        delays_s, f1 = [score.median_delay_s for score in scores], [score.f1 for score in scores]
        axes.plot(delays_s, f1, color=_COLOURS[name], label=name)
    for name, score in points.items():
        place = score.median_delay_s, score.f1
        axes.plot(*place, "o", color=drawing.STIMULUS if name == "Portiloop" else drawing.DETECTED)
        offset, side = _LABEL_PLACES.get(name, ((-7, 0), "right"))
        axes.annotate(name, place, offset, textcoords="offset points", ha=side)
    axes.set(xlim=(0.3, 0.7), ylim=(0.2, 0.8))
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(path)


def calibration(path: Path, probability: np.ndarray, came: np.ndarray) -> None:
    figure, axes = canvas("Stated probability", "Share of moments that a spindle followed")
    groups = np.digitize(probability, np.quantile(probability, _QUANTILES[1:-1]))
    stated, seen = (np.bincount(groups, values) / np.bincount(groups) for values in (probability, came))
    top = 1.1 * max(stated.max(), seen.max())
    axes.plot([0, top], [0, top], "--", color=drawing.SHAM, label="Perfect calibration")
    axes.plot(stated, seen, "o-", color=drawing.DETECTED, label="N2 and N3, by tenths; the top 4% apart")
    axes.set(xlim=(0, top), ylim=(0, top))
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(path)
