"""spindles.tsv and trials.tsv: BIDS tables whose `onset` is when the thing itself began."""

import cmath
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rtspindle.files import replace_file
from rtspindle.tables.events import encode_lines, format_cell, write_sidecar
from rtspindle.timeline import Timeline

Columns = dict[str, tuple[type, str]]
Tables = dict[str, tuple[Columns, list[tuple[Any, ...]]]]  # by file name
Waves = dict[
    int | None, complex
]  # by trial: the angle is the phase that it met, and the length the amplitude

SPINDLE_COLUMNS: Columns = {
    "onset": (float, "The spindle's estimated start, or its detection where it was cut short, in seconds."),
    "duration": (float, "Seconds that it lasted. n/a where a gap, a bad signal or the end cut it short."),
    "trial_type": (str, "Always spindle."),
    "channel": (str, "The channel that it was found on."),
    "detected_s": (float, "When the detector decided, in seconds from the first sample."),
    "probability": (float, "The predictor's output then, from 0 to 1."),
    "amplitude_uv": (float, "Peak to peak, in microvolts."),
    "frequency_hz": (float, "In hertz."),
}
TRIAL_COLUMNS: Columns = {
    "onset": (float, "The sound's start as nearly as it is known, in seconds from the first sample."),
    "duration": (float, "Seconds that the sound lasts. n/a for cues, and while blinded."),
    "trial_type": (str, "stimulus or sham, or trial while blinded."),
    "trial": (int, "The trial's number, from 1."),
    "outcome": (str, "delivered or dropped as the stimulator reported, or unconfirmed where none did."),
    "reason": (str, "Why it was dropped."),
    "channel": (str, "The channel that drove it."),
    "decided_s": (float, "When the protocol decided, in seconds from the first sample."),
    "sound_s": (float, "When the sound began, or a sham's would have, as the stimulator reported."),
    "sound": (str, "The sound, or the cue's file name."),
    "level_db": (float, "The sound's level, on the protocol's level_scale."),
    "code": (int, "The trigger code."),
    "sleep_state": (str, "nrem or other, as the detector called it at the decision."),
    "stage": (str, "N2, N3 or other by the detector, or the stage that someone had stated."),
    "stage_from": (str, "detector or stated."),
    "due_s": (float, "When the sound was to start, where that was not at once."),
    "train": (int, "The number that the clicks of one train share."),
    "click": (int, "Its place in its train, from 1."),
    "phase_deg": (
        float,
        "The offline phase at onset, of the wave that was aimed at: 0 is the positive peak, -90 the rising "
        "crossing and 180 the trough. n/a if dropped, near missing signal, and while blinded.",
    ),
    "wave_uv": (float, "That wave's amplitude there, from zero to peak, in microvolts."),
}


def spindle_rows(timeline: Timeline, channels: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    for channel in channels:
        for detected_s, probability, start_s, duration_s, *shape in timeline.spindles(channel).tolist():
            onset_s = detected_s if math.isnan(start_s) else start_s
            yield onset_s, duration_s, "spindle", channel, detected_s, probability, *shape


def trial_rows(timeline: Timeline, waves: Waves) -> Iterator[tuple[Any, ...]]:
    for trial in timeline.trials.values():
        event, wave = trial.decision, waves.get(trial.decision.trial, complex(math.nan))
        yield (
            *(trial.moment_s, event.duration_s, event.kind, event.trial, trial.outcome, trial.reason),
            *(event.channel, event.time, trial.sound_s, event.sound, event.level_db, event.code),
            *(
                trial.sleep_state,
                trial.stage,
                "stated" if trial.is_stage_stated else trial.stage and "detector",
            ),
            *(event.due_s, event.train, None if event.train is None else trial.click),
            *(round(math.degrees(cmath.phase(wave)), 1), round(abs(wave), 1)),
        )


def derive_tables(timeline: Timeline, channels: Sequence[str], waves: Waves) -> Tables:
    """Give it only what the operator may see."""
    return {
        "spindles.tsv": (SPINDLE_COLUMNS, sorted(spindle_rows(timeline, channels), key=lambda row: row[0])),
        "trials.tsv": (TRIAL_COLUMNS, list(trial_rows(timeline, waves))),
    }


def write_tables(folder: Path, tables: Tables) -> list[str]:
    """Returns what the user should know."""
    notes = []
    for name, (columns, rows) in tables.items():
        if _is_someone_elses(folder / name):
            notes.append(f"{name} was not written, since a file of your own has its name or its sidecar's.")
        else:
            _write(folder / name, columns, rows)
    return notes


def _is_someone_elses(table: Path) -> bool:
    """Labs call their own marks spindles.tsv too. Ours has our sidecar beside it."""
    sidecar = table.with_suffix(".json")
    try:
        return "FormatVersion" not in json.loads(sidecar.read_bytes())
    except (OSError, ValueError, TypeError):
        return table.exists() or sidecar.exists()


def _write(table: Path, columns: Columns, rows: Iterable[tuple[Any, ...]]) -> None:
    write_sidecar(table, {name: description for name, (_, description) in columns.items()})
    cells = (
        [format_cell(*pair) for pair in zip(row, (kind for kind, _ in columns.values()), strict=True)]
        for row in rows
    )
    replace_file(table, encode_lines([columns]) + encode_lines(cells))
