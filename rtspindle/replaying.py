"""The replay loop: a recording or a session, through the engine that runs live."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import partial
from pathlib import Path

from rtspindle.config import Settings
from rtspindle.config.cautions import cautions
from rtspindle.detection.profile import profile_notes
from rtspindle.errors import InputError
from rtspindle.events import Event, mask
from rtspindle.pipeline import Pipeline, Step, run_blocks
from rtspindle.protocol.schedule import schedule_cautions, uses_clock
from rtspindle.rules.host import NEEDS_RULE, RunningRule
from rtspindle.rules.pipeline import RulePipeline
from rtspindle.rules.replayed import AnsweredPipeline, AskedRule, RecordedRule
from rtspindle.session import format as entries
from rtspindle.session.folder import check_unused
from rtspindle.session.reading import Stretch, read_inputs
from rtspindle.session.stored import Session, open_session
from rtspindle.sources.montage import blame_settings
from rtspindle.sources.opening import open_recording
from rtspindle.sources.recording import Recording, Selection
from rtspindle.sources.roles import wanted_channels, with_exact_channels
from rtspindle.tables.events import EVENTS_NAME, write_events
from rtspindle.text import listing

_EVENTS_PER_BATCH = 200


class PackedEvents:
    """Events kept compressed, so that a long or many-channel recording fits in memory."""

    def __init__(self) -> None:
        self._batches: list[entries.Sealed] = []
        self._newest: list[Event] = []

    def extend(self, events: Iterable[Event]) -> None:
        self._newest += events
        if len(self._newest) >= _EVENTS_PER_BATCH:
            self._batches.append(entries.Sealed.of(self._newest))
            self._newest = []

    def __iter__(self) -> Iterator[Event]:
        for batch in self._batches:
            yield from batch.events()
        yield from self._newest


@dataclass(frozen=True)
class ReplayResult:
    events: Iterable[Event]  # as in events.tsv, so masked if `blinded`
    selection: Selection
    settings: Settings
    blinded: bool
    notes: tuple[str, ...]  # beyond the selection's own


def open_source(path: str | Path) -> Recording:
    path = Path(path)
    if path.is_dir() or path.name == entries.MANIFEST_NAME:
        return open_session(path)
    return open_recording(path)


def select(recording: Recording, settings: Settings, channels: Sequence[str] = ()) -> Selection:
    asked = tuple(channels) or settings.input.channels
    # A session's own list was matched against the amplifier, and what it recorded is the outcome.
    if isinstance(recording, Session) and asked in ((), recording.settings.input.channels):
        return recording.select()
    wanted = wanted_channels(settings, channels)
    try:
        return recording.select(wanted, settings.input.unit)
    except InputError as error:
        if set(wanted) <= set(channels):
            raise
        raise blame_settings(error) from None


def replay(
    source: str | Path | Selection,
    out: str | Path | None,
    settings: Settings,
    *,
    channels: Sequence[str] = (),
    start: time | None = None,
    progress: Callable[[float], None] | None = None,
    rule: RunningRule | None = None,
) -> ReplayResult:
    """Detects, and writes events.tsv in `out`, if there is one.

    `start` corrects a file's time of day. `progress` is told the share done, from 0 to 1.
    """
    selection = source if isinstance(source, Selection) else select(open_source(source), settings, channels)
    recording, out = selection.recording, None if out is None else Path(out)
    blinded = settings.protocol is not None and settings.protocol.blinded
    asked = None if rule is None else AskedRule(rule, settings.input.max_age_s)
    make = _pipeline_maker(recording, settings, asked)
    if isinstance(recording, Session):
        settings = recording.with_own_seed(settings)
        blinded = recording.blinded or (blinded and not recording.was_unblinded)
        steps, notes = (
            _session_steps(recording, selection, settings, make),
            _session_notes(recording, settings),
        )
        if settings.has_rule and rule is None:
            notes.append(
                "The rule's proposals are the recorded ones. To run a rule anew, name it with --rule."
            )
    else:
        started_at = (
            selection.start if start is None else datetime.combine(selection.start or datetime.now(), start)
        )
        steps, notes = (
            _file_steps(selection, settings, started_at, make),
            [*cautions(settings), *_missing_cues(settings)],
        )
        if settings.protocol is not None and started_at is not None:
            notes += schedule_cautions(settings.protocol, started_at)
        if blinded:
            notes.append("The protocol is blinded. To see stimuli and shams apart, set blinded = false.")
    notes += profile_notes(settings.detector.profile)
    events = PackedEvents()
    with contextlib.nullcontext() if out is None else _output_folder(out):
        for happened, time_s in steps:
            events.extend(map(mask, happened) if blinded else happened)
            if progress is not None:
                progress(min(time_s / selection.duration_s, 1.0))
        if out is not None:
            write_events(out / EVENTS_NAME, events)
    notes += asked.notes() if asked else ()
    return ReplayResult(events, selection, settings, blinded, tuple(notes))


def _pipeline_maker(
    recording: Recording, settings: Settings, asked: AskedRule | None
) -> Callable[..., Pipeline]:
    if asked is not None and not settings.has_rule:
        raise InputError("--rule takes the place of protocol.target. Leave one of the two out.")
    if asked is not None:
        return partial(AnsweredPipeline, rule=asked)
    if not settings.has_rule:
        return Pipeline
    if not (isinstance(recording, Session) and recording.settings.has_rule):
        raise InputError(NEEDS_RULE)
    if not _is_rehearsal(recording, settings):
        return partial(RulePipeline, block_s=None)
    journal = (item for item in read_inputs(recording.recordings) if isinstance(item, entries.Proposals))
    return partial(AnsweredPipeline, rule=RecordedRule(one for item in journal for one in item.proposals))


@contextlib.contextmanager
def _output_folder(out: Path) -> Iterator[None]:
    """Made first, so that a bad path fails at once, and taken back if the replay does not finish."""
    check_unused(out)
    made = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        with contextlib.suppress(OSError):
            for folder in made:
                folder.rmdir()
        raise


def _missing_cues(settings: Settings) -> list[str]:
    """A rehearsal plays nothing, but should not let a wrong path wait for the night."""
    cue_files = () if settings.protocol is None else settings.protocol.sound.cue_files
    missing = [path for path in cue_files if not Path(path).is_file()]
    return [f"A live run will need these cues, which are not here: {listing(missing, 5)}."] if missing else []


def _file_steps(
    selection: Selection, settings: Settings, started_at: datetime | None, make: Callable[..., Pipeline]
) -> Iterator[Step]:
    pipeline = make(
        selection.rate_hz, selection.names, with_exact_channels(settings, selection.names), live=False
    )
    if started_at is not None:
        pipeline.set_start_time(started_at)
    elif settings.protocol is not None and uses_clock(settings.protocol):
        raise InputError(
            f"{selection.recording.name} does not say when it began, so start_clock and stop_clock "
            "cannot be placed. Give the time with --start, or use start_s and stop_s."
        )
    yield from run_blocks(pipeline, selection.blocks())


def _is_rehearsal(session: Session, settings: Settings) -> bool:
    """Under another protocol or the other way up, what the operator did that night no longer applies."""
    return any(key.startswith("protocol") or key == "input.invert" for key in session.differences(settings))


def _session_notes(session: Session, settings: Settings) -> list[str]:
    notes = []
    if changed := session.differences(settings):
        notes.append(f"This replay differs from the session in {listing(changed)}.")
    if settings.protocol is not None and _is_rehearsal(session, settings):
        notes.append(
            "It is a rehearsal: the operator's arming, pauses, levels and turning over are left out."
        )
    if others := session.other_engines:
        notes.append(
            f"The session ran on {'; '.join(others)}, and this is {entries.engine_name()}. Events may differ."
        )
    if session.outline.lost_s or session.outline.is_damaged:
        notes.append("After the signal that the disk lost, events may differ from the session's.")
    return notes


def _session_steps(
    session: Session, selection: Selection, settings: Settings, make: Callable[..., Pipeline]
) -> Iterator[Step]:
    rehearsal = _is_rehearsal(session, settings)
    columns = list(selection.montage.inputs)
    pipeline: Pipeline | None = None
    stale_before_s = None
    for item in read_inputs(session.recordings):
        if isinstance(item, entries.Start):
            ledger = pipeline.protocol.ledger if pipeline and pipeline.protocol else None
            pipeline = make(
                item.rate_hz,
                selection.names,
                with_exact_channels(settings, selection.names),
                live=not rehearsal,
                start_s=item.next_s,
                ledger=ledger,
            )
            stale_before_s = None
        elif isinstance(item, entries.Late):
            stale_before_s = item.before_s
        elif pipeline is not None and isinstance(item, Stretch):
            samples_uv = selection.montage.apply(item.samples_uv()[:, columns])
            yield pipeline.process(samples_uv, stale_before_s), pipeline.next_s
        elif pipeline is not None:
            yield _repeat(item, pipeline, rehearsal), pipeline.next_s


def _repeat(entry: object, pipeline: Pipeline, rehearsal: bool) -> list[Event]:
    match entry:
        case entries.FirstSample():
            pipeline.set_start_time(entry.started_at)
        case entries.Gap():
            return pipeline.gap(entry.duration_s, entry.rate_hz)
        case entries.Lost() if entry.next_s - pipeline.next_s > 0.5 / pipeline.rate_hz:
            return pipeline.gap(entry.next_s - pipeline.next_s)
        case entries.Control(action="rule_lost" | "rule_back") | entries.Proposals() if isinstance(
            pipeline, AnsweredPipeline
        ):
            pass  # its rule is not the one of that night
        case entries.Proposals() if isinstance(pipeline, RulePipeline):
            return pipeline.decide(entry.until_s, entry.proposals)
        case entries.Control() if entry.action in ("note", "stage") or not rehearsal:
            return pipeline.control(
                entry.action, level_db=entry.level_db, text=entry.text, duration_s=entry.duration_s
            )
    return []
