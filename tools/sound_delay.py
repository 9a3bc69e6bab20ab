"""The delay from an EEG sample to the sound and the pulse, through real processes. Linux only.

    python -m tools.sound_delay [--trials 100] [--buffer-ms 20]

An LSL amplifier feeds `rtspindle run`, whose stimulator plays into a private PulseAudio null sink and
drives the firmware under simavr. A real sound card and a real USB port add their own delays:
`rtspindle latency` measures those.
"""

import argparse
import contextlib
import json
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from rtspindle import events
from rtspindle.config.output import OutputSettings
from rtspindle.events import Event
from rtspindle.links.client import Client, connect
from rtspindle.sources.lsl.streams import keep_lsl_on_this_machine
from rtspindle.sources.simulator import simulate
from rtspindle.tables.events import read_events
from tools.benchmarks.rig import Run, amplifier, running
from tools.virtual_devices import NullSink, Pulse, SimulatedBox, Sound, build_box, wait_for

RATE_HZ = 250
CHUNK = 5
PAST_S = 15  # sent at once, to warm the detector up
LEVEL_DBFS = -30.0
LSL_LOOPBACK = Path(__file__).parents[1] / "tests" / "lsl_loopback.cfg"
# Random times take the same path as spindles do, and give ten times as many trials a minute.
OFTEN = {
    "protocol.target": "random",
    "protocol.random_per_min": 60,
    "protocol.min_interval_s": 0.6,
    "protocol.max_per_min": 120,
    "stimulator.min_interval_s": 0.25,
    "stimulator.max_per_min": 240,
}


class Night(NamedTuple):
    """What the detector decided, and what was seen from outside."""

    trials: list[Event]
    pushed_at: list[float]  # for each trial, when the amplifier sent the newest sample that it used
    sounds: list[Sound]
    pulses: list[Pulse]
    recorded: list[Event]  # the session's events.tsv
    log: str


class PacedAmplifier:
    """Its crystal is slow by `drift`, and each chunk's timestamp errs with an SD of `jitter_s`."""

    def __init__(self, samples_uv: np.ndarray, *, jitter_s: float = 0.0, drift: float = 0.0) -> None:
        self._jitter_s, self._drift, self._started = jitter_s, drift, 0.0
        self.name, self.outlet = amplifier(RATE_HZ, 1)
        self._samples_uv = samples_uv.astype(np.float32)
        self.pushed_at: list[float] = []

    def taken_at(self, time_s: float) -> float:
        return self._started + time_s * (1 + self._drift)

    @contextlib.contextmanager
    def streaming(self) -> Iterator[threading.Thread]:
        done = threading.Event()
        thread = threading.Thread(target=self._send, args=(done,))
        thread.start()
        try:
            yield thread
        finally:
            done.set()
            thread.join()

    def _send(self, done: threading.Event) -> None:
        self._started, chance = time.monotonic() - PAST_S, np.random.default_rng(0)
        for first in range(0, len(self._samples_uv) - CHUNK, CHUNK):
            due = self.taken_at((first + CHUNK - 1) / RATE_HZ)
            if done.wait(due - time.monotonic()):
                return
            self.pushed_at.append(time.monotonic())
            self.outlet.push_chunk(
                self._samples_uv[first : first + CHUNK], due + chance.normal(0, self._jitter_s)
            )


def _stimulator_is_ready(run: Run, client: Client) -> bool:
    run.check_alive()
    received = client.receive(0.1)
    details = received.event.details if received and received.event else None
    return bool(details and details.get("links", {}).get("stimulator"))


def watch_night(
    folder: Path, bed: PacedAmplifier, settings: Mapping[str, Any], trials: int, box: SimulatedBox
) -> Night:
    """Stream the signal until it ends, or the protocol has given `trials` stimuli and shams."""
    config = folder / "night.toml"
    fixed = {
        "output.markers": False,
        "protocol.require_nrem": False,
        "protocol.arousal_pause_s": 0,
        "protocol.max_per_night": trials,
        "protocol.sound.level_db": LEVEL_DBFS,
        "protocol.sound.ramp_s": 0,
        "stimulator.audio_device": NullSink.DEVICE,
        "stimulator.serial_port": str(box.port),
    }
    config.write_text(
        "".join(
            f"{key} = {json.dumps(value)}\n"
            for key, value in {**fixed, **settings}.items()
            if value is not None
        )
    )
    decided: list[Event] = []
    with (
        NullSink() as sink,
        mock.patch.dict(os.environ, sink.env, LSLAPICFG=str(LSL_LOOPBACK)),
        running(folder, bed.name, "--config", config, "--arm", "--no-report") as run,
        connect(run.address, OutputSettings()) as client,
    ):
        run.wait_until_connected(bed.outlet)
        wait_for(lambda: _stimulator_is_ready(run, client), "the stimulator")
        with bed.streaming() as thread:
            while len(decided) < trials and thread.is_alive():
                run.check_alive()
                received = client.receive(0.5)
                if received and received.event and received.event.kind in (events.STIMULUS, events.SHAM):
                    decided.append(received.event)
            sink.catch_up(1.0)
            run.stop()
    pushed_at = [bed.pushed_at[round(event.time * RATE_HZ) // CHUNK] for event in decided]
    return Night(
        decided,
        pushed_at,
        sink.sounds(),
        box.pulses(),
        list(read_events(run.folder / "events.tsv")),
        run.output,
    )


def _next_after(starts: list[float], times: list[float], within_s: float = 0.4) -> np.ndarray:
    """For each start, the delay to the first of `times` that follows it, or NaN."""
    following = np.append(times, np.inf)[np.searchsorted(times, starts)] - starts
    return np.where(following < within_s, following, np.nan)


def _print_figures(night: Night) -> bool:
    to_sound_s = _next_after(night.pushed_at, [sound.starts_at for sound in night.sounds])
    to_pulse_s = _next_after(night.pushed_at, [pulse.rose_at for pulse in night.pulses])
    print(f"{len(night.trials)} stimuli, {len(night.sounds)} sounds, {len(night.pulses)} pulses")
    for event in night.recorded:
        pulse = (event.details or {}).get("pulse")
        if event.kind == events.DROPPED or pulse not in (None, "sent"):
            print(f"Trial {event.trial}: {event.kind}, {event.reason or f'pulse {pulse}'}")
    print(f"{'ms':<34}{'least':>8}{'median':>8}{'95%':>8}{'most':>8}")
    for title, delays_s in (
        ("Sample pushed to LSL, to sound", to_sound_s),
        ("Sample pushed to LSL, to pin", to_pulse_s),
        ("Pin after sound", to_pulse_s - to_sound_s),
    ):
        figures_ms = 1000 * np.nanpercentile(delays_s, [0, 50, 95, 100])
        print(f"{title:<34}" + "".join(f"{ms:8.1f}" for ms in figures_ms))
    levels_db = [10 * np.log10(np.mean(sound.samples**2)) for sound in night.sounds]
    print(f"Level: {min(levels_db):.2f} to {max(levels_db):.2f} dBFS, for {LEVEL_DBFS:g} asked")
    print(f"Load average: {os.getloadavg()[0]:.1f}")
    return len(night.sounds) == len(night.trials) and bool(np.isfinite(to_sound_s + to_pulse_s).all())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=100, help="about one a second")
    parser.add_argument("--buffer-ms", type=float, default=20, help="stimulator.audio_buffer_ms")
    options = parser.parse_args()
    keep_lsl_on_this_machine()
    settings = OFTEN | {"stimulator.audio_buffer_ms": options.buffer_ms}
    samples_uv = simulate(60 + 3 * options.trials, RATE_HZ).samples_uv
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with SimulatedBox(build_box(folder / "firmware"), folder / "box") as box:
            night = watch_night(folder, PacedAmplifier(samples_uv), settings, options.trials, box)
    if not _print_figures(night):
        sys.exit("Not every stimulus gave one sound and one pulse.")


if __name__ == "__main__":
    main()
