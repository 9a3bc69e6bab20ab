"""A night through the live path, sped up, with every output on: python -m tools.soak

Real EEG goes over LSL to the real `run`, with a protocol, ZMQ, MQTT, LSL markers, the monitor and a
stimulator on a pseudo-terminal. It must show flat memory, no lost sample and no lost event.
The exit status is 1 where it does not. It needs the `bench` extra, mosquitto, and Linux or macOS.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pylsl
import pyxdf

from rtspindle import Detector
from rtspindle.errors import InputError
from rtspindle.session.format import EEG_STREAM, recording_path
from rtspindle.tables.events import EVENTS_NAME, read_events
from tools.benchmarks import rig
from tools.benchmarks.common import Bench, add_data_option
from tools.virtual_devices import wait_for

_RATE_HZ = 250
_CHUNK = 5
_CHANNELS = 2
_COMMANDS = ("run", "stimulate", "monitor")
_READINGS = 32
_MOST_GROWTH_MB = 5
_CONFIG = """
[protocol]
start_s = 0
sham_fraction = 0.5
[stimulator]
serial_port = "{port}"
box = "one-byte"
"""

Message = dict[str, Any]


class Night(NamedTuple):
    folder: Path
    over_zmq: list[Message]
    over_mqtt: list[Message]
    markers: list[str]
    memory_mb: np.ndarray  # readings x commands


class Check(NamedTuple):
    passed: bool
    finding: str


def _marker_inlet(session: str) -> pylsl.StreamInlet:
    (found,) = pylsl.resolve_byprop("source_id", f"rtspindle-{session}", timeout=60)
    inlet = pylsl.StreamInlet(found, recover=False)
    inlet.open_stream(60)
    return inlet


def _pull_all(inlet: pylsl.StreamInlet, labels: list[str]) -> None:
    with contextlib.suppress(pylsl.util.LostError):
        while True:
            labels += inlet.pull_sample()[0]


def _play(samples: np.ndarray, outlet: pylsl.StreamOutlet, run: rig.Run, speed: float) -> np.ndarray:
    family = [run.process, *run.process.children()]
    processes = [next(each for each in family if name in each.cmdline()) for name in _COMMANDS]
    origin, began, readings = pylsl.local_clock(), time.perf_counter(), []
    for starts in np.array_split(np.arange(0, len(samples), _CHUNK), _READINGS):
        for first in starts.tolist():
            if (wait_s := began + first / _RATE_HZ / speed - time.perf_counter()) > 0:
                time.sleep(wait_s)
            outlet.push_chunk(samples[first : first + _CHUNK], origin + (first + _CHUNK - 1) / _RATE_HZ)
        run.check_alive()
        readings.append([process.memory_info().rss / 1e6 for process in processes])
    return np.array(readings)


def _live_through(samples: np.ndarray, scratch: Path, speed: float) -> Night:
    name, outlet = rig.amplifier(_RATE_HZ, _CHANNELS, buffer_s=3600)
    config = scratch / "soak.toml"
    config.write_text(_CONFIG.format(port=os.ttyname(os.openpty()[1])))
    channels = [word for channel in rig.channel_names(_CHANNELS) for word in ("--channel", channel)]
    with contextlib.ExitStack() as stack:
        url = stack.enter_context(rig.mosquitto(scratch)).url + "/soak"
        options = [*channels, "--config", config, "--mqtt", url, "--monitor"]
        run = stack.enter_context(rig.running(scratch, name, *options))
        over_zmq, over_mqtt = (stack.enter_context(rig.subscribed(address)) for address in (run.address, url))
        run.wait_until_connected(outlet)
        over_zmq.wait_for_first()
        over_mqtt.wait_for_first()
        wait_for(lambda: _last_heartbeat(over_zmq)["details"]["links"]["stimulator"], "the stimulator")
        markers: list[str] = []
        inlet = _marker_inlet(over_zmq.messages[0]["session"])
        threading.Thread(target=_pull_all, args=(inlet, markers), daemon=True).start()
        first_seq = _last_heartbeat(over_zmq)["seq"]
        memory_mb = _play(samples, outlet, run, speed)
        with contextlib.suppress(TimeoutError):  # If samples were lost, the checks say how many.
            wait_for(lambda: _last_heartbeat(over_zmq)["time"] * _RATE_HZ > len(samples) - 1.5, "the end")
        run.stop()
        time.sleep(1)
        heard = [[m for m in each.fetch() if m["seq"] > first_seq] for each in (over_zmq, over_mqtt)]
        return Night(run.folder, heard[0], heard[1], markers, memory_mb)


def _last_heartbeat(subscriber: rig.Subscriber) -> Message:
    return next(message for message in reversed(subscriber.fetch()) if message["kind"] == "heartbeat")


def _check_memory(memory_mb: np.ndarray) -> Iterator[Check]:
    """The first quarter is left out: buffers and caches fill in it."""
    for name, readings in zip(_COMMANDS, memory_mb.T, strict=True):
        settled, peak = readings[len(readings) // 4 - 1], readings[len(readings) // 4 :].max()
        finding = (
            f"Memory of `{name}`: {settled:.1f} MB after a quarter of the night, at most {peak:.1f} MB later."
        )
        yield Check(peak - settled < _MOST_GROWTH_MB, finding)


def _check_samples(samples: np.ndarray, folder: Path) -> Check:
    streams, _ = pyxdf.load_xdf(recording_path(folder, 1), [{"name": EEG_STREAM}], dejitter_timestamps=False)
    recorded = streams[0]["time_series"]
    same = np.array_equal(recorded, samples)
    verdict = "all equal" if same else "NOT the same"
    return Check(same, f"Samples: {len(samples):,} sent, {len(recorded):,} in the recording, {verdict}.")


def _check_events(samples: np.ndarray, night: Night) -> Iterator[Check]:
    def spindles(rows: list[tuple[str, str | None, float]]) -> Counter[tuple[str, str | None, int]]:
        return Counter(
            (k, channel, round(at * _RATE_HZ)) for k, channel, at in rows if k.startswith("spindle_")
        )

    offline = Detector(_RATE_HZ, rig.channel_names(_CHANNELS)).process(samples)
    expected = spindles([(event.kind, event.channel, event.time) for event in offline])
    table = list(read_events(night.folder / EVENTS_NAME))
    found = {EVENTS_NAME: spindles([(event.kind, event.channel, event.time) for event in table])}
    for name, messages in (("ZMQ", night.over_zmq), ("MQTT", night.over_mqtt)):
        found[name] = spindles(
            [(message["kind"], message["channel"], message["time"]) for message in messages]
        )
        numbers = [message["seq"] for message in messages]
        breaks = int(np.count_nonzero(np.diff(numbers) != 1))
        ended = messages[-1]["kind"] == "session"
        finding = (
            f"{name}: {len(numbers):,} messages, {breaks} breaks in seq, {'' if ended else 'NOT '}to the end."
        )
        yield Check(not breaks and ended, finding)
    for name, counts in found.items():
        lost, extra = (expected - counts).total(), (counts - expected).total()
        finding = (
            f"{name}: of {expected.total():,} spindle events found offline, {lost} lost and {extra} extra."
        )
        yield Check(bool(expected) and not lost and not extra, finding)
    kinds = {
        "ZMQ": Counter(message["kind"] for message in night.over_zmq),
        EVENTS_NAME: Counter(event.kind for event in table),
        "LSL markers": Counter(label.partition("/")[0] for label in night.markers),
    }
    for kind in ("spindle_onset", "stimulus", "sham", "withheld"):
        totals = {name: counts[kind] for name, counts in kinds.items()}
        listed = ", ".join(f"{total:,} in {name}" for name, total in totals.items())
        yield Check(len(set(totals.values())) == 1, f"{kind}: {listed}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.soak", description=__doc__)
    parser.add_argument("--hours", type=float, default=8, help="of signal (8)")
    parser.add_argument("--speed", type=float, default=120, help="times real time (120)")
    add_data_option(parser)
    options = parser.parse_args()
    if not (0.1 <= options.hours <= 100 and options.speed >= 1):
        parser.error("--hours must be from 0.1 to 100, and --speed at least 1")
    print(
        f"{options.hours:g} h at {options.speed:g} times takes {60 * options.hours / options.speed:.1f} min."
    )
    rig.keep_lsl_on_loopback()
    with tempfile.TemporaryDirectory() as scratch:
        samples = Bench(options.data, Path(scratch)).eeg(round(options.hours * 3600), _RATE_HZ, _CHANNELS)
        try:
            night = _live_through(samples, Path(scratch), options.speed)
        except InputError as error:
            sys.exit(f"Error: {error}")
        checks = [*_check_memory(night.memory_mb), _check_samples(samples, night.folder)]
        checks += _check_events(samples, night)
    for check in checks:
        print(f"{'ok    ' if check.passed else 'FAILED'} {check.finding}")
    sys.exit(not all(check.passed for check in checks))


if __name__ == "__main__":
    main()
