"""Measure speed and memory, each row beside its peer in the same run: python -m tools.benchmark [ROW...]

It needs the `bench` extra, and an otherwise idle machine. The exit status is 1 where a target is missed.
"""

import argparse
import math
import os
import platform
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import psutil

from rtspindle.errors import InputError
from tools.benchmarks import capacity, engine, latency, replay, rig, startup
from tools.benchmarks.common import Bench, Figure, add_data_option

ROWS: dict[str, Callable[[Bench], list[Figure]]] = {
    name: row for module in (engine, latency, capacity, replay, startup) for name, row in module.ROWS.items()
}


def _number(value: float, unit: str) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 1000 else f"{value:.3g} {unit}".strip()


def _line(row: str, figure: Figure) -> str:
    compared = figure.peer > 0
    cells = (
        row,
        figure.measure,
        _number(figure.ours, figure.unit),
        f"{_number(figure.peer, figure.unit)} ({figure.peer_name})" if compared else "",
        f"{figure.ours / figure.peer:.3g}" if compared else "",
        figure.target,
        "" if figure.met is None else "met" if figure.met else "MISSED",
    )
    return f"| {' | '.join(cells)} |"


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}; {psutil.cpu_percent(1):.0f}% busy before the start"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; all by default")
    add_data_option(parser)
    parser.add_argument("--quick", action="store_true", help="only show that the rows work")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]}; choose from {', '.join(ROWS)}")
    rig.keep_lsl_on_loopback()
    print(f"{_machine()}\n\n| Row | Measure | Ours | Beside | Ratio | Target | |\n{'|---' * 7}|", flush=True)
    failed = False
    for row in options.rows or ROWS:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                figures = ROWS[row](Bench(options.data, Path(scratch), options.quick))
            except InputError as error:
                print(f"| {row} | {error} | | | | | NOT RUN |", flush=True)
                failed = True
                continue
        for figure in figures:
            print(_line(row, figure._replace(met=None) if options.quick else figure), flush=True)
            failed |= not (options.quick or figure.met is None or figure.met)
    sys.exit(failed)


if __name__ == "__main__":
    main()
