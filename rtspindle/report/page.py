"""The report of one night."""

from collections.abc import Sequence

from rtspindle import events as kinds
from rtspindle.annotations.triggers import Triggers
from rtspindle.report import charts, examples, phase_charts
from rtspindle.report.drawing import as_image
from rtspindle.report.glance import glance
from rtspindle.report.log import log_lines
from rtspindle.report.rendering import render
from rtspindle.scoring.figures import Summary
from rtspindle.scoring.measures import Reference
from rtspindle.scoring.night import ScoredNight
from rtspindle.scoring.reduced import Reduced
from rtspindle.sources.edf.header import UNKNOWN_DATE


def _images(
    summary: Summary,
    night: ScoredNight,
    signal: Reduced,
    reference: Reference,
    triggers: Sequence[Triggers],
) -> dict[str, str]:
    """Only the figures that have something to show."""
    score, trials = summary.score, summary.stimulation.trials if summary.stimulation else {}
    phase = summary.stimulation.phase if summary.stimulation else None
    images = (
        {"glance": as_image(glance)(summary, night, signal, reference, triggers)} if night.duration_s else {}
    )
    if (
        score
        and score.onsets.spindles
        and (score.onsets.triggers or any(row.triggers for row in score.thresholds))
    ):
        images["trade_offs"] = charts.trade_offs(score)
    if score and score.other_systems and score.onsets.spindles:
        images["systems"] = charts.systems(score)
    if score and score.warnings and score.warnings.chance:
        images["warnings"] = charts.warnings_beside_chance(score.warnings)
    if averages := {kind: figures.average for kind, figures in trials.items() if figures.average}:
        images["averages"] = charts.locked_averages(averages, phase)
    if phase and phase.met:
        images["phases"] = phase_charts.phases_met(phase)
    if phase and (phase.on_off or phase.coupling.is_enough):
        images["coupling"] = phase_charts.activity_and_coupling(phase.on_off.get("trials"), phase.coupling)
    if chosen := examples.choose(night, reference):
        images["examples"] = examples.example_traces(night, signal, reference, chosen)
    if len(night.times(kinds.SPINDLE_OFFSET, night.channel)):
        images["shapes"] = charts.shapes(night)
    return images


def night_page(
    summary: Summary,
    night: ScoredNight,
    signal: Reduced,
    reference: Reference,
    triggers: Sequence[Triggers] = (),
) -> bytes:
    start = summary.recording.started_at
    images = _images(summary, night, signal, reference, triggers)
    dated = start is not None and start.date() != UNKNOWN_DATE.date()
    return render(
        "night.html", summary=summary, start=start, dated=dated, images=images, log=log_lines(night)
    )
