"""A replay and its summary, as `replay`, `cohort` and `rtspindle.replay` all make them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.labels import is_spindle
from rtspindle.annotations.marks import Marks
from rtspindle.annotations.options import AnnotationOptions, TriggerFiles
from rtspindle.annotations.sheet import Given, InMemory
from rtspindle.annotations.stages import is_surely_stage
from rtspindle.annotations.triggers import Triggers
from rtspindle.config import Settings
from rtspindle.config.loading import with_overrides
from rtspindle.errors import InputError
from rtspindle.replaying import ReplayResult, replay
from rtspindle.report.summary import Assessment, assess
from rtspindle.rules.host import RunningRule, aimed_by_rule
from rtspindle.scoring.figures import ReferenceKind
from rtspindle.scoring.reference import check_reference, settle_span
from rtspindle.session.stored import Session
from rtspindle.sources.recording import Recording, Selection
from rtspindle.sources.roles import trigger_channel_of


@dataclass(frozen=True)
class ScoredReplay:
    selection: Selection
    options: AnnotationOptions
    marks: Marks | None
    hypnogram: Hypnogram | None
    triggers: Sequence[Triggers]
    notes: Sequence[str]
    marks_are: ReferenceKind = "marks"

    def run(
        self,
        out: Path | None,
        settings: Settings,
        progress: Callable[[float], None] | None = None,
        rule: RunningRule | None = None,
    ) -> ReplayResult:
        return replay(self.selection, out, settings, start=self.options.start, progress=progress, rule=rule)

    def assess(
        self,
        out: Path | None,
        result: ReplayResult,
        reference: str | None,
        report: bool,
        session: Session | None = None,
    ) -> Assessment:
        """`session` is given where the events are its own record."""
        return assess(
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
            session=session,
            marks_are=self.marks_are,
        )


def check_one_reference(reference: str | None, marks: Sequence[Given] | None) -> None:
    if reference is not None:
        check_reference(reference)
    if reference is not None and marks:
        raise InputError("--marks and --reference each give the spindles to score against. Choose one.")


def settings_for(
    recording: Recording, named: Settings | None, overrides: Mapping[str, Any], *, has_rule: bool
) -> Settings:
    """Where none are named, a session is replayed under its own."""
    usual = recording.settings if isinstance(recording, Session) else Settings()
    settings = named or usual
    return with_overrides(aimed_by_rule(settings) if has_rule else settings, overrides)


def prepare(
    selection: Selection,
    settings: Settings,
    options: AnnotationOptions,
    marks: Sequence[Given],
    hypnogram: Given | None,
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
            stages = options.hypnogram(recording.path or InMemory(recording.name, recording), selection)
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
