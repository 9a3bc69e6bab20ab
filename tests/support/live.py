"""A real `run` process with a plain ZMQ subscriber, and amplifiers that misbehave on request."""

import csv
import json
import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager

import numpy as np
import pylsl
import zmq

from rtspindle.sources.simulator import simulate
from tests.support.cli import COMMAND, STOPPABLE, ask_to_stop, free_port

RATE = 250.0
MAX_AGE_S = 0.5
PRE_ROLL_S = 20.0
# About one target a second, whatever the model makes of the signal, so that a short test meets many.
BUSY_PROTOCOL = f"""
[input]
max_age_s = {MAX_AGE_S}
[protocol]
target = "random"
random_per_min = 60
min_interval_s = 0.5
max_per_min = 240
require_nrem = false
arousal_pause_s = 0
"""


def unique_name():
    return f"test-{uuid.uuid4().hex[:12]}"


def wait_until(condition, what="", timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Timed out: {what() if callable(what) else what}"
        time.sleep(0.01)
    return result


def outlet(name, labels=("Cz",), rate=RATE, *, unit="microvolts", form="float32", kind="EEG", source_id=None):
    info = pylsl.StreamInfo(name, kind, len(labels), rate, form, name if source_id is None else source_id)
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
    return pylsl.StreamOutlet(info, max_buffered=3600)


def read_table(folder):
    with (folder / "events.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


class Sender:
    """Sample n is taken at `start + n / rate`. The first `PRE_ROLL_S` are already in the past."""

    def __init__(self, name, labels=("Cz",), rate=RATE, *, samples=None, **options):
        self.outlet = outlet(name, labels, rate, **options)
        self.rate = rate
        self.samples = simulate(600, rate, len(labels)).samples_uv if samples is None else samples
        self.sent = 0
        self.start = None
        self.stamp = lambda taken: taken

    def begin(self):
        assert self.outlet.wait_for_consumers(120)
        self.start = pylsl.local_clock() - PRE_ROLL_S

    def push_due(self, size=5):
        while self.start + (self.sent + size) / self.rate <= pylsl.local_clock():
            self.push(size)

    def push(self, size):
        taken = self.start + np.arange(self.sent, self.sent + size) / self.rate
        self.outlet.push_chunk(self.samples[self.sent : self.sent + size], list(self.stamp(taken)))
        self.sent += size

    def stream_until(self, condition, what="", size=5):
        return wait_until(lambda: self.push_due(size) or condition(), what)

    def stream_for(self, seconds, size=5):
        end = self.time_s + seconds
        self.stream_until(lambda: self.time_s >= end, size=size)

    @property
    def time_s(self):
        return self.sent / self.rate


@contextmanager
def amplifier_process(name, source_id, rate, labels):
    """An amplifier's program, which is killed outright on leaving. Only its Cz carries EEG."""
    command = [sys.executable, "-m", "tests.support.live", name, source_id, str(rate), *labels]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=__file__.rsplit("tests", 1)[0]) as process:
        try:
            yield process
        finally:
            process.kill()


class Run:
    def __init__(self, tmp_path, *arguments, config=None, **options):
        self.folder, self.port = tmp_path / "session", free_port()
        self.messages = []
        self._log = tmp_path / f"run-{self.port}.log"
        self._closing = threading.Event()
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()
        if config is not None:
            (tmp_path / "config.toml").write_text(config, encoding="utf-8")
            arguments += ("--config", tmp_path / "config.toml")
        arguments += ("--out", self.folder, "--zmq", self.address, "--no-report")
        with self._log.open("wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | STOPPABLE | options
            self.process = subprocess.Popen([*COMMAND, "run", *map(str, arguments)], **streams)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        self._closing.set()
        self._listener.join()
        print(self.output)
        assert "Traceback" not in self.output

    @property
    def address(self):
        return f"tcp://127.0.0.1:{self.port}"

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def seen(self, kind, after_s=-1.0, **fields):
        return [
            message
            for message in self.messages[:]
            if message["kind"] == kind and message["time"] > after_s and fields.items() <= message.items()
        ]

    def wait_for(self, kind, after_s=-1.0, **fields):
        def arrived():
            assert self.process.poll() in (None, 0), self.output
            return self.seen(kind, after_s, **fields)

        return wait_until(arrived, f"{kind} {fields}")[0]

    @property
    def health(self):
        return self.seen("heartbeat")[-1]["details"]

    def stop(self, how=signal.SIGINT):
        ask_to_stop(self.process, how)
        self.finish()

    def finish(self):
        assert self.process.wait(120) == 0, self.output
        self.wait_for("session", state="end")

    def _listen(self):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.reconnect_ivl = 10
            socket.subscribe(b"rtspindle/")
            socket.connect(self.address)
            while not self._closing.is_set():
                if socket.poll(50):
                    topic, payload = socket.recv_multipart()
                    self.messages.append(json.loads(payload) | {"topic": topic.decode()})


def _be_an_amplifier(name, source_id, rate, *labels):
    samples = simulate(300, float(rate)).samples_uv * [label == "Cz" for label in labels]
    sender = Sender(name, labels, float(rate), samples=samples, source_id=source_id)
    sender.begin()
    sender.stream_for(240)


if __name__ == "__main__":
    _be_an_amplifier(*sys.argv[1:])
