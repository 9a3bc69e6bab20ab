"""A hearing threshold by the audiologists' staircase: 10 dB down after a yes, 5 dB up after a no."""

import collections
import random
from collections.abc import Callable

from rtspindle.errors import InputError

_DOWN_DB = 10.0
_UP_DB = 5.0
_FLOOR_DBFS = -120.0
_MAX_TRIALS = 60
_SILENT_SHARE = 0.15
_MAX_FALSE_ALARMS = 2


def find_threshold(
    heard: Callable[[float | None], bool], start_dbfs: float, ceiling_dbfs: float, chance: random.Random
) -> float:
    """The lowest level heard on two ascents, and on most of them. `heard(None)` is a silent trial."""
    level_dbfs = min(start_dbfs, ceiling_dbfs)
    answers: dict[float, list[bool]] = collections.defaultdict(list)
    ascending = False
    false_alarms = 0
    for trial in range(_MAX_TRIALS):
        if trial and chance.random() < _SILENT_SHARE:
            false_alarms += heard(None)
            if false_alarms >= _MAX_FALSE_ALARMS:
                raise InputError("Silence was heard twice. Ask for a yes only when sure, and test again.")
        answer = heard(level_dbfs)
        if ascending:
            here = answers[round(level_dbfs, 3)]
            here.append(answer)
            if sum(here) >= 2 and 2 * sum(here) > len(here):
                return level_dbfs
        if not answer and level_dbfs >= ceiling_dbfs:
            raise InputError("The loudest sound allowed was not heard. Check the earphones and the volume.")
        ascending = not answer
        level_dbfs = level_dbfs - _DOWN_DB if answer else min(level_dbfs + _UP_DB, ceiling_dbfs)
        if level_dbfs < _FLOOR_DBFS:
            raise InputError(
                f"Sound is still heard at {_FLOOR_DBFS:g} dBFS. Turn the volume down, and test again."
            )
    raise InputError(f"The answers did not settle in {_MAX_TRIALS} sounds. Rest, and test again.")
