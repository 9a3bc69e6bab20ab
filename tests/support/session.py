"""Sessions and protocols for tests. The RMS predictor keeps them independent of the trained weights."""

from functools import cache

import msgspec
import numpy as np

from rtspindle.config import Settings
from rtspindle.config.loading import with_overrides
from rtspindle.events import Event
from rtspindle.live.driver import Driver
from rtspindle.session.format import Control
from rtspindle.session.recorder import Recorder
from rtspindle.sources.simulator import simulate

RATE_HZ = 200.0
CHANNELS = ("Cz", "C3")
TRIALS = ("stimulus", "sham")


def eager(**protocol):
    """Settings under which most simulated spindles become trials."""
    protocol = {"require_nrem": False, "arousal_pause_s": 0, "min_interval_s": 1, **protocol}
    overrides = {f"protocol.{key.replace('__', '.')}": value for key, value in protocol.items()}
    return with_overrides(Settings(), {"detector.onset": "rms", **overrides})


@cache
def eeg(seconds=120, rate_hz=RATE_HZ, seed=1):
    return simulate(seconds, rate_hz, len(CHANNELS), seed).samples_uv


def of_kind(events, *kinds):
    return [event for event in events if event.kind in kinds]


def unstamped(events):
    """As a replay gives them."""
    return [msgspec.structs.replace(event, lsl_time=None) for event in events if event.kind != "session"]


def asleep(channel="Cz", time_s=0.0):
    return [
        Event("signal", time_s, channel, state="good"),
        Event("sleep_state", time_s, channel, state="nrem"),
    ]


class Night:
    """Drives the live pipeline and its recorder as the loop does, and keeps what they answered."""

    def __init__(self, folder, settings, *, resume=False, rate_hz=RATE_HZ, channels=CHANNELS):
        self.recorder = Recorder(folder, settings, resume=resume)
        self.driver = Driver(self.recorder)
        self.events = []
        self._sizes = np.random.default_rng(0)
        try:
            self._keep(self.driver.start(rate_hz, channels, "amplifier"))
        except BaseException:
            self.recorder.close()
            raise
        self.pipeline = self.driver.pipeline

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.recorder.close()

    def feed(self, samples_uv, *, late=False, raw=None):
        pipeline, first = self.pipeline, 0
        while first < len(samples_uv):
            part = slice(first, first + self._sizes.integers(1, 80))
            stamps = 1000 + pipeline.next_s + np.arange(len(samples_uv[part])) / pipeline.rate_hz
            stale_before_s = np.inf if late else None
            self._keep(
                self.driver.process(
                    samples_uv[part], stamps, stale_before_s, None if raw is None else raw[part]
                )
            )
            first = part.stop

    def control(self, action, **details):
        self._keep(self.driver.obey(Control(action, **details)))

    def gap(self, duration_s, rate_hz=None):
        self._keep(self.driver.gap(duration_s, rate_hz))

    def _keep(self, events):
        if events:
            for event in events:
                event.lsl_time = 1000 + event.time
            self.recorder.record(events)
            self.events += events


def record_night(folder, settings, seconds=120):
    with Night(folder, settings) as night:
        night.control("arm")
        night.feed(eeg(seconds))
    return night.events
