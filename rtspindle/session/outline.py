"""What one pass over a session finds, without its samples."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from rtspindle.events import Event
from rtspindle.session import format as entries
from rtspindle.session.reading import Flaw, Stretch, read_items
from rtspindle.tables.events import row_key, salvage_events
from rtspindle.wording import counted

_MOST_FLAW_NOTES = 5


@dataclass
class Outline:
    channels: tuple[str, ...] = ()
    rates_hz: set[float] = field(default_factory=set)
    engines: list[str] = field(default_factory=list)  # in the order of their first runs
    next_s: float = 0.0
    started_at: datetime | None = None
    ended_unix_s: float | None = None
    lost_s: float = 0.0
    events: list[Event] = field(default_factory=list)
    is_damaged: bool = False  # something may have happened that neither the recording nor the table tells
    notes: list[str] = field(default_factory=list)


def read_outline(recordings: Sequence[Path], table: Path) -> Outline:
    outline, flaws, unix_at_zero_s = Outline(), [], None
    for item in read_items(recordings):
        match item:
            case Stretch():
                outline.rates_hz.add(item.rate_hz)
                outline.next_s = item.start_s + item.length / item.rate_hz
            case list():
                outline.events += item
            case Flaw():
                flaws.append(item)
            case entries.Start():
                outline.channels = item.channels
                outline.engines += [item.engine] if item.engine not in ("", *outline.engines) else []
            case entries.FirstSample():
                outline.started_at = item.started_at
            case entries.Clock():
                unix_at_zero_s = item.unix_s - item.next_s
            case entries.Lost():
                outline.lost_s += item.next_s - outline.next_s
                outline.next_s = item.next_s
            case entries.Gap():
                outline.next_s = item.next_s
    outline.notes = list(dict.fromkeys(flaw.note for flaw in flaws))[:_MOST_FLAW_NOTES]
    outline.is_damaged = any(flaw.is_damage for flaw in flaws) or (bool(flaws) and not table.exists())
    if flaws or _count_rows(table) > len(outline.events):
        _take_from_table(outline, table)
    if unix_at_zero_s is not None:
        outline.ended_unix_s = unix_at_zero_s + outline.next_s
    return outline


def _count_rows(table: Path) -> int:
    if not table.is_file():
        return 0
    with table.open("rb") as file:
        return sum(1 for _ in file) - 1


def _take_from_table(outline: Outline, table: Path) -> None:
    """Both hold the night's events in one order, so each makes up for what the other has lost."""
    unmatched, recorded = Counter(map(row_key, outline.events)), iter(outline.events)
    merged: list[Event] = []
    for row in salvage_events(table):
        key = row_key(row)
        if key not in unmatched:
            merged.append(row)
            continue
        while unmatched[key]:
            merged.append(next(recorded))
            unmatched[row_key(merged[-1])] -= 1
            if row_key(merged[-1]) == key:
                break
    merged += recorded
    if taken := len(merged) - len(outline.events):
        outline.notes.append(f"The recording lacks {counted(taken, 'event')} that {table.name} has kept.")
        outline.events = merged
        outline.next_s = max(outline.next_s, merged[-1].time)
