"""What a protocol is going to do and until when, in words, for an operator to check before lights-out."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.protocol.schedule import start_and_stop_s

_LONGEST_NIGHT_S = 14 * 3600
_LONGEST_WAIT_S = 6 * 3600


def _moment(settings: ProtocolSettings) -> str:
    after = f"{settings.delay_s:g} s after" if settings.delay_s else "at"
    return {
        "onset": f"{after} each spindle's onset",
        "offset": f"{after} each spindle's end",
        "warning": "at each warning of a spindle",
        "random": f"at random, about {settings.random_per_min:g} a minute",
    }[settings.target]


def _clock(started_at: datetime, time_s: float) -> str:
    return f"{started_at + timedelta(seconds=time_s):%a %H:%M}"


def describe_plan(settings: ProtocolSettings, started_at: datetime) -> str:
    sound = "a cue" if settings.sound.cue_files else settings.sound.kind.replace("_", " ")
    states, shams = "N2 and N3" if settings.require_nrem else "any state", ""
    if settings.blinded:
        shams = ", blinded"
    elif settings.block_on_s is not None:
        shams = f", in blocks of {settings.block_on_s:g} s ON and {settings.block_off_s:g} s OFF"
    elif settings.sham_fraction:
        shams = f", with {settings.sham_fraction:.0%} as shams"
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
        f"It gives {sound} {_moment(settings)}, in {states}, "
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
