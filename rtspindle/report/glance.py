"""The night at a glance: every row on one time axis."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.signal import spectrogram

from rtspindle import events as kinds
from rtspindle.annotations.triggers import Triggers
from rtspindle.intervals import subtract
from rtspindle.report import drawing
from rtspindle.scoring.figures import LevelFigures, Summary
from rtspindle.scoring.measures import Reference
from rtspindle.scoring.night import ScoredNight
from rtspindle.scoring.reduced import Reduced
from rtspindle.text import printable
from rtspindle.timeline import UNTOLD_STAGE
from rtspindle.wording import LEVEL_UNITS, TRIAL_NAMES, clock

COLUMNS = 1000
SEGMENT_S = 2.0
SHORTEST_COLUMN_S = 5.0
BAND_HZ = (0.5, 25.0)
FLAT_UV2_PER_HZ = 1e-8
MOST_RATE_BINS = 100
STAGE_ROWS = ("N3", "N2", "N1", "REM", "Wake")
_ROUND_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14_400, 43_200, 86_400, 345_600)

Rows = dict[str, tuple[np.ndarray, str]]  # by name: what to draw, and its colour


def _round_step_s(duration_s: float, most_steps: int) -> int:
    return next((step for step in _ROUND_S if duration_s / step <= most_steps), _ROUND_S[-1])


def power_db(signal: Reduced, duration_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the power at each in every column of the picture. NaN where missing or flat."""
    columns = min(COLUMNS, int(2 * duration_s) + 1)
    width_s = max(duration_s / columns, SHORTEST_COLUMN_S)
    length = round(SEGMENT_S * signal.rate_hz)
    spectra = []
    for centre_s in (np.arange(columns) + 0.5) * duration_s / columns:
        samples_uv = signal.cut(centre_s - width_s / 2, width_s)
        frequencies_hz, _, power = spectrogram(
            samples_uv, signal.rate_hz, "hann", length, length // 2, 2 * length
        )
        whole = power[:, power.sum(axis=0) > FLAT_UV2_PER_HZ]
        spectra.append(whole.mean(axis=1) if whole.size else np.full(len(power), np.nan))
    shown = (frequencies_hz >= BAND_HZ[0]) & (frequencies_hz <= BAND_HZ[1])
    return frequencies_hz[shown], 10 * np.log10(np.maximum(np.array(spectra).T[shown], FLAT_UV2_PER_HZ))


def _spectrogram(axes: Axes, night: ScoredNight, signal: Reduced) -> None:
    frequencies_hz, decibels = power_db(signal, night.duration_s)
    axes.set_ylabel("Frequency (Hz)")
    if np.isnan(decibels).all():
        drawing.say_empty(axes, "No spectrum: the signal is flat, missing or too short")
        return
    # The colours are spent on the frequencies around sigma, not on delta or on a filter's stop band.
    low, high = np.nanpercentile(decibels[(frequencies_hz >= 3) & (frequencies_hz <= 20)], [3, 99.5])
    half_hz = (frequencies_hz[1] - frequencies_hz[0]) / 2
    extent = (0, night.duration_s, frequencies_hz[0] - half_hz, frequencies_hz[-1] + half_hz)
    image = axes.imshow(
        decibels,
        "magma",
        origin="lower",
        aspect="auto",
        extent=extent,
        vmin=low,
        vmax=high,
        interpolation="none",
    )
    axes.set(yticks=[1, 5, 11, 16, 20, 25], ylim=extent[2:])
    bar = axes.figure.colorbar(
        image, cax=axes.inset_axes((1.01, 0, 0.012, 1)), ticks=MaxNLocator(5, integer=True)
    )
    bar.set_label("dB re 1 µV²/Hz")
    bar.ax.set_frame_on(False)


def _bars(axes: Axes, intervals: np.ndarray, row: float, colour: str, height: float = 0.7) -> None:
    corners = np.asarray(intervals).reshape(-1, 2)[:, [0, 1, 1, 0, 0]]
    if len(corners):
        # One outline for all, since a path for each would swell the page. The edge keeps brief ones visible.
        times = np.column_stack([corners, np.full(len(corners), np.nan)]).ravel()
        heights = np.tile(row + height * np.array([-0.5, -0.5, 0.5, 0.5, -0.5, np.nan]), len(corners))
        axes.fill(times, heights, color=colour, linewidth=0.15)


def _hypnogram(axes: Axes, night: ScoredNight) -> None:
    steps = sorted(
        (start_s, end_s, row)
        for row, stage in enumerate(STAGE_ROWS)
        for start_s, end_s in night.stages.get(stage, ())
    )
    points: list[tuple[float, float]] = []
    for start_s, end_s, row in steps:
        if points and start_s - points[-1][0] > 1e-3:
            points.append((start_s, np.nan))
        points += [(start_s, row), (end_s, row)]
    axes.plot(*np.reshape(points, (-1, 2)).T, color=drawing.INK, linewidth=0.7)
    _bars(axes, night.stages.get("REM", np.empty((0, 2))), STAGE_ROWS.index("REM"), drawing.INK, 0.35)
    axes.set_yticks(range(len(STAGE_ROWS)), STAGE_ROWS)
    axes.set_ylim(-0.5, len(STAGE_ROWS) - 0.5)
    axes.set_title("Hypnogram")


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _state_rows(night: ScoredNight) -> Rows:
    ours = night.stage_periods(night.channel, night.duration_s)
    is_told = not len(ours[UNTOLD_STAGE])
    stages = {
        "Other": (ours["other"], drawing.FAINT),
        "N2": (ours["N2"], drawing.LIGHT_SLEEP),
        "N3": (ours["N3"], drawing.DETECTED),
    }
    return (stages if is_told else {UNTOLD_STAGE: (night.called_nrem(night.channel), drawing.DETECTED)}) | {
        "Arousal": (night.periods(kinds.AROUSAL, "start", night.channel, night.duration_s), drawing.WARNING),
        "No good signal": (subtract((0, night.duration_s), night.good_signal(night.channel)), drawing.SHAM),
    }


def _stated_rows(night: ScoredNight) -> Rows:
    others = {stage for *_, stage in night.stated} - set(kinds.NREM_STAGES)
    return {
        name: (periods, drawing.TRIAL)
        for name, stages in (("Other", others), ("N2", ["N2"]), ("N3", ["N3"]))
        if stages and len(periods := night.stated_periods(*stages, until_s=night.duration_s))
    }


def _periods(axes: Axes, rows: Rows, title: str) -> None:
    for row, (intervals, colour) in enumerate(rows.values()):
        _bars(axes, intervals, row, colour)
    _name_rows(axes, list(rows))
    axes.set_title(title)


def _level(axes: Axes, level: LevelFigures, duration_s: float) -> None:
    levels_db = [*level.levels_db, level.levels_db[-1]]
    axes.step([*level.times_s, duration_s], levels_db, where="post", color=drawing.STIMULUS, linewidth=1.1)
    axes.margins(y=0.12)
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.set_title(f"Level ({LEVEL_UNITS[level.scale]})")


def _spindle_series(night: ScoredNight, reference: Reference) -> Rows:
    name = {"marks": "Marked", "simulated": "Simulated", "detector": "Offline"}[reference.kind]
    return {
        "Detected": (night.times(kinds.SPINDLE_ONSET, night.channel), drawing.DETECTED),
        name: (reference.spindles[:, 0], drawing.REFERENCE),
    }


def _rates(axes: Axes, night: ScoredNight, series: Rows) -> None:
    step_s = max(_round_step_s(night.duration_s, MOST_RATE_BINS), 60)
    edges_s = np.linspace(0, night.duration_s, max(round(night.duration_s / step_s), 1) + 1)
    for name, (times, colour) in series.items():
        per_min = 60 * np.histogram(times, edges_s)[0] / np.diff(edges_s)
        filled = name == "Detected"
        axes.stairs(
            per_min,
            edges_s,
            fill=filled,
            color=colour,
            alpha=0.4 if filled else 1,
            label=name,
            lw=1.1 - 1.1 * filled,
        )
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.set_title("Spindles a minute")
    drawing.legend_above(axes)


def _ticks(axes: Axes, series: Rows) -> None:
    most = max(len(times) for times, _ in series.values())
    width = float(np.clip(250 / max(most, 1), 0.18, 0.9))
    for row, (times, colour) in enumerate(series.values()):
        heights = np.tile([row - 0.35, row + 0.35, np.nan], len(times))
        axes.plot(np.repeat(times, 3), heights, color=colour, linewidth=width, solid_capstyle="butt")
    _name_rows(axes, list(series))
    axes.set_title("Every event")


def _time_axis(axes: Axes, duration_s: float, start: datetime | None) -> None:
    ticks_s = np.arange(0, duration_s + 1e-6, _round_step_s(duration_s, 10))
    labels = [clock(tick_s) for tick_s in ticks_s]
    if start:
        form = "%H:%M" if duration_s > 300 else "%H:%M:%S"
        labels = [
            f"{text}\n{start + timedelta(seconds=s):{form}}" for text, s in zip(labels, ticks_s, strict=True)
        ]
    axes.set_xticks(ticks_s, labels)
    axes.set_xlim(0, duration_s)
    axes.set_xlabel("Time from the first sample (h:mm:ss)" + (", and by the clock" if start else ""))


def glance(
    summary: Summary, night: ScoredNight, signal: Reduced, reference: Reference, triggers: Sequence[Triggers]
) -> Figure:
    level = summary.stimulation.level if summary.stimulation else None
    spindles = _spindle_series(night, reference)
    trials = {
        name: (night.moments_s(kind), drawing.TRIAL_COLOURS[kind])
        for kind, name in TRIAL_NAMES.items()
        if night.played(kind)
    }
    others = {
        f"{number}. {printable(one.name, 18)}": (one.times_s, drawing.WARNING)
        for number, one in enumerate(triggers, start=1)
    }
    ticks = spindles | others | trials
    rows: list[tuple[float, Callable[[Axes], None]]] = [
        (1.9, partial(_spectrogram, night=night, signal=signal))
    ]
    if night.hypnogram is not None:
        rows.append((0.85, partial(_hypnogram, night=night)))
    for title, periods in (
        ("The detector's own view, from the EEG alone", _state_rows(night)),
        ("Stages that were stated, and overruled the detector's", _stated_rows(night)),
    ):
        if periods:
            rows.append((0.18 * len(periods) + 0.04, partial(_periods, rows=periods, title=title)))
    scored_rows = slice(len(rows), len(rows) + 1 + (night.duration_s >= 600))
    if night.duration_s >= 600:
        rows.append((0.8, partial(_rates, night=night, series=spindles)))
    rows.append((0.21 * len(ticks), partial(_ticks, series=ticks)))
    if level is not None:
        rows.append((0.6, partial(_level, level=level, duration_s=night.duration_s)))
    heights = [height for height, _ in rows]
    figure = drawing.page_figure(sum(heights) + 0.33 * len(rows) + 0.4)
    panels = figure.subplots(len(rows), sharex=True, height_ratios=heights)
    for axes, (_, draw) in zip(panels, rows, strict=True):
        draw(axes)
    for start_s, end_s in subtract((0, night.duration_s), reference.span):
        for axes in panels[scored_rows]:
            axes.axvspan(start_s, end_s, color=drawing.FAINT, alpha=0.45, linewidth=0, zorder=0)
    _time_axis(panels[-1], night.duration_s, summary.recording.started_at)
    return figure
