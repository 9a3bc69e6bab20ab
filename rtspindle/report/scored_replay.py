"""A replay and its summary, as `replay` and `cohort` both make them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.marks import Marks, is_spindle
from rtspindle.annotations.options import AnnotationOptions
from rtspindle.annotations.stages import is_surely_stage
from rtspindle.config import Settings
from rtspindle.errors import InputError
from rtspindle.replaying import ReplayResult, replay
from rtspindle.report.summary import summarize
from rtspindle.scoring.reference import settle_span
from rtspindle.sources.edf.recording import EdfRecording
from rtspindle.sources.recording import Selection


@dataclass(frozen=True)
class ScoredReplay:
    selection: Selection
    options: AnnotationOptions
    marks: Marks | None
    hypnogram: Hypnogram | None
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
            span=self.options.span,
            start=self.options.start_of(self.selection),
            reference=reference,
            report=report,
            notes=[*result.notes, *self.notes],
            blinded=result.blinded,
        )


def prepare(
    selection: Selection, options: AnnotationOptions, marks: Sequence[Path], hypnogram: Path | None
) -> ScoredReplay:
    """Reads all else before the replay, so that a bad file costs no waiting and leaves no half result."""
    settle_span(options.span, selection.duration_s)
    spindles, stages = options.marks(marks, selection), options.hypnogram(hypnogram, selection)
    recording, notes = selection.recording, []
    if isinstance(recording, EdfRecording):
        labels = recording.annotation_labels()
        if stages is None and any(map(is_surely_stage, labels)):
            stages, note = _own_stages(recording, selection, options)
            notes.append(note)
        # They may be another detector's, so only the user can make them the reference.
        if spindles is None and any(map(is_spindle, labels)):
            notes.append(
                f"{recording.name} has spindle annotations. To score against them, give it as --marks."
            )
    return ScoredReplay(selection, options, spindles, stages, notes)


def _own_stages(
    recording: EdfRecording, selection: Selection, options: AnnotationOptions
) -> tuple[Hypnogram | None, str]:
    try:
        return options.hypnogram(
            recording.path, selection
        ), f"Using the stages annotated in {recording.name}."
    except InputError as error:
        return None, f"The stages annotated in {recording.name} are not used. {error}"
