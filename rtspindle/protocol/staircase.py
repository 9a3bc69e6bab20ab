"""The level's own steps. They go by the times of trials alone, so shams move it as stimuli do."""

import math

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.events import AROUSAL, CONTROL, SLEEP_STATE, Event
from rtspindle.protocol.gates import ChannelState
from rtspindle.protocol.ledger import Ledger


def step_up(
    settings: ProtocolSettings, ledger: Ledger, level_db: float, time_s: float, channel: ChannelState
) -> Event | None:
    """Before a trial: once enough trials at this level have been slept through, with no arousal between."""
    stairs, highest_db = settings.staircase, settings.sound.level_range_db[1]
    if stairs is None or level_db >= highest_db:
        return None
    asleep_s = channel.nrem_since_s if channel.nrem_since_s < math.inf else -math.inf
    since_s = max(ledger.level_changed_s, asleep_s, ledger.arousals_s.get(channel.name, (-math.inf,))[0])
    slept_through = sum(
        since_s <= at_s <= time_s - stairs.arousal_within_s for at_s in ledger.recent_trials_s
    )
    if slept_through < stairs.trials_per_step:
        return None
    return _change(time_s, min(level_db + stairs.up_db, highest_db), "Sleep is undisturbed")


def step_down(settings: ProtocolSettings, ledger: Ledger, level_db: float, event: Event) -> Event | None:
    """At an arousal or a waking soon after a trial, once for that trial."""
    stairs, lowest_db = settings.staircase, settings.sound.level_db
    if stairs is None or (event.kind, event.state) not in ((AROUSAL, "start"), (SLEEP_STATE, "other")):
        return None
    last_s = ledger.recent_trials_s[-1] if ledger.recent_trials_s else -math.inf
    if level_db <= lowest_db or last_s < max(ledger.level_changed_s, event.time - stairs.arousal_within_s):
        return None
    return _change(
        event.time, max(level_db - stairs.down_db, lowest_db), f"An arousal followed trial {ledger.trials}"
    )


def _change(time_s: float, level_db: float, why: str) -> Event:
    return Event(CONTROL, time_s, state="level", reason="schedule", level_db=round(level_db, 6), text=why)
