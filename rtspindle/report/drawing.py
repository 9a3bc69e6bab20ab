"""The look that all figures share, and their way into a page."""

import base64
import io
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
DETECTED = "#0072b2"
LIGHT_SLEEP = "#56b4e9"
REFERENCE = "#009e73"
STIMULUS = "#d55e00"
WARNING = "#e69f00"
SHAM = "#5b6470"
TRIAL = "#a8558c"
INK = "#1d2733"
FAINT = "#c9d0d8"
TRIAL_COLOURS = {"stimulus": STIMULUS, "sham": SHAM, "trial": TRIAL}

PAGE_WIDTH_IN = 10.5

_STYLE: Any = {
    "font.size": 9,
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "rtspindle",
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#8b95a1",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "xtick.color": "#8b95a1",
    "ytick.color": "#8b95a1",
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.05,
}

# Matplotlib has one style for the whole process, and a Dask worker runs its tasks in threads.
_DRAWING = threading.RLock()

Arguments = ParamSpec("Arguments")


@contextmanager
def our_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with _DRAWING, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def as_image(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    """Draw in our style, and return an address for an <img>."""

    @wraps(draw)
    def drawn(*arguments: Arguments.args, **options: Arguments.kwargs) -> str:
        svg = io.BytesIO()
        with our_style():
            metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            draw(*arguments, **options).savefig(svg, format="svg", metadata=metadata)
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    return drawn


def page_figure(height_in: float) -> Figure:
    return Figure(figsize=(PAGE_WIDTH_IN, height_in))


def say_empty(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color=SHAM)
    axes.set_yticks([])


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderpad=0.1, borderaxespad=0.1)
