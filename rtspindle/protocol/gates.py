"""The conditions that a stimulus must meet."""

import math
from dataclasses import dataclass

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.events import NREM_STAGES, SIGNAL, SLEEP_STATE, STAGE, Event
from rtspindle.protocol.ledger import Ledger

# Far below one sample and far above rounding: times this close are the same instant.
INSTANT_S = 1e-6

# The scoring rules call more than this a major body movement. On one channel alone, it is the electrode.
_LONGEST_MOVEMENT_S = 15.0

# Where several hold, a `withheld` event names the first.
REASONS = {
    "stopped": "the stop time has passed",
    "not_armed": "stimulation is not armed",
    "paused": "the operator has paused stimulation",
    "night_cap": "the night's limit is reached",
    "stimulator": "the stimulator is not answering",
    "disk": "the session cannot be written to disk",
    "rule": "the rule has failed",
    "signal": "the trigger channel's signal is not good",
    "polarity": "the trigger channel looks upside down",
    "sleep_state": "the sleeper is not in N2 or N3",
    "stage": "the sleeper is in a stage that the protocol leaves out",
    "sleep_settling": "N2 or N3 has not lasted long enough",
    "arousal": "there was an arousal or a movement",
    "late": "the data came late",
    "min_interval": "the last trial was too recent",
    "minute_cap": "the limit for one minute is reached",
    "new_spindle": "a new spindle started during the delay",
    "gap": "samples went missing during the delay",
    "no_wave": "no wave came whose phase was sure enough",
    "other_signal": "the signal was not good on a channel of also_on or not_on",
    "also_on": "the spindle was not seen on every channel of also_on",
    "not_on": "the spindle was seen on a channel of not_on too",
    "frequency": "the spindle was slower or faster than wanted",
    "past": "the rule proposed a moment from before its block",
    "short_lead": "its moment was too near to be met",
}


@dataclass
class ChannelState:
    name: str
    good_since_s: float = math.inf
    nrem_since_s: float = math.inf
    stage: str | None = "other"

    @property
    def good(self) -> bool:
        return self.good_since_s < math.inf

    def observe(self, event: Event) -> None:
        if event.kind == SIGNAL:
            self.good_since_s = event.time if event.state == "good" else math.inf
        elif event.kind == SLEEP_STATE:
            self.nrem_since_s = min(self.nrem_since_s, event.time) if event.state == "nrem" else math.inf
        elif event.kind == STAGE:
            self.stage = event.state


class Gates:
    def __init__(self, settings: ProtocolSettings, ledger: Ledger, channels: tuple[str, ...]) -> None:
        """`channels` are the trigger channel, then its stand-in if it has one."""
        self._settings = settings
        self._ledger = ledger
        self._channels = channels
        self.stimulator_lost = False
        self.disk_lost = False
        self.rule_lost = False
        self.in_train = False  # its later clicks had their room counted with the first

    def closed(self, time_s: float, channel: ChannelState, *, late: bool) -> str | None:
        """Why no trial may happen at this instant, or None."""
        return self.lasting(time_s, channel) or ("late" if late else None) or self._pace(time_s)

    def lasting(self, time_s: float, channel: ChannelState) -> str | None:
        """As `closed`, without the gates that shut and open between one trial and the next."""
        return self._session() or self._channel(channel) or self.sleeper(time_s, channel)

    def polarity(self, channel: str) -> str | None:
        """Upright, inverted, overruled or checking. None for a protocol to which it does not matter."""
        if not self._settings.aims_at_phase:
            return None
        verdict = self._ledger.polarity.get(channel) or "checking"
        is_heeded = self._settings.phase_settings.check_polarity and channel not in self._ledger.overruled
        return verdict if is_heeded or verdict == "upright" else "overruled"

    def _session(self) -> str | None:
        ledger = self._ledger
        if ledger.stopped:
            return "stopped"
        if not ledger.armed:
            return "not_armed"
        if ledger.paused:
            return "paused"
        if ledger.trials + (1 if self.in_train else self._settings.clicks) > self._settings.max_per_night:
            return "night_cap"
        if self.stimulator_lost:
            return "stimulator"
        return "disk" if self.disk_lost else "rule" if self.rule_lost else None

    def _channel(self, channel: ChannelState) -> str | None:
        if not channel.good:
            return "signal"
        return "polarity" if self.polarity(channel.name) == "inverted" else None

    def sleeper(self, time_s: float, channel: ChannelState) -> str | None:
        """Why the sleeper's own state allows no trial, or None."""
        settings, time_s = self._settings, time_s + INSTANT_S
        if settings.require_nrem and (reason := self._sleep(time_s, channel)):
            return reason
        return "arousal" if time_s < self._calm_since_s(channel) + settings.arousal_pause_s else None

    def _sleep(self, time_s: float, channel: ChannelState) -> str | None:
        """A stage that someone has stated outranks ours, and needs no settling."""
        stated, wanted = self._ledger.stated_at(time_s), self._settings.stages
        if stated not in NREM_STAGES if stated else channel.nrem_since_s == math.inf:
            return "sleep_state"
        if any((stated or channel.stage) == stage and stage not in wanted for stage in NREM_STAGES):
            return "stage"
        return None if stated or time_s >= channel.nrem_since_s + self._settings.nrem_s else "sleep_settling"

    def _calm_since_s(self, channel: ChannelState) -> float:
        """It is the sleeper who moves, so what the other channel saw can count too.

        The trigger channel's arousals always do. A stand-in's do only where the trigger channel could not
        have seen them, or a loose spare electrode would silence a good night.
        """
        calm_s = -math.inf
        for name in self._channels:
            start_s, end_s = self._ledger.arousals_s.get(name, (-math.inf, -math.inf))
            if name == channel.name:
                calm_s = max(calm_s, end_s)
            elif name == self._channels[0] or start_s <= channel.good_since_s:
                calm_s = max(calm_s, min(end_s, start_s + _LONGEST_MOVEMENT_S))
        return calm_s

    def _pace(self, time_s: float) -> str | None:
        if self.in_train:
            return None
        recent, cap = self._ledger.recent_trials_s, self._settings.max_per_min - self._settings.clicks + 1
        if recent and time_s + INSTANT_S < recent[-1] + self._settings.min_interval_s:
            return "min_interval"
        return "minute_cap" if len(recent) >= cap and time_s + INSTANT_S < recent[-cap] + 60 else None
