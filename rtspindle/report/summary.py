"""Write a night's summary.json and report.html.

SciPy and Matplotlib are imported only for a report, an offline reference or a phase.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rtspindle import __version__
from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.marks import Marks
from rtspindle.annotations.triggers import Triggers
from rtspindle.config import Settings
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.detection.assembly import onset_threshold
from rtspindle.detection.profile import load_profile
from rtspindle.detection.sweep import sweep_onsets
from rtspindle.detection.weights import WEIGHTS_PATH, read_thresholds
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.files import replace_file
from rtspindle.intervals import Span, total_s
from rtspindle.report.cautions import night_cautions
from rtspindle.report.phase_wording import polarity_cautions
from rtspindle.scoring import measures
from rtspindle.scoring import reference as references
from rtspindle.scoring.alignment import offset_notes
from rtspindle.scoring.figures import (
    REPORT_NAME,
    SUMMARY_NAME,
    SUMMARY_VERSION,
    PhaseFigures,
    RecordingFigures,
    ReferenceKind,
    Stimulation,
    Summary,
    ThresholdFigures,
    as_dict,
    write_json,
)
from rtspindle.scoring.measures import Reference
from rtspindle.scoring.night import ScoredNight
from rtspindle.scoring.reduced import Reduced, reduce_channel
from rtspindle.scoring.staging import detector_stages
from rtspindle.session.format import WEIGHTS_NAME
from rtspindle.session.stored import Session, open_session
from rtspindle.sources.recording import Block, Selection
from rtspindle.sources.roles import trigger_channel_of
from rtspindle.tables.derived import Tables, Waves, derive_tables, write_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_REFERENCE = "demodulation"


class Assessment(NamedTuple):
    figures: dict[str, Any]  # as summary.json
    night: ScoredNight
    tables: Tables
    glance: Callable[[], "Figure"]  # draws the night at a glance


def assess(
    out: Path | None,
    events: Iterable[Event],
    selection: Selection,
    settings: Settings,
    *,
    marks: Marks | None = None,
    hypnogram: Hypnogram | None = None,
    triggers: Sequence[Triggers] = (),
    span: Span | None = None,
    start: datetime | None = None,
    reference: str | None = None,
    report: bool = True,
    notes: Sequence[str] = (),
    blinded: bool = False,
    session: Session | None = None,
    marks_are: ReferenceKind = "marks",
) -> Assessment:
    """Score the trigger channel, or else the first. With `out`, replace the tables, summary and report there.

    Without marks, a night is scored against an offline detector if one is named, a report is asked for,
    or there are `triggers` to compare with ours.
    `session` is given where the events are its own record, and not a replay's.
    """
    channel = trigger_channel_of(settings, selection.names)
    night = ScoredNight(
        events, selection.names, channel, selection.duration_s, hypnogram, blinded, settings.input.invert
    )
    signal_of = cache(partial(_positive_up, selection, night))
    notes = [*notes, *selection.notes, *(hypnogram.notes if hypnogram else ())]
    phase, waves = _score_phase(night, signal_of, settings.protocol)
    notes[:0] = polarity_cautions(phase.polarity if phase else (), is_live=session is not None)
    # The wave after a trial enters its phase, and a sound changes that wave.
    tables = derive_tables(night, selection.names, {} if blinded else waves)
    notes += write_tables(out, tables) if out else []
    notes += [note for one in triggers for note in one.notes]
    if (marks and marks.files) or (hypnogram and hypnogram.file) or triggers:
        notes[:0] = offset_notes(signal_of(channel), marks, hypnogram, triggers)
    truth = None
    if marks is not None:
        truth, found = references.from_marks(night, marks.intervals, span or marks.span, marks_are)
        truth = truth._replace(is_of_one_channel=marks.is_of_one_channel)
        notes += [*marks.notes, *found]
    elif reference or report or triggers:
        references.check_reference(reference := reference or DEFAULT_REFERENCE)
        truth = references.from_detector(night, signal_of(channel), reference, span)
        if hypnogram is None and len(truth.spindles) and phase is None:
            notes.append(
                "Without a hypnogram, the offline detector finds spindles in wake too. They count as misses."
            )
    recording = _describe(night, selection, start or selection.start, marks, session is not None)
    summary = _measure(night, truth, settings, recording, notes)
    if summary.stimulation:
        summary.stimulation.phase = phase
        if (report or phase) and not blinded:
            _add_averages(summary.stimulation, night, signal_of)
    if truth and summary.score:
        summary.score.other_systems = [
            measures.other_system(night, truth, one.name, one.times_s) for one in triggers
        ]
    if out:
        write_json(out / SUMMARY_NAME, summary)  # now, so that Ctrl-C while drawing still leaves the scores
    if report and truth:
        _add_thresholds(summary, signal_of(channel), truth, settings, session)
    if report and truth and out:
        from rtspindle.report.page import night_page

        write_json(out / SUMMARY_NAME, summary)
        replace_file(out / REPORT_NAME, night_page(summary, night, signal_of(channel), truth, triggers))

    def draw_glance() -> "Figure":
        from rtspindle.report.drawing import our_style
        from rtspindle.report.glance import glance

        signal = signal_of(channel)
        shown = truth or references.from_detector(night, signal, DEFAULT_REFERENCE, span)
        with our_style():
            return glance(summary, night, signal, shown, triggers)

    return Assessment(as_dict(summary), night, tables, draw_glance)


def summarize(
    out: Path, events: Iterable[Event], selection: Selection, settings: Settings, **options: Any
) -> dict[str, Any]:
    return assess(out, events, selection, settings, **options).figures


def summarize_session(
    folder: Path, *, report: bool = True, marks: np.ndarray | None = None, marks_are: ReferenceKind = "marks"
) -> dict[str, Any]:
    """Summarize what happened live, from the session's own record."""
    session = open_session(folder)
    return summarize(
        folder,
        session.events(),
        session.select(),
        session.settings,
        marks=None if marks is None else Marks(marks),
        marks_are=marks_are,
        report=report,
        blinded=session.blinded,
        session=session,
    )


def _positive_up(selection: Selection, night: ScoredNight, channel: str) -> Reduced:
    blocks: Iterable[Block] = selection.blocks()
    if night.is_upside_down(channel):
        blocks = (block._replace(samples_uv=-block.samples_uv) for block in blocks)
    return reduce_channel(blocks, selection.names.index(channel), selection.rate_hz, selection.duration_s)


def _score_phase(
    night: ScoredNight, signal_of: Callable[[str], Reduced], protocol: ProtocolSettings | None
) -> tuple[PhaseFigures | None, Waves]:
    if protocol is None or not protocol.aims_at_phase:
        return None, {}
    from rtspindle.scoring import locking

    waves = locking.trial_waves(night, signal_of, protocol)
    return locking.phase_figures(night, signal_of(night.channel), protocol, waves), waves


def _describe(
    night: ScoredNight, selection: Selection, start: datetime | None, marks: Marks | None, live: bool
) -> RecordingFigures:
    return RecordingFigures(
        name=selection.recording.name,
        live=live,
        blinded=night.blinded,
        start=start.isoformat(timespec="seconds") if start else None,
        duration_s=night.duration_s,
        rate_hz=float(selection.rate_hz),
        channel=night.channel,
        gaps=len(night.gaps),
        missing_s=total_s(night.gaps),
        marks_files=list(marks.files) if marks else [],
        marks_combined_by=marks.combined_by if marks else None,
        hypnogram_file=night.hypnogram.file if night.hypnogram else None,
    )


def _measure(
    night: ScoredNight,
    truth: Reference | None,
    settings: Settings,
    recording: RecordingFigures,
    notes: list[str],
) -> Summary:
    protocol = settings.protocol
    return Summary(
        version=SUMMARY_VERSION,
        rtspindle=__version__,
        recording=recording,
        notes=list(dict.fromkeys([*notes, *night_cautions(night)])),
        channels=[measures.channel_figures(night, channel, truth) for channel in night.channels],
        stages_from="detector" if night.hypnogram is None else "hypnogram",
        stages={name: measures.stage_figures(night, within) for name, within in night.stages.items()},
        score=truth and measures.score_night(night, truth, warnings=settings.detector.warning != "off"),
        stimulation=measures.stimulation_figures(night, truth, protocol.sound) if protocol else None,
        settings=_shown_settings(settings, night.blinded),
        detector_stages=detector_stages(night),
    )


def _shown_settings(settings: Settings, blinded: bool) -> dict[str, Any]:
    # The seed and the share of shams would let a reader work out each trial.
    shown = {"detector": as_dict(settings.detector)}
    if settings.protocol is not None and not blinded:
        shown["protocol"] = as_dict(settings.protocol) | {"seed": settings.protocol.seed or 0}
    return shown


def _add_averages(stimulation: Stimulation, night: ScoredNight, signal_of: Callable[[str], Reduced]) -> None:
    from rtspindle.scoring.averages import locked_average

    train_s = max(stimulation.phase.clicks_s, default=0.0) if stimulation.phase else 0.0
    for kind, figures in stimulation.trials.items():
        firsts = (train[0] for train in night.trains(kind))
        moments = ((signal_of(trial.decision.channel or night.channel), trial.moment_s) for trial in firsts)
        figures.average = locked_average(moments, signal_of(night.channel).rate_hz, round(train_s))


def _add_thresholds(
    summary: Summary, signal: Reduced, truth: Reference, settings: Settings, session: Session | None
) -> None:
    if summary.score and summary.score.onsets.spindles:
        summary.score.threshold = _threshold(settings, session)
        if session is None or not session.other_engines:
            summary.score.thresholds = _trade_off(signal, truth, settings)


def _threshold(settings: Settings, session: Session | None) -> float | None:
    """A session's comes from its own copy of the model. None where that, or its profile, is lost."""
    profile = settings.detector.profile
    try:
        thresholds = read_thresholds(WEIGHTS_PATH if session is None else session.folder / WEIGHTS_NAME)
        return onset_threshold(settings.detector, thresholds, load_profile(profile) if profile else None)
    except InputError:
        return None


def _trade_off(signal: Reduced, truth: Reference, settings: Settings) -> list[ThresholdFigures]:
    onsets: dict[float, list[np.ndarray]] = defaultdict(list)
    for piece in signal.pieces():
        for threshold, times_s in sweep_onsets(piece.samples_uv, signal.rate_hz, settings.detector).items():
            onsets[threshold].append(piece.start_s + times_s[piece.owns(times_s)])
    return [
        measures.threshold_figures(level, truth.match(np.concatenate(times_s)).score())
        for level, times_s in onsets.items()
    ]
