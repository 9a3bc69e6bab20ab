from rtspindle.config.protocol import ProtocolSettings
from rtspindle.config.spindles import SpindleSettings
from rtspindle.events import Event
from rtspindle.protocol.sieve import Verdict
from rtspindle.protocol.targets.base import Moment, Target
from rtspindle.text import listing


class Sifted(Target):
    """An onset or an offset, of only the spindles that [protocol.spindles] lets through."""

    def __init__(self, settings: ProtocolSettings, wanted: SpindleSettings, target: Target) -> None:
        super().__init__(settings)
        self._wanted, self._target = wanted, target

    def describe(self) -> str:
        wanted = self._wanted
        conditions = (
            wanted.also_on and f"also on {listing(wanted.also_on)}",
            wanted.not_on and f"not on {listing(wanted.not_on)}",
            wanted.min_hz and f"of {wanted.min_hz:g} Hz or more",
            wanted.max_hz and f"under {wanted.max_hz:g} Hz",
        )
        which = " and ".join(str(one) for one in conditions if one)
        return f"{self._target.describe()}, if the spindle is {which}"

    def cancels(self, event: Event) -> str | None:
        return self._target.cancels(event)

    def propose(self, event: Event) -> Moment | None:
        if not isinstance(event, Verdict) or event.judged is None:
            return None
        moment = None if event.reason else self._target.propose(event.judged)
        return (
            moment if moment and moment.time_s > event.time else Moment(event.time, True, reason=event.reason)
        )
