"""The protocol's timetable: when it starts and stops, in seconds and in words for the operator."""

import math
from collections.abc import Iterator
from datetime import datetime, time, timedelta

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.protocol.targets import target_of

DAY_S = 86_400
_LONGEST_NIGHT_S, _LONGEST_WAIT_S = 14 * 3600, 6 * 3600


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


def _clock(started_at: datetime, time_s: float) -> str:
    return f"{started_at + timedelta(seconds=time_s):%a %H:%M}"


def _train(settings: ProtocolSettings) -> str:
    train = settings.train
    if train is None or train.clicks == 1:
        return ""
    spacing = "on following waves" if train.interval_s is None else f"{train.interval_s:g} s apart"
    return f", each a train of {train.clicks} clicks {spacing}"


def describe_plan(settings: ProtocolSettings, started_at: datetime) -> str:
    sound = "a cue" if settings.sound.cue_files else settings.sound.kind.replace("_", " ")
    states, shams = " and ".join(sorted(set(settings.stages))) if settings.require_nrem else "any state", ""
    if settings.blinded:
        shams = ", blinded"
    elif settings.block_on_s is not None:
        shams = f", in blocks of {settings.block_on_s:g} s ON and {settings.block_off_s:g} s OFF"
    elif settings.alternates:
        shams = ", with every second train a sham"
    elif settings.sham_fraction:
        shams = f", with {settings.sham_fraction:.0%} as shams"
    if settings.staircase is not None:
        shams += f", rising from {settings.sound.level_db:g} to {settings.sound.level_range_db[1]:g} dB"
    start_s, stop_s = start_and_stop_s(settings, started_at)
    start = (
        "once armed"
        if start_s == math.inf
        else "now"
        if start_s <= 0
        else f"at {_clock(started_at, start_s)}"
    )
    stop = "when the session ends" if stop_s == math.inf else f"at {_clock(started_at, stop_s)}"
    return (
        f"It gives {sound} {target_of(settings).describe()}{_train(settings)}, in {states}, "
        f"at least {settings.min_interval_s:g} s apart{shams}. It starts {start} and stops {stop}."
    )


def schedule_cautions(settings: ProtocolSettings, started_at: datetime) -> Iterator[str]:
    start_s, stop_s = start_and_stop_s(settings, started_at)
    if stop_s <= (0 if start_s == math.inf else max(start_s, 0)):
        yield (
            f"No stimulus will be given: the stop, {_clock(started_at, stop_s)}, comes before stimulation "
            "can start. Check the start and stop times, and the computer's clock."
        )
    elif settings.stop_clock is not None and stop_s > _LONGEST_NIGHT_S:
        yield (
            f"stop_clock = {settings.stop_clock:%H:%M} next comes {stop_s / 3600:.1f} h after the first "
            "sample, so stimulation will not stop by itself tonight. Check it, and the computer's clock."
        )
    if settings.start_clock is not None and _LONGEST_WAIT_S < start_s < stop_s:
        yield (
            f"start_clock = {settings.start_clock:%H:%M} is {start_s / 3600:.1f} h after the first sample. "
            "Check it, and the computer's clock."
        )
