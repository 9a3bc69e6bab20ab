"""A replay and its summary, as `replay` and `cohort` both make them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.labels import is_spindle
from rtspindle.annotations.marks import Marks
from rtspindle.annotations.options import AnnotationOptions, TriggerFiles
from rtspindle.annotations.stages import is_surely_stage
from rtspindle.annotations.triggers import Triggers
from rtspindle.config import Settings
from rtspindle.errors import InputError
from rtspindle.replaying import ReplayResult, replay
from rtspindle.report.summary import summarize
from rtspindle.scoring.reference import settle_span
from rtspindle.sources.recording import Selection
from rtspindle.sources.roles import trigger_channel_of


@dataclass(frozen=True)
class ScoredReplay:
    selection: Selection
    options: AnnotationOptions
    marks: Marks | None
    hypnogram: Hypnogram | None
    triggers: Sequence[Triggers]
    notes: Sequence[str]

    def run(
        self, out: Path, settings: Settings, progress: Callable[[float], None] | None = None
    ) -> ReplayResult:
        return replay(self.selection, out, settings, start=self.options.start, progress=progress)

    def summarize(
        self, out: Path, result: ReplayResult, reference: str | None, report: bool
    ) -> dict[str, Any]:
        return summarize(
            out,
            result.events,
            self.selection,
            result.settings,
            marks=self.marks,
            hypnogram=self.hypnogram,
            triggers=self.triggers,
            span=self.options.span,
            start=self.options.start_of(self.selection),
            reference=reference,
            report=report,
            notes=[*result.notes, *self.notes],
            blinded=result.blinded,
        )


def prepare(
    selection: Selection,
    settings: Settings,
    options: AnnotationOptions,
    marks: Sequence[Path],
    hypnogram: Path | None,
    others: TriggerFiles | None = None,
) -> ScoredReplay:
    """Reads all else before the replay, so that a bad file costs no waiting and leaves no half result."""
    settle_span(options.span, selection.duration_s)
    channel = trigger_channel_of(settings, selection.names)
    spindles, stages = options.marks(marks, selection, channel), options.hypnogram(hypnogram, selection)
    triggers = options.triggers(others, selection, channel) if others else []
    recording, notes = selection.recording, []
    labels = recording.annotation_labels() if spindles is None or stages is None else set()
    if stages is None and any(map(is_surely_stage, labels)):
        try:
            stages = options.hypnogram(recording.path, selection)
            notes.append(f"Using the stages annotated in {recording.name}.")
        except InputError as error:
            notes.append(f"The stages annotated in {recording.name} are not used. {error}")
    # They may be another detector's, so only the user can make them the reference.
    if spindles is None and not triggers and any(map(is_spindle, labels)):
        notes.append(
            f"{recording.name} has spindle annotations. To score against them, give it as --marks; "
            "to score them as another system's, as --triggers."
        )
    return ScoredReplay(selection, options, spindles, stages, triggers, notes)
