"""`rtspindle.replay` and `rtspindle.read_session`: a night through the pipeline, or as it was recorded."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from rtspindle.annotations.marks import Marks
from rtspindle.api.annotations import as_one, as_options, as_several
from rtspindle.api.arguments import Config, FilePath, as_names, as_plain, as_settings, python_errors
from rtspindle.api.data import SimulatedSleep, open_data
from rtspindle.api.record import NightRecord
from rtspindle.errors import InputError
from rtspindle.replaying import ReplayResult, select
from rtspindle.report.scored_replay import check_one_reference, prepare, settings_for
from rtspindle.rules.blocks import RuleBlock
from rtspindle.rules.calling import RuleFile
from rtspindle.rules.host import running
from rtspindle.session.stored import open_session
from rtspindle.sources.memory import RawRecording


class HasPropose(Protocol):
    def propose(self, block: RuleBlock, /) -> object: ...


def replay(
    data: Any,
    sample_rate: float | None = None,
    channels: Sequence[str] | str | None = None,
    *,
    unit: str | None = None,
    config: Config | None = None,
    overrides: Mapping[str, Any] | None = None,
    rule: FilePath | Callable[[RuleBlock], object] | HasPropose | None = None,
    marks: Any = None,
    hypnogram: Any = None,
    triggers: Any = None,
    reference: str | None = None,
    options: Mapping[str, Any] | None = None,
    report: bool = True,
    out: FilePath | None = None,
) -> NightRecord:
    """Run a recording through the live engine and score it, as `rtspindle replay` does.

    data, sample_rate, channels, unit: as for `detect`. `data` may be a session folder too.
    config: a settings file, its name, or a dict of its tables. A session's default is its own.
    overrides: settings to change, such as {"protocol.min_interval_s": 5}.
    rule: a lab's own target: a Python file, a function that takes a RuleBlock, or an object with `propose`.
    marks: spindles to score against: a file, mne.Annotations, a table, or rows of a start and an end in
        seconds. A list of those has one for each scorer.
    hypnogram: a file, mne.Annotations, a table, or a stage for each epoch.
    triggers: another system's, to score beside ours. In the forms of `marks`, or a list of times.
    reference: without marks, the offline detector to score against.
    options: what those files leave open, such as {"stage_codes": "aasm"}.
    report: False is quicker. It leaves out the averages, and any score that was not asked for.
    out: a folder for the command's files. Without it, nothing is written.
    """
    with python_errors():
        if not isinstance(overrides, Mapping | None):
            raise InputError('Give overrides as a dict, such as {"protocol.min_interval_s": 5}.')
        scorers = as_several(marks, "marks")
        check_one_reference(reference, scorers)
        recording, wanted = open_data(data, sample_rate, as_names(channels))
        changes = as_plain(overrides or {}) | ({} if unit is None else {"input.unit": unit})
        settings = settings_for(
            recording, None if config is None else as_settings(config), changes, has_rule=rule is not None
        )
        annotations, others = as_options(options, triggers)
        stages = as_one(hypnogram, "`hypnogram`")
        job = prepare(select(recording, settings, wanted), settings, annotations, scorers, stages, others)
        if isinstance(data, SimulatedSleep) and not (scorers or reference):
            job = replace(job, marks=Marks(data.spindles), marks_are="simulated")
        folder = None if out is None else Path(out)
        given = RuleFile.read(os.fspath(rule)) if isinstance(rule, str | os.PathLike) else rule
        with running(given, settings, print) as running_rule:
            result = job.run(folder, settings, rule=running_rule)
        assessment = job.assess(folder, result, reference, report)
    return NightRecord(
        result.events, assessment, job.selection, data if isinstance(recording, RawRecording) else None
    )


def read_session(
    folder: FilePath,
    *,
    marks: Any = None,
    hypnogram: Any = None,
    triggers: Any = None,
    reference: str | None = None,
    options: Mapping[str, Any] | None = None,
    report: bool = True,
) -> NightRecord:
    """What a live session recorded, with what the stimulator reported. Nothing is detected or written.

    The other arguments are as for `replay`.
    """
    with python_errors():
        scorers = as_several(marks, "marks")
        check_one_reference(reference, scorers)
        session = open_session(os.fspath(folder))
        annotations, others = as_options(options, triggers)
        stages = as_one(hypnogram, "`hypnogram`")
        job = prepare(session.select(), session.settings, annotations, scorers, stages, others)
        recorded = ReplayResult(session.events(), job.selection, session.settings, session.blinded, ())
        assessment = job.assess(None, recorded, reference, report, session)
    return NightRecord(recorded.events, assessment, job.selection, None)
