"""What a resumed run takes over from the runs before it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from rtspindle.config import Settings
from rtspindle.errors import InputError
from rtspindle.outputs.session_folder import complete_table, keep_weights
from rtspindle.outputs.session_format import engine_name
from rtspindle.protocol.ledger import Ledger
from rtspindle.sources.session import open_session
from rtspindle.text import listing
from rtspindle.timeline import Timeline

MAX_DOWNTIME_H = 24


@dataclass
class Past:
    session_id: str
    runs: int = 0
    channels: tuple[str, ...] = ()
    next_s: float = 0.0
    started_at: datetime | None = None
    ended_unix_s: float | None = None
    ledger: Ledger = field(default_factory=Ledger)
    unblinded_since: bool = False  # by the `unblind` command, after the last run
    is_damaged: bool = False
    engine_change: str | None = None  # for the operator and the record
    timeline: Timeline = field(default_factory=Timeline)
    notes: list[str] = field(default_factory=list)

    def check_channels(self, channels: Sequence[str]) -> None:
        if self.channels and tuple(channels) != self.channels:
            raise InputError(
                f"The session was recorded from {listing(self.channels)}, not {listing(channels)}. "
                "Resume it with the same channels, or start a new one."
            )


def read_past(folder: Path, settings: Settings) -> Past:
    session = open_session(folder)
    changed = session.differences(settings)
    if changed:
        raise InputError(
            f"The session in {folder} was recorded with another {listing(changed)}. "
            "Resume it without --config and --profile, or start a new one."
        )
    outline = session.outline
    if outline.ended_unix_s is not None and time.time() - outline.ended_unix_s > MAX_DOWNTIME_H * 3600:
        raise InputError(f"The session in {folder} ended over {MAX_DOWNTIME_H} h ago. Start a new one.")
    ledger = Ledger.from_events(session.true_events())
    complete_table(folder, session.events())
    keep_weights(folder, len(session.recordings) + 1)
    change = None
    if others := session.other_engines:
        change = f"The session ran on {'; '.join(others)}, and goes on with {engine_name()}."
    return Past(
        session.id,
        len(session.recordings),
        outline.channels,
        outline.next_s,
        outline.started_at,
        outline.ended_unix_s,
        ledger,
        unblinded_since=session.was_unblinded and not ledger.unblinded,
        is_damaged=outline.is_damaged,
        engine_change=change,
        timeline=Timeline(session.true_events()),
        notes=[*outline.notes, *filter(None, [change])],
    )
