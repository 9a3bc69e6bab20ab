"""The parts of a live measurement: an amplifier, the real `run`, and subscribers in other processes."""

import contextlib
import json
import os
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil
import pylsl

from rtspindle.errors import InputError
from rtspindle.sources.lsl.streams import keep_lsl_on_this_machine
from tools.benchmarks.common import RTSPINDLE
from tools.broker import MOSQUITTO, Broker, free_port
from tools.virtual_devices import wait_for

PEERS = [sys.executable, "-m", "tools.benchmarks.peers"]
_ROOT = Path(__file__).parents[2]
_STOP_TIMEOUT_S = 120


def keep_lsl_on_loopback() -> None:
    """For this process and all that it starts. Call it before any use of LSL."""
    keep_lsl_on_this_machine()
    os.environ["LSLAPICFG"] = str(_ROOT / "tests" / "lsl_loopback.cfg")


def amplifier(rate_hz: float, channels: int, buffer_s: int = 360) -> tuple[str, pylsl.StreamOutlet]:
    name = f"bench-{uuid.uuid4().hex[:8]}"
    info = pylsl.StreamInfo(name, "EEG", channels, rate_hz, "float32", name)
    info.set_channel_labels(channel_names(channels))
    info.set_channel_units("microvolts")
    return name, pylsl.StreamOutlet(info, max_buffered=buffer_s)


def channel_names(count: int) -> list[str]:
    return ["C3", *(f"E{number}" for number in range(2, count + 1))]


def zmq_address() -> str:
    return f"tcp://127.0.0.1:{free_port()}"


def mosquitto(folder: Path) -> Broker:
    if MOSQUITTO is None:
        raise InputError("This needs mosquitto. Install it with the system's package manager.")
    return Broker(folder)


@contextlib.contextmanager
def started(command: Sequence[object], **options: Any) -> Iterator[psutil.Popen]:
    process = psutil.Popen([str(word) for word in command], cwd=_ROOT, text=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


class Run:
    """`rtspindle run`, recording into `folder`."""

    def __init__(self, process: psutil.Popen, address: str, folder: Path) -> None:
        self.process, self.address, self.folder = process, address, folder

    @property
    def output(self) -> str:
        return self.folder.with_suffix(".log").read_text(errors="replace")

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            raise RuntimeError(f"`run` has stopped:\n{self.output}")

    def wait_until_connected(self, outlet: pylsl.StreamOutlet) -> None:
        while not outlet.wait_for_consumers(0.5):
            self.check_alive()

    def stop(self) -> None:
        self.process.terminate()
        if self.process.wait(_STOP_TIMEOUT_S):
            raise RuntimeError(f"`run` did not stop cleanly:\n{self.output}")


@contextlib.contextmanager
def running(scratch: Path, stream: str, *options: object) -> Iterator[Run]:
    address, folder = zmq_address(), scratch / f"session-{uuid.uuid4().hex[:8]}"
    command = [*RTSPINDLE, "run", "--stream", stream, "--zmq", address, "--out", folder, *options]
    with (
        folder.with_suffix(".log").open("w") as log,
        started(command, stdin=subprocess.DEVNULL, stdout=log, stderr=subprocess.STDOUT) as process,
    ):
        yield Run(process, address, folder)


class Subscriber:
    def __init__(self, process: psutil.Popen) -> None:
        self.messages: list[dict[str, Any]] = []
        self._process = process

    def fetch(self) -> list[dict[str, Any]]:
        """Every message so far, each with the `time.perf_counter` at which it `arrived`."""
        print(file=self._process.stdin, flush=True)
        self.messages += json.loads(self._process.stdout.readline())
        return self.messages

    def wait_for_first(self) -> None:
        wait_for(self.fetch, "a first message")


@contextlib.contextmanager
def subscribed(address: str) -> Iterator[Subscriber]:
    with started([*PEERS, "subscribe", address], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield Subscriber(process)
