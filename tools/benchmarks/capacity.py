"""256 channels at 1 kHz through `run` in real time, all detected and recorded."""

import math
import time

import numpy as np
import pylsl

from tools.benchmarks import rig
from tools.benchmarks.common import Bench, Figure
from tools.virtual_devices import wait_for

_CHANNELS = 256
_RATE_HZ = 1000
_CHUNK = 20
_WARM_UP_S = 15
_MOST_BEHIND_MS = 100


def many_channels(bench: Bench) -> list[Figure]:
    measured_s = 5 if bench.quick else 60
    samples = bench.eeg(_WARM_UP_S + measured_s, _RATE_HZ, _CHANNELS)
    name, outlet = rig.amplifier(_RATE_HZ, _CHANNELS, buffer_s=60)
    options = [word for channel in rig.channel_names(_CHANNELS) for word in ("--channel", channel)]
    with rig.running(bench.scratch, name, *options) as run, rig.subscribed(run.address) as subscriber:
        run.wait_until_connected(outlet)
        subscriber.wait_for_first()
        origin, began = pylsl.local_clock(), time.perf_counter()
        for first in range(0, len(samples), _CHUNK):
            if first == _WARM_UP_S * _RATE_HZ:
                busy_before_s, measured_from = sum(run.process.cpu_times()[:2]), time.perf_counter()
            newest_s = (first + _CHUNK - 1) / _RATE_HZ
            time.sleep(max(0.0, began + newest_s - time.perf_counter()))
            outlet.push_chunk(samples[first : first + _CHUNK], origin + newest_s)
        ended = time.perf_counter()
        busy = 100 * (sum(run.process.cpu_times()[:2]) - busy_before_s) / (ended - measured_from)
        wait_for(lambda: subscriber.fetch()[-1]["time"] > newest_s - 1e-6, "the last sample to be used")
    beats = [message for message in subscriber.messages if message["kind"] == "heartbeat"]
    if len(beats[-1]["details"]["channels"]) != _CHANNELS:
        raise RuntimeError(f"`run` did not take every channel:\n{run.output}")
    during = [beat for beat in beats if measured_from < beat["arrived"] < ended]
    behind_ms = 1000 * float(np.max([beat["arrived"] - began - beat["time"] for beat in during]))
    title = f"{_CHANNELS} channels at {_RATE_HZ} Hz for {measured_s} s"
    return [
        Figure(f"{title}: one core's time, all threads", busy, 100, "%", "real time", "under 25%", busy < 25),
        Figure(
            f"{title}: furthest behind the amplifier at any heartbeat",
            behind_ms,
            math.nan,
            "ms",
            "",
            f"no backlog (under {_MOST_BEHIND_MS} ms)",
            behind_ms < _MOST_BEHIND_MS,
        ),
    ]


ROWS = {"channels": many_channels}
