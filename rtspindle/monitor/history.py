"""Joins the session's record to the live events, so that each event counts once wherever it was seen."""

from collections import Counter, deque
from collections.abc import Iterable
from pathlib import Path

from rtspindle.errors import InputError
from rtspindle.events import Event, mask
from rtspindle.tables.events import EVENTS_NAME, RowKey, read_events, row_key
from rtspindle.timeline import Timeline

# How many events the record may be behind the wire, or the wire behind the record.
OVERLAP = 10_000


class History:
    """A night that begins with what is recorded. With no folder, it begins empty."""

    def __init__(self, folder: str | None = None, *, blinded: bool = True) -> None:
        self.timeline = Timeline()
        self.problem: str | None = None
        self._tail: deque[RowKey] = deque(maxlen=OVERLAP)
        if folder is not None:
            self._read(Path(folder, EVENTS_NAME), blinded)
        self._recorded = Counter(self._tail)

    def add(self, event: Event) -> None:
        key = row_key(event)
        if self._recorded[key]:
            self._recorded[key] -= 1
        else:
            self.timeline.add(event)

    def catch_up(self, heard: Iterable[Event]) -> None:
        """Takes the events that came over the wire before the record was read."""
        older_are_recorded_s = self._tail[0][0] if len(self._tail) == OVERLAP else -1.0
        for event in heard:
            if event.time > older_are_recorded_s:
                self.add(event)

    def _read(self, table: Path, blinded: bool) -> None:
        try:
            for event in read_events(table):
                self.timeline.add(mask(event) if blinded else event)
                self._tail.append(row_key(event))
        except OSError as error:
            self.problem = f"This shows only what the monitor has heard. {table}: {error.strerror}."
        except InputError as error:
            self.problem = f"Part of the night may be missing here. {error}"
