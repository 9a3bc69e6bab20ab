"""How soon `run` listens and `--help` answers, beside importing what no detector can do without."""

import compileall
import statistics
import subprocess
import sys
import time

import zmq

import rtspindle
from tools.benchmarks import rig
from tools.benchmarks.common import RTSPINDLE, Bench, Figure

_PEER = "import numpy, numba, pylsl"


def _seconds_to_finish(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def _seconds_to_listen(bench: Bench) -> float:
    """Until the first heartbeat reaches a subscriber: the engine is loaded, and `run` seeks its stream."""
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.reconnect_ivl = 2
        subscriber.subscribe("rtspindle/heartbeat")
        began = time.perf_counter()
        with rig.running(bench.scratch, "not started yet") as run:
            subscriber.connect(run.address)
            while not subscriber.poll(1000):
                run.check_alive()
            return time.perf_counter() - began


def start_up(bench: Bench) -> list[Figure]:
    compileall.compile_dir(rtspindle.__path__[0], quiet=2)  # as pip has done for the peer
    _seconds_to_listen(bench)
    rounds = [
        (
            _seconds_to_finish([sys.executable, "-c", _PEER]),
            _seconds_to_listen(bench),
            _seconds_to_finish([*RTSPINDLE, "--help"]),
        )
        for _ in range(1 if bench.quick else 11)
    ]
    peer_s, listen_s, help_s = (statistics.median(column) for column in zip(*rounds, strict=True))
    return [
        Figure(
            "Warm start until listening",
            listen_s,
            peer_s,
            "s",
            _PEER,
            "within 2 times",
            listen_s <= 2 * peer_s,
        ),
        Figure("--help", help_s, peer_s, "s", _PEER, "under half", help_s < peer_s / 2),
    ]


ROWS = {"start": start_up}
