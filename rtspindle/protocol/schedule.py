"""The protocol's timetable: start and stop times, and ON/OFF blocks."""

import math
from datetime import datetime, time

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.protocol.draws import first_block_is_on
from rtspindle.protocol.gates import INSTANT_S

DAY_S = 86_400


def uses_clock(settings: ProtocolSettings) -> bool:
    return settings.start_clock is not None or settings.stop_clock is not None


def _seconds_until(clock: time, moment: datetime) -> float:
    return (datetime.combine(moment.date(), clock, moment.tzinfo) - moment).total_seconds() % DAY_S


def start_and_stop_s(settings: ProtocolSettings, started_at: datetime | None) -> tuple[float, float]:
    """Seconds from the first sample, or infinity for never. Clock times need `started_at`."""
    start_s = math.inf if settings.start_s is None else settings.start_s
    stop_s = math.inf if settings.stop_s is None else settings.stop_s
    if started_at is None:
        return start_s, stop_s
    if settings.start_clock is not None:
        # The nearest such time: a run begun ten minutes late must not wait until tomorrow.
        start_s = (_seconds_until(settings.start_clock, started_at) + DAY_S / 2) % DAY_S - DAY_S / 2
    if settings.stop_clock is not None:
        after_s = 0.0 if settings.start_clock is None else start_s
        stop_s = after_s + (_seconds_until(settings.stop_clock, started_at) - after_s) % DAY_S
    return start_s, stop_s


def block_at(settings: ProtocolSettings, first_trial_s: float, time_s: float) -> tuple[bool, float]:
    """Whether the block at `time_s` is ON, and when it ends. The first block starts with the first trial."""
    if settings.block_on_s is None or settings.block_off_s is None:
        return True, math.inf
    first_on = first_block_is_on(settings)
    first_s = settings.block_on_s if first_on else settings.block_off_s
    cycle_s = settings.block_on_s + settings.block_off_s
    cycles, phase_s = divmod(time_s + INSTANT_S - first_trial_s, cycle_s)
    in_first = phase_s < first_s
    return first_on == in_first, first_trial_s + cycles * cycle_s + (first_s if in_first else cycle_s)
