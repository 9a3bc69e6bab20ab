"""The habits of programs that stamp samples: other units than seconds, and one timestamp for a packet."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class StampUnit(NamedTuple):
    name: str
    per_s: float


SECONDS = StampUnit("seconds", 1.0)
_SMALLER_UNITS = (
    StampUnit("milliseconds", 1e3),
    StampUnit("microseconds", 1e6),
    StampUnit("ticks of 100 ns", 1e7),  # Windows' and .NET's
    StampUnit("nanoseconds", 1e9),
)
_WIDEST_MISS = 3.0


def is_bunched(stamps_s: NDArray[np.float64], rate_hz: float) -> NDArray[np.bool_]:
    """Which samples have the next one's timestamp, or nearly: a packet was stamped as it was unpacked."""
    with np.errstate(invalid="ignore"):
        return np.append(np.abs(stamps_s[1:] - stamps_s[:-1]) < 0.25 / rate_hz, False)


def stamp_unit(stamps: NDArray[np.float64], rate_hz: float) -> StampUnit | None:
    """From how fast they count, over a second or more. None where that fits no unit."""
    stamps = stamps[np.isfinite(stamps)]
    stride = max(min(round(rate_hz / 4), len(stamps) // 4), 1)
    if len(stamps) <= stride:
        return SECONDS
    # The median is blind to gaps, but also to timestamps that change only once a second.
    per_sample = np.median(stamps[stride:] - stamps[:-stride]) / stride
    if per_sample * rate_hz < 1 / _WIDEST_MISS:
        per_sample = max(per_sample, (stamps[-1] - stamps[0]) / len(stamps))
    if not per_sample > 0:
        return None
    units = (SECONDS, *_SMALLER_UNITS, StampUnit("samples", rate_hz))
    misses = [abs(math.log(per_sample * rate_hz / unit.per_s)) for unit in units]
    return units[misses.index(min(misses))] if min(misses) < math.log(_WIDEST_MISS) else None
