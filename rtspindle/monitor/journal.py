"""The lines under the note box: what the operator did, and what went wrong."""

from collections import deque
from typing import Any

from rtspindle import events
from rtspindle.events import Event
from rtspindle.live.wording import describe

_MOST_LINES = 100
_SHORTEST_GAP_S = 1.0


class Journal:
    def __init__(self) -> None:
        # Apart, so that a link that flaps all night cannot push the notes out.
        self._actions: deque[tuple[int, float, str, str]] = deque(maxlen=_MOST_LINES)
        self._faults: deque[tuple[int, float, str, str]] = deque(maxlen=_MOST_LINES)
        self._count = 0

    def add(self, event: Event) -> None:
        tone = _tone(event)
        if tone is not None and (text := describe(event)):
            self._count += 1
            lines = self._actions if event.kind == events.CONTROL else self._faults
            lines.append((self._count, event.time, text, tone))

    def lines(self, started_at: float) -> list[dict[str, Any]]:
        """Newest first. `started_at` is the Unix time of the first sample."""
        newest_first = sorted((*self._actions, *self._faults), reverse=True)
        return [
            {"at": started_at + time_s, "text": text, "tone": tone} for _, time_s, text, tone in newest_first
        ]


def _tone(event: Event) -> str | None:
    """None for what does not belong in the journal."""
    if event.kind == events.CONTROL:
        return "plain" if event.reason in (None, "schedule") else "bad"
    if event.kind == events.LINK:
        return "off" if event.state == "up" else "bad"
    if event.kind == events.GAP:
        return "caution" if (event.duration_s or 0) >= _SHORTEST_GAP_S else None
    return "bad" if event.kind == events.DROPPED else None
