"""Runs rtspindle on a Windows Python, under Wine. Linux only.

    python -m tools.windows                   a night in a Windows console, and then the tests
    python -m tools.windows night
    python -m tools.windows short             of that night, only `run`, to Ctrl-C and its report
    python -m tools.windows tests [PYTEST_ARGUMENTS]

It needs wine, wine64 and micromamba, and what the tests of sound and of the trigger box need.
"""

import argparse
import os
import pty
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.benchmarks.rig import keep_lsl_on_loopback
from tools.virtual_devices import NullSink, SimulatedBox, build_box
from tools.windows.night import Night
from tools.windows.wine import ROOT, Wine


def go_through_a_night(wine: Wine, *, is_short: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with SimulatedBox(build_box(folder / "firmware"), folder / "box") as box, NullSink() as sink:
            night = Night(wine, folder, box, sink)
            for step in [night.run] if is_short else night.steps:
                began = time.monotonic()
                step()
                print(f"{step.__name__:<16}passed in {time.monotonic() - began:.0f} s", flush=True)


def run_tests(wine: Wine, arguments: list[str]) -> int:
    """Into a pipe, as Python under Wine refuses a file."""
    command = [
        *wine.python,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "-p",
        "tools.windows.plugin",
        *arguments,
    ]
    keyboard, terminal = pty.openpty()
    with subprocess.Popen(
        command, cwd=ROOT, env=wine.env, stdin=terminal, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        assert process.stdout is not None
        while data := os.read(process.stdout.fileno(), 4096):
            sys.stdout.buffer.write(data)
            sys.stdout.flush()
    os.close(keyboard)
    os.close(terminal)
    return process.returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=("night", "short", "tests"))
    parser.add_argument("--keep-in", type=Path, default=ROOT / "build" / "windows", help="about 2.5 GB")
    options, for_pytest = parser.parse_known_args()
    keep_lsl_on_loopback()
    wine = Wine(options.keep_in)
    with_tests = options.part in (None, "tests")
    wine.set_up(for_tests=with_tests)
    with wine.serving():
        if options.part != "tests":
            go_through_a_night(wine, is_short=options.part == "short")
        if with_tests:
            sys.exit(run_tests(wine, for_pytest))


if __name__ == "__main__":
    main()
