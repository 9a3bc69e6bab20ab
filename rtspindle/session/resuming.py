"""What a resumed run takes over from the runs before it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rtspindle.config import Settings
from rtspindle.errors import InputError
from rtspindle.protocol.ledger import Ledger
from rtspindle.session.folder import complete_table, keep_weights
from rtspindle.session.format import engine_name
from rtspindle.session.outline import Outline
from rtspindle.session.stored import open_session
from rtspindle.text import listing
from rtspindle.timeline import Timeline

MAX_DOWNTIME_H = 24


@dataclass
class Past:
    session_id: str
    runs: int = 0
    outline: Outline = field(default_factory=Outline)
    ledger: Ledger = field(default_factory=Ledger)
    unblinded_since: bool = False  # by the `unblind` command, after the last run
    engine_change: str | None = None  # for the operator and the record
    timeline: Timeline = field(default_factory=Timeline)

    def check_channels(self, channels: Sequence[str]) -> None:
        if (recorded := self.outline.channels) and tuple(channels) != recorded:
            raise InputError(
                f"The session was recorded from {listing(recorded)}, not {listing(channels)}. "
                "Resume it with the same channels, or start a new one."
            )


def read_past(folder: Path, settings: Settings) -> Past:
    session = open_session(folder)
    changed = session.differences(settings)
    if changed:
        is_new_rule = settings.has_rule and not session.settings.has_rule
        raise InputError(
            f"The session in {folder} was recorded with another {listing(changed)}. "
            f"Resume it without {'--rule' if is_new_rule else '--config and --profile'}, or start a new one."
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
    timeline, unblinded_since = Timeline(outline.events), session.was_unblinded and not ledger.unblinded
    return Past(session.id, len(session.recordings), outline, ledger, unblinded_since, change, timeline)
