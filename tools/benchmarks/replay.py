"""Replay of 80 h beside 8 h, as the real command, for EDF and BDF."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from rtspindle.errors import InputError
from tools.benchmarks.common import RTSPINDLE, Bench, Figure

_RATE_HZ = 256
_TIMES = 10
_HEADER_BYTES = 512
_RECORD_COUNT = slice(236, 244)
# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - began, peak / 1e6)
"""


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def _write(path: Path, samples_uv: np.ndarray) -> Path:
    signal = samples_uv.astype(float)
    if path.suffix == ".bdf":
        edfio.Bdf([edfio.BdfSignal(signal, _RATE_HZ, label="C3", physical_dimension="uV")]).write(path)
    else:
        edfio.Edf([edfio.EdfSignal(signal, _RATE_HZ, label="C3", physical_dimension="uV")]).write(path)
    return path


def _repeat(night: Path, path: Path) -> Path:
    content = night.read_bytes()
    header = bytearray(content[:_HEADER_BYTES])
    header[_RECORD_COUNT] = b"%-8d" % (int(header[_RECORD_COUNT]) * _TIMES)
    with path.open("wb") as file:
        file.writelines([header, *[content[_HEADER_BYTES:]] * _TIMES])
    return path


def _replay(path: Path, *options: str) -> Cost:
    out = path.with_name(f"{path.name}-{len(options)}")
    command = [sys.executable, "-c", _MEASURE, *RTSPINDLE, "replay", str(path), "--out", str(out), *options]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"The replay of {path.name} failed:\n{result.stderr}")
    return Cost(*map(float, result.stdout.split()))


def _compare(title: str, long: Cost, short: Cost, hours: float) -> list[Figure]:
    title, peer = f"{hours * _TIMES:g} h {title}", f"{hours:g} h"
    in_time = long.seconds <= 11 * short.seconds
    in_memory = long.peak_mb <= 1.2 * short.peak_mb and long.peak_mb < 400
    return [
        Figure(f"{title}: time", long.seconds, short.seconds, "s", peer, "within 11 times", in_time),
        Figure(
            f"{title}: peak memory",
            long.peak_mb,
            short.peak_mb,
            "MB",
            peer,
            "within 1.2 times, and under 400 MB",
            in_memory,
        ),
    ]


def long_replay(bench: Bench) -> list[Figure]:
    if sys.platform == "win32":
        raise InputError("Peak memory is measured on Linux and macOS only.")
    hours = 0.5 if bench.quick else 8
    samples = bench.eeg(hours * 3600, _RATE_HZ)[:, 0]
    _replay(_write(bench.scratch / "warm-up.edf", samples[: 600 * _RATE_HZ]))
    figures = []
    for kind, options in (("edf", ["--no-report"]), ("bdf", ["--no-report"]), ("edf", [])):
        short = _write(bench.scratch / f"short.{kind}", samples)
        long = _repeat(short, bench.scratch / f"long.{kind}")
        title = f"{kind.upper()}, {'no' if options else 'with'} report"
        figures += _compare(title, _replay(long, *options), _replay(short, *options), hours)
    return figures


ROWS = {"replay": long_replay}
