from rtspindle.config.protocol import ProtocolSettings
from rtspindle.detection.phase.aim import Aim, Crossing
from rtspindle.events import SPINDLE_OFFSET, SPINDLE_ONSET, Event
from rtspindle.protocol.targets.base import Moment, Target, phase_in_words

LEAST_CERTAINTY = 0.75  # where none is set


class SpindlePhase(Target):
    """One for each spindle, on the first of its cycles whose forecast is sure enough."""

    def __init__(self, settings: ProtocolSettings) -> None:
        super().__init__(settings)
        self._phase, self._is_waiting = settings.phase_settings, False

    def aim(self) -> Aim:
        least = LEAST_CERTAINTY if self._phase.certainty is None else self._phase.certainty
        return Aim("spindle", self._phase.phase_deg, self._phase.lead_s, least)

    def describe(self) -> str:
        return f"once in each spindle, at {phase_in_words(self._phase.phase_deg)} of a cycle"

    def propose(self, event: Event) -> Moment | None:
        moment = None
        if event.kind == SPINDLE_ONSET:
            self._is_waiting = True
        elif self._is_waiting and event.kind == SPINDLE_OFFSET:
            moment = Moment(event.time, True, reason="no_wave")
        elif self._is_waiting and isinstance(event, Crossing):
            moment = Moment.of(event) if (event.amplitude_uv or 0.0) >= self._phase.min_amplitude_uv else None
        self._is_waiting &= moment is None
        return moment
