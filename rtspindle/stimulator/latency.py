"""`latency`: the delay of a lab's whole loop, timed on the amplifier's own samples.

A sample stands in for a detection. When it reaches us we send a command along the real path, and count
the samples until the sound or the pulse shows on a spare input. That compares no clocks.
The amplifier's own delay is then how much later its timestamps date the sound than the stimulator does.
"""

import contextlib
import math
import random
import time
import uuid
from collections.abc import Callable, Mapping

import msgspec
import numpy as np
from pylsl import local_clock

from rtspindle import events
from rtspindle.config import Settings
from rtspindle.config.input import InputSettings
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.links.publisher import Publisher
from rtspindle.process.children import Child
from rtspindle.sources.lsl.converter import stream_montage
from rtspindle.sources.lsl.inlet import Inlet
from rtspindle.sources.lsl.sample_clock import SampleClock
from rtspindle.sources.lsl.search import Search, choose_stream
from rtspindle.sources.lsl.streams import Stream, use_lab_lsl_config
from rtspindle.sources.montage import Montage
from rtspindle.stimulator.loopback import BASELINE_S, WINDOW_S, Trial, arrival_s, summary
from rtspindle.stimulator.sounds import PROBE
from rtspindle.text import printable

Say = Callable[[str], None]

_STREAM_WAIT_S = 15.0
_STIMULATOR_WAIT_S = 60.0
_SILENCE_S = 5.0
_GIVE_UP_AFTER = 3
_ALL_LINES = 255
_NO_SAMPLES = "The amplifier sends no samples. Start its stream, and measure again."


def measure_latency(
    settings: Settings,
    config: str | None,
    channels: Mapping[str, str],
    trials: int,
    level_dbfs: float,
    say: Say,
) -> None:
    """`channels` names the spare input for "sound", "pulse" or both."""
    say("Nobody may be connected to the amplifier or wear the earphones during this test.")
    stream = _find_stream(settings.input.stream)
    output = msgspec.structs.replace(settings.output, markers=False)
    with contextlib.ExitStack() as stack:
        stack.callback(stream.inlet.close_stream)
        publisher = stack.enter_context(Publisher(output, f"latency-{uuid.uuid4().hex[:12]}"))
        loop = _Loop(stream, settings.input, channels, publisher)
        child = None
        if settings.stimulator.names_device:
            arguments = ["stimulate", "--connect", publisher.address, "--config", str(config)]
            child = stack.enter_context(Child("Stimulator", arguments, say))
        else:
            say("The settings name no device. Waiting for `rtspindle stimulate` to connect.")
        loop.wait_for_stimulator(child)
        say(f'Timing {trials} trials on "{printable(stream.name)}" at {stream.rate_hz:g} Hz.')
        done = loop.run(trials, level_dbfs)
    for line in summary(done, channels, loop.stimulator_setting("pulse_delay_ms")):
        say(line)


def _find_stream(wanted: str | None) -> Stream:
    use_lab_lsl_config()
    search = Search(lambda visible: choose_stream(visible, wanted))
    deadline = time.perf_counter() + _STREAM_WAIT_S
    try:
        while (stream := search.result()) is None:
            if time.perf_counter() > deadline:
                raise InputError(
                    "The amplifier's stream was not found. `rtspindle streams` lists what there is."
                )
            time.sleep(0.05)
    finally:
        search.cancel()
    return stream


def _montage(stream: Stream, path: str, name: str) -> Montage:
    try:
        return stream_montage(stream, [name])
    except InputError as error:
        raise InputError(str(error).replace("--channel", f"--{path}-channel")) from None


class _Loop:
    def __init__(
        self, stream: Stream, settings: InputSettings, channels: Mapping[str, str], publisher: Publisher
    ) -> None:
        self._stream, self._channels, self._publisher = stream, channels, publisher
        self._montages = {path: _montage(stream, path, name) for path, name in channels.items()}
        # Samples are dated as `run` dates them, or the delay that we advise would not fit.
        self._inlet, self._clock = Inlet(stream, settings), SampleClock(stream.rate_hz, settings.max_age_s)
        self._chunks: dict[str, list[np.ndarray]] = {path: [] for path in channels}
        self._first = self._count = 0
        self._heartbeat_due = -math.inf
        self._stimulator: dict = {}
        self._reports: dict[int | None, Event] = {}

    def stimulator_setting(self, key: str) -> float:
        return float(self._stimulator["setup"]["settings"][key])

    def wait_for_stimulator(self, child: Child | None) -> None:
        deadline = time.perf_counter() + _STIMULATOR_WAIT_S
        while not (self._stimulator.get("ready") and self._count):
            if (child and child.deaths) or time.perf_counter() > deadline:
                cause = printable(
                    str(self._stimulator.get("problem") or "Check it with `rtspindle stimulate`."), 200
                )
                raise InputError(f"The stimulator did not get ready. {cause}")
            self._pull()
            self._serve_stimulator()
        for path, device, key in (("sound", "audio", "audio_device"), ("pulse", "box", "serial_port")):
            if path in self._channels and not self._stimulator.get(device):
                raise InputError(f"--{path}-channel needs {key} under [stimulator].")

    def run(self, count: int, level_dbfs: float) -> list[Trial]:
        interval_s = self.stimulator_setting("min_interval_s")
        if count > (per_min := self.stimulator_setting("max_per_min")):
            interval_s = max(interval_s, 60 / per_min)
        rest_s = max(1.1 * interval_s - WINDOW_S, BASELINE_S)
        trials: list[Trial] = []
        for number in range(1, count + 1):
            trials.append(self._trial(number, rest_s, level_dbfs))
            if number == min(count, _GIVE_UP_AFTER):
                self._check_came_back(trials)
        return trials

    def _trial(self, number: int, rest_s: float, level_dbfs: float) -> Trial:
        rate_hz = self._stream.rate_hz
        self._first, self._chunks = self._count, {path: [] for path in self._channels}
        # A detection may fall anywhere in one of the amplifier's chunks.
        sent = round((rest_s + random.uniform(0, 0.25)) * rate_hz)
        self._pull_through(sent)
        self._publisher.publish(
            Event(
                events.STIMULUS,
                (self._first + sent) / rate_hz,
                trial=number,
                sound=PROBE,
                level_db=level_dbfs,
                code=_ALL_LINES if "pulse" in self._channels else 0,
                details={"level_scale": "full_scale"},
            )
        )
        self._pull_through(sent + round(WINDOW_S * rate_hz))
        self._serve_stimulator()
        found = {
            path: arrival_s(np.concatenate(chunks), sent, rate_hz) for path, chunks in self._chunks.items()
        }
        report = self._reports.get(number)
        dropped = report is not None and report.kind == events.DROPPED
        arrivals_s = {path: s for path, s in found.items() if s is not None and not dropped}
        return Trial(arrivals_s, self._clock.taken_at((self._first + sent) / rate_hz), report)

    def _check_came_back(self, trials: list[Trial]) -> None:
        reasons = [trial.report.reason for trial in trials if trial.report and trial.report.reason]
        if len(reasons) == len(trials):
            remedy = "Lower --level-dbfs." if "level_ceiling" in reasons else "See docs/stimulator.md."
            raise InputError(f"The stimulator dropped the trials: {printable(reasons[-1])}. {remedy}")
        for path, name in self._channels.items():
            if not any(path in trial.arrivals_s for trial in trials):
                louder = ", or raise --level-dbfs" if path == "sound" else ""
                raise InputError(
                    f'No {path} stood out on "{printable(name)}" within {WINDOW_S:g} s. '
                    f"Check the cable and the channel{louder}."
                )

    def _pull_through(self, index: int) -> None:
        while self._count <= self._first + index:
            self._serve_stimulator()
            self._pull()

    def _pull(self) -> None:
        inlet = self._inlet
        inlet.update_offset(local_clock())
        for chunk in inlet.pull(0.05):
            if chunk.gap_s:
                self._clock.skip()
            if not chunk.lost:
                first_s = self._count / self._stream.rate_hz
                self._clock.add(first_s, chunk.timestamps, inlet.offset_s, chunk.received_at)
            self._count += len(chunk.samples)
            for path, montage in self._montages.items():
                values, kept = montage.apply(chunk.samples[:, montage.inputs])[:, 0], self._chunks[path]
                kept.append(np.full(len(values), kept[-1][-1]) if chunk.lost and kept else values)
        if inlet.lost or local_clock() - inlet.heard_at > _SILENCE_S:
            raise InputError(_NO_SAMPLES)

    def _serve_stimulator(self) -> None:
        if (now := time.perf_counter()) >= self._heartbeat_due:
            self._heartbeat_due = now + 1
            self._publisher.heartbeat(self._count / self._stream.rate_hz, None, {"sound": PROBE})
        for message in self._publisher.poll():
            if isinstance(message, Event) and message.kind == events.HEARTBEAT:
                self._stimulator = message.details or {}
            elif isinstance(message, Event):
                self._reports.setdefault(message.trial, message)
