"""Notices a night that is being lost quietly: armed, asleep by the look of it, and nothing given."""

import math

from rtspindle import events
from rtspindle.intervals import intersect, total_s
from rtspindle.protocol.gates import REASONS
from rtspindle.timeline import Timeline

SILENT_S = 600.0
_WAITING_FOR_N3_S = 2700.0  # half a sleep cycle of N2 alone is ordinary
_CHECK_EVERY_S = 10.0
# Artefacts can shut the sleep gate itself, so spindles count as sleep too. Wake gives about one a minute.
_ASLEEP_SHARE, _ASLEEP_SPINDLES_PER_MIN = 0.5, 2.5
_REMEDIES = {
    "sleep_state": "Spindles are being found, though. If the traces show N2 or N3, state the stage.",
    "sleep_settling": "The sleep gate keeps shutting. If the traces show N2 or N3, state the stage.",
    "stage": "If the traces show otherwise, state the stage.",
    "arousal": "If the sleeper lies still, check the trigger channel's electrodes.",
    "signal": "Check its electrodes.",
}


class SilenceWatch:
    def __init__(self, timeline: Timeline) -> None:
        self.warning: str | None = None
        self._timeline = timeline
        self._armed_s, self._due_s = math.inf, -math.inf

    def check(self, time_s: float, channel: str, *, is_armed: bool) -> None:
        self._armed_s = min(self._armed_s, time_s) if is_armed else math.inf
        last = next(reversed(self._timeline.trials.values()), None)
        since_s = max(self._armed_s, last.decision.time if last else -math.inf)
        if time_s - since_s < SILENT_S:
            self.warning = None
        elif time_s >= self._due_s:
            self._due_s = time_s + _CHECK_EVERY_S
            self.warning = self._explain(time_s, time_s - since_s, channel)

    def _explain(self, time_s: float, silent_s: float, channel: str) -> str | None:
        timeline, from_s = self._timeline, time_s - SILENT_S
        asleep_s = total_s(
            intersect(timeline.periods(events.SLEEP_STATE, "nrem", channel, time_s), (from_s, time_s))
        )
        per_min = 60 * int((timeline.times(events.SPINDLE_ONSET, channel) > from_s).sum()) / SILENT_S
        stated = timeline.stated_at(time_s)
        looks_asleep = asleep_s >= _ASLEEP_SHARE * SILENT_S or per_min >= _ASLEEP_SPINDLES_PER_MIN
        if not (stated in events.NREM_STAGES if stated else looks_asleep):
            return None
        opening = "Nothing has been given for over 10 minutes of what looks like sleep"
        for reason, _ in timeline.withheld_since(from_s).most_common(1):
            if reason == "stage" and silent_s < _WAITING_FOR_N3_S:
                return None
            remedy = _REMEDIES.get(reason, "")
            return f"{opening}, mostly because {REASONS.get(reason, reason)}. {remedy}".strip()
        return (
            f"{opening}: the target has not come on {channel}. Check the channel, its unit and the threshold."
        )
