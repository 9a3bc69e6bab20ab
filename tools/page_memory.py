"""The operator's page over a sped-up night: python -m tools.page_memory

Real EEG goes over LSL to the real `run`, with the page open in Chromium and redrawn as fast as it can
be. Its memory must stay flat, or the exit status is 1. Then a second monitor joins the finished night,
and its CPU and its page's are measured in real time. It needs the `test` extra and Chromium.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pylsl
from playwright.sync_api import Browser, Page

from rtspindle.errors import InputError
from tools.benchmarks import rig
from tools.benchmarks.common import RTSPINDLE, Bench, add_data_option
from tools.browser import chromium, processes

_RATE_HZ = 250
_READINGS = 16
_REAL_TIME_S = 60
# A leak may go by updates rather than by hours of signal, so those are sped up too.
_HURRIED = (
    "from rtspindle import cli; from rtspindle.monitor import server; server.UPDATE_EVERY_S = 0; cli.main()"
)
_COUNT_UPDATES = """
const { send } = WebSocket.prototype;
window.updates = 0;
WebSocket.prototype.send = function (text) { window.updates++; send.call(this, text); };
"""


class Memory(NamedTuple):
    script_heap_mb: float
    page_nodes: float
    renderer_mb: float
    monitor_mb: float


# The journal's 200 lines are 1,000 nodes, and the monitor keeps a few numbers for each event.
_MOST_GROWTH = Memory(script_heap_mb=0.5, page_nodes=1000, renderer_mb=20, monitor_mb=10)


class Amplifier:
    def __init__(self, samples_uv: np.ndarray) -> None:
        self.name, self.outlet = rig.amplifier(_RATE_HZ, 1, buffer_s=3600)
        self._samples_uv, self._sent, self._origin = samples_uv, 0, pylsl.local_clock()

    def play(self, seconds: float, speed: float) -> None:
        size, began = round(_RATE_HZ * speed / 50), time.perf_counter()
        for step in range(int(seconds * _RATE_HZ / size)):
            time.sleep(max(0.0, began + step / 50 - time.perf_counter()))
            chunk = self._samples_uv[self._sent : self._sent + size]
            self._sent += size
            self.outlet.push_chunk(chunk, self._origin + self._sent / _RATE_HZ)


@contextlib.contextmanager
def _watching(browser: Browser, command: Sequence[str], run: rig.Run) -> Iterator[tuple[psutil.Popen, Page]]:
    with (
        rig.started([*command, "monitor", "--connect", run.address], stdout=subprocess.PIPE) as monitor,
        contextlib.closing(browser.new_page(viewport={"width": 1366, "height": 720})) as page,
    ):
        page.add_init_script(_COUNT_UPDATES)
        page.goto(monitor.stdout.readline().strip())
        yield monitor, page


def _read_memory(browser: Browser, page: Page, monitor: psutil.Popen) -> Memory:
    tools = page.context.new_cdp_session(page)
    counts = []
    for _ in range(5):  # The page keeps making garbage, so the least count is the one of what is alive.
        tools.send("HeapProfiler.collectGarbage")
        counts.append(
            (tools.send("Runtime.getHeapUsage")["usedSize"], tools.send("Memory.getDOMCounters")["nodes"])
        )
    heap, nodes = np.min(counts, axis=0)
    tools.detach()
    renderer = max(process.memory_info().rss for process in processes(browser, "renderer"))
    return Memory(heap / 1e6, nodes, renderer / 1e6, monitor.memory_info().rss / 1e6)


def _watch_night(browser: Browser, amplifier: Amplifier, run: rig.Run, hours: float, speed: float) -> bool:
    readings = []
    with (
        _watching(browser, [sys.executable, "-c", _HURRIED], run) as (monitor, page),
        ThreadPoolExecutor() as pool,
    ):
        print("hours  updates", *Memory._fields)
        for number in range(1, _READINGS + 1):
            playing = pool.submit(amplifier.play, 3600 * hours / _READINGS, speed)
            while not playing.done():
                page.wait_for_timeout(100)
            run.check_alive()
            readings.append(_read_memory(browser, page, monitor))
            row = (f"{value:{len(name)}.2f}" for name, value in readings[-1]._asdict().items())
            print(f"{hours * number / _READINGS:5.1f} {page.evaluate('updates'):8}", *row, flush=True)
        print(f"The page says: {page.text_content('#elapsed')}; {page.text_content('#spindles')} spindles.")
        is_live = page.text_content("#spindles") not in ("–", "0") and "unknown" not in page.inner_text(
            "#title"
        )
    return _is_flat(np.array(readings)) and is_live


def _is_flat(readings: np.ndarray) -> bool:
    """The first quarter is left out: caches fill in it."""
    settled, peaks = readings[: _READINGS // 4].max(axis=0), readings[_READINGS // 4 :].max(axis=0)
    for name, before, peak, most in zip(Memory._fields, settled, peaks, _MOST_GROWTH, strict=True):
        verdict = "flat" if peak - before <= most else "GROWING"
        print(
            f"{name}: {before:.2f} in the first quarter, at most {peak:.2f} later: {verdict} (limit +{most})"
        )
    return bool(np.all(peaks - settled <= _MOST_GROWTH))


def _measure_cpu(browser: Browser, amplifier: Amplifier, run: rig.Run) -> None:
    def cpu_s(group: list[psutil.Process]) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in group)

    with _watching(browser, RTSPINDLE, run) as (monitor, _):
        amplifier.play(_REAL_TIME_S / 2, 1)  # until the 30 s of trace are full
        groups = {"monitor": [monitor], "Chromium, all its processes": processes(browser)}
        before_s = {name: cpu_s(group) for name, group in groups.items()}
        amplifier.play(_REAL_TIME_S / 2, 1)
        for name, group in groups.items():
            share = (cpu_s(group) - before_s[name]) / (_REAL_TIME_S / 2)
            print(f"CPU in real time, {name}: {share:.1%} of a core")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.page_memory", description=__doc__)
    parser.add_argument("--hours", type=float, default=8, help="of signal (8)")
    parser.add_argument("--speed", type=float, default=80, help="times real time (80)")
    add_data_option(parser)
    options = parser.parse_args()
    rig.keep_lsl_on_loopback()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.data, Path(scratch))
        amplifier = Amplifier(bench.eeg(3600 * options.hours + _REAL_TIME_S, _RATE_HZ))
        protocol = ["--config", "spindle-triggered-sham", "--arm"]
        with chromium() as browser, rig.running(bench.scratch, amplifier.name, *protocol) as run:
            run.wait_until_connected(amplifier.outlet)
            is_flat = _watch_night(browser, amplifier, run, options.hours, options.speed)
            _measure_cpu(browser, amplifier, run)
    sys.exit(0 if is_flat else 1)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"Error: {error}")
