"""events.tsv: a BIDS table of events, and its events.json sidecar."""

import contextlib
import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from rtspindle.errors import InputError
from rtspindle.events import Event, mask
from rtspindle.files import replace_file, replacing

TABLE_VERSION = 1
EVENTS_NAME = "events.tsv"
EMPTY = "n/a"
_ROWS_AT_ONCE = 1000
RowKey = tuple[float, str, str | None, str | None, int | None]

# Column: the event's field, its type, and the description for the sidecar.
EVENT_COLUMNS: dict[str, tuple[str, type, str]] = {
    "onset": ("time", float, "Seconds from the first sample to the newest sample that the decision used."),
    "duration": ("duration_s", float, "Seconds that the spindle, sound or gap lasted."),
    "trial_type": ("kind", str, "The kind of event."),
    "channel": ("channel", str, "The channel that the event came from."),
    "probability": ("probability", float, "The predictor's output, from 0 to 1."),
    "start_s": ("start_s", float, "The spindle's estimated start, in seconds from the first sample."),
    "amplitude_uv": ("amplitude_uv", float, "The spindle's amplitude in microvolts."),
    "frequency_hz": ("frequency_hz", float, "The spindle's frequency in hertz."),
    "state": ("state", str, "The new state, or the operator's action."),
    "reason": ("reason", str, "Why a stimulus was withheld or dropped."),
    "trial": ("trial", int, "The trial's number, from 1."),
    "sound": ("sound", str, "The sound, or the cue's file name."),
    "level_db": ("level_db", float, "The sound's level, on the protocol's level_scale."),
    "code": ("code", int, "The trigger code."),
    "text": ("text", str, "The operator's note."),
    "lsl_time": ("lsl_time", float, "The event's time on the LSL clock, in live sessions."),
    "details": ("details", dict, "Anything else, as JSON."),
    "due_s": ("due_s", float, "When a trial's sound should start, where that is not at once."),
    "train": ("train", int, "The number that the clicks of one train share."),
}
HEADER = "\t".join(EVENT_COLUMNS) + "\n"

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@]|'|n/a$")


def safe_cell(text: str) -> str:
    """Text on one line that a spreadsheet will not take for a formula."""
    text = _CONTROL_CHARACTERS.sub(" ", text)
    return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text


def format_cell(value: Any, kind: type) -> str:
    if value is None or value != value or value == "":
        return EMPTY
    if kind is float:
        return repr(round(float(value), 6) + 0.0)
    return safe_cell(msgspec.json.encode(value).decode() if kind is dict else str(value))


def _parse(cell: str | None, kind: type) -> Any:
    if cell is None or cell in (EMPTY, ""):
        return None
    if kind is str:
        return cell.removeprefix("'")
    return msgspec.json.decode(cell, type=dict) if kind is dict else kind(cell)


def encode_lines(rows: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace")


def encode_rows(events: Iterable[Event]) -> bytes:
    return encode_lines(
        [format_cell(getattr(event, field), kind) for field, kind, _ in EVENT_COLUMNS.values()]
        for event in events
    )


def write_sidecar(table: Path, descriptions: dict[str, str]) -> None:
    columns = {name: {"Description": description} for name, description in descriptions.items()}
    text = json.dumps({"FormatVersion": TABLE_VERSION, **columns}, indent=2)
    replace_file(table.with_suffix(".json"), f"{text}\n".encode())


def write_events(path: Path, events: Iterable[Event]) -> None:
    """A table and its sidecar. The table is written whole or not at all."""
    with replacing(path) as file:
        file.write(HEADER.encode())
        rest = iter(events)
        while rows := encode_rows(islice(rest, _ROWS_AT_ONCE)):
            file.write(rows)
        write_sidecar(path, {name: description for name, (_, _, description) in EVENT_COLUMNS.items()})


def row_key(event: Event) -> RowKey:
    """What a row and its event agree on: the table rounds times, and may be masked."""
    masked = mask(event)
    channel = masked.channel and _CONTROL_CHARACTERS.sub(" ", masked.channel)
    return round(masked.time, 6), masked.kind, channel, masked.state, masked.trial


def check_table_version(table: Path) -> None:
    try:
        version = json.loads(table.with_suffix(".json").read_bytes())["FormatVersion"]
    except (OSError, ValueError, KeyError, TypeError):
        return  # A table that was copied without its sidecar is still worth reading.
    if isinstance(version, int) and version > TABLE_VERSION:
        raise InputError(
            f"{table} was written by a newer rtspindle (table format {version}). Upgrade to read it."
        )


def read_events(path: str | Path) -> Iterator[Event]:
    """The events in a table of ours, even one being written. Columns may be reordered, added or left out."""
    path = Path(path)
    check_table_version(path)
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(filter(_is_whole, file), delimiter="\t")
        try:
            if not {"onset", "trial_type"} <= set(rows.fieldnames or ()):
                raise ValueError("it has no onset and trial_type columns")
            yield from (_read_row(row) for row in rows if None not in row.values())
        except (ValueError, csv.Error) as error:
            raise InputError(
                f"Cannot read line {rows.line_num} of {path}: {error}. Give the table as rtspindle wrote it."
            ) from None


def salvage_events(path: Path) -> list[Event]:
    """Every row of one of our tables that can still be read, whatever has happened to the others."""
    found = []
    with contextlib.suppress(OSError), path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        names = next(file, "").rstrip().split("\t")
        for line in filter(_is_whole, file):
            with contextlib.suppress(ValueError, csv.Error):
                found.append(
                    _read_row(dict(zip(names, next(csv.reader([line], delimiter="\t")), strict=True)))
                )
    return found


def _is_whole(line: str) -> bool:
    return line.endswith(("\n", "\r", EMPTY, '}"'))


def _read_row(row: dict[str, str]) -> Event:
    event = Event(**{field: _parse(row.get(name), kind) for name, (field, kind, _) in EVENT_COLUMNS.items()})
    if event.time is None or event.kind is None:
        raise ValueError("its onset or trial_type is empty")
    return event
