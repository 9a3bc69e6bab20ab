"""The lead that this set-up needs, from how much time the recent commands had to spare."""

import collections
import math
from collections.abc import Iterable

_REMEMBERED = 60
_SHARE_MET = 0.95  # a lead that met every hiccup too would cost accuracy of phase all night
_MARGIN_S = 0.002
_MANY, _OF_THE_LAST = 3, 20


def needed_lead_ms(needs_s: Iterable[float]) -> int:
    ordered = sorted(needs_s)
    return math.ceil(1000 * (ordered[int(_SHARE_MET * len(ordered))] + _MARGIN_S))


class Leads:
    def __init__(self) -> None:
        self._needs_s: collections.deque[float] = collections.deque(maxlen=_REMEMBERED)
        self._were_short: collections.deque[bool] = collections.deque(maxlen=_OF_THE_LAST)
        self._lead_s = math.nan

    def note(self, lead_s: float, spare_s: float) -> None:
        self._lead_s = lead_s
        self._needs_s.append(lead_s - spare_s)
        self._were_short.append(spare_s < 0)

    @property
    def needed_ms(self) -> int | None:
        return needed_lead_ms(self._needs_s) if self._needs_s else None

    def complaint(self) -> str | None:
        if sum(self._were_short) < _MANY:
            return None
        return (
            f"{sum(self._were_short)} of the last {len(self._were_short)} trials came too late for their "
            f"moment, and were dropped. This set-up needs a lead of {self.needed_ms} ms, and "
            f"has {1000 * self._lead_s:.0f} ms. Raise lead_ms, or lower audio_buffer_ms or the amplifier's "
            "chunk size."
        )
