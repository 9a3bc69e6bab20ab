"""Figures as words, the same in the terminal and in the reports."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import msgspec

from rtspindle.events import STIMULUS
from rtspindle.protocol.gates import REASONS
from rtspindle.report.phase_wording import phase_lines
from rtspindle.scoring.figures import (
    Estimate,
    LevelFigures,
    OnsetFigures,
    Score,
    StageAgreement,
    Stimulation,
    Summary,
)
from rtspindle.text import printable
from rtspindle.wording import LEVEL_UNITS, TRIAL_NAMES, counted

MISSING = "n/a"
_MOST_CHANNEL_LINES = 8
_MOST_ALIKE_NOTES = 4
_ROUTINE_NOTE = re.compile(
    r"Using (channel .*, the (only EEG|best central) channel|the stages annotated) in "
)


def number(value: float | None, digits: int = 2, unit: str = "") -> str:
    return MISSING if value is None else f"{value:,.{digits}f} {unit}".strip()


def percent(value: float | None) -> str:
    if value is None:
        return MISSING
    return f"{value:.1%}" if 0.0005 <= value < 0.01 else f"{value:.0%}"


def bounds(estimate: Estimate, as_percent: bool = False) -> str:
    if estimate.low is None:
        return ""
    show = percent if as_percent else number
    return f"{show(estimate.low)} to {show(estimate.high)}"


def lasting(seconds: float) -> str:
    if round(seconds) < 120:
        return f"{seconds:.3g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def reason(code: str) -> str:
    return REASONS.get(code, code.replace("_", " "))


def condensed(notes: Iterable[str]) -> list[str]:
    """The same note for each of 64 channels would bury the one that matters."""
    alike: dict[str, list[str]] = defaultdict(list)
    for note in notes:
        alike[re.sub(r'"[^"]*"', "", note)].append(note)
    return [
        note
        for group in alike.values()
        for note in (
            group if len(group) <= _MOST_ALIKE_NOTES else [f"{group[0]} ({len(group) - 1} more alike.)"]
        )
    ]


def noteworthy(notes: Iterable[str]) -> list[str]:
    """A report names its channel and its hypnogram anyway."""
    return condensed(note for note in notes if not _ROUTINE_NOTE.match(note))


def agreement_words(agreement: StageAgreement) -> str:
    kappa = "" if agreement.kappa is None else f" (kappa {agreement.kappa:.2f})"
    return f"agree with the hypnogram for {percent(agreement.share)} of the time{kappa}"


def level_words(level: LevelFigures) -> str:
    unit, levels_db = LEVEL_UNITS[level.scale], level.levels_db
    by = {"the staircase": level.by_staircase, "the operator": level.by_operator}
    changes = " and ".join(f"{counted(count, 'change')} by {who}" for who, count in by.items() if count)
    return (
        f"The level began at {levels_db[0]:g} {unit} and ended at {levels_db[-1]:g}, after {changes}. "
        f"Its highest was {max(levels_db):g}."
    )


def score_heading(kind: str, reference: str) -> str:
    if kind == "detector":
        return f"Agreement with an offline detector, {reference}"
    return f"Simulated EEG, scored against {reference}" if kind == "simulated" else f"Against {reference}"


def onset_line(onsets: OnsetFigures) -> str:
    interval = f" (95% interval {bounds(onsets.f1)})" if bounds(onsets.f1) else ""
    return (
        f"F1 {number(onsets.f1.value, 3)}{interval}, precision {number(onsets.precision.value, 3)}, "
        f"recall {number(onsets.recall.value, 3)}, median delay {number(onsets.median_delay_s, 3, 's')}"
    )


def _onset_lines(onsets: OnsetFigures) -> list[str]:
    return [
        f"  {onset_line(onsets)}",
        f"  Hits {onsets.hits:,}, misses {onsets.spindles - onsets.hits:,}, "
        f"false triggers {onsets.triggers - onsets.hits:,}",
    ]


def _score_lines(score: Score, duration_s: float) -> list[str]:
    whole = score.span_s == (0, duration_s)
    span = "" if whole else f", from {score.span_s[0]:g} to {score.span_s[1]:g} s"
    onsets, warnings = score.onsets, score.warnings
    if not onsets.spindles:
        return [f"No score: the reference, {score.reference}, has no spindles{span}."]
    lines = [f"{score_heading(score.reference_kind, score.reference)}{span}:", *_onset_lines(onsets)]
    if outside := [name for name in ("Wake", "REM") if name in score.by_stage]:
        rates = ", ".join(f"{name} {number(score.by_stage[name].false_per_min)}" for name in outside)
        lines.append(f"  False triggers a minute: {rates}")
    if warnings and warnings.warnings:
        lines.append(
            f"  Warnings in N2 and N3: {number(warnings.per_min, 1)} a minute, "
            f"{percent(warnings.precision.value)} right, against {percent(warnings.chance)} by chance"
        )
    for other in score.other_systems:
        lines += [f"The triggers in {other.name}, scored alike:", *_onset_lines(other.onsets)]
    return lines


def _stimulation_lines(stimulation: Stimulation) -> list[str]:
    given = ", ".join(
        f"{TRIAL_NAMES[kind].lower()} {one.count:,}" for kind, one in stimulation.trials.items()
    )
    blinded = " (blinded)" if STIMULUS not in stimulation.trials else ""
    lines = [f"Protocol{blinded}: {given}, withheld {sum(stimulation.withheld.values()):,}"]
    lines += [f"  {count:,} withheld: {reason(code)}" for code, count in stimulation.withheld.items()]
    lines += [f"  {count:,} dropped by the stimulator: {code}" for code, count in stimulation.dropped.items()]
    lines += [f"  {level_words(stimulation.level)}"] if stimulation.level else []
    return lines + (phase_lines(stimulation.phase) if stimulation.phase else [])


def summary_lines(summary: dict[str, Any]) -> list[str]:
    """Plain text for the terminal."""
    figures = msgspec.convert(summary, Summary)
    recording = figures.recording
    others = [channel for channel in figures.channels if channel.name != recording.channel]
    lines = [
        f"{channel.name}: {counted(channel.onsets, 'spindle')} and {counted(channel.warnings, 'warning')} "
        f"in {lasting(recording.duration_s)}"
        for channel in [figures.main_channel, *others][:_MOST_CHANNEL_LINES]
    ]
    if len(figures.channels) > len(lines):
        lines.append(f"({counted(len(figures.channels) - len(lines), 'more channel')} in summary.json)")
    if figures.stages_from == "hypnogram":
        rates = ", ".join(f"{name} {number(one.onsets_per_min, 1)}" for name, one in figures.stages.items())
        lines.append(f"Spindles a minute: {rates}")
    if agreement := figures.detector_stages and figures.detector_stages.agreement:
        lines.append(f"The detector's N2, N3 and other {agreement_words(agreement)}")
    if figures.score:
        lines += _score_lines(figures.score, recording.duration_s)
    if figures.stimulation:
        lines += _stimulation_lines(figures.stimulation)
    lines += [f"Note: {note}" for note in condensed(figures.notes)]
    # `printable` would strip the indent.
    return [line[: len(line) - len(line.lstrip(" "))] + printable(line, 1000) for line in lines]
