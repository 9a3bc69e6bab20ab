"""Measure the figures in docs/analysis.md: python -m tools.compare_papers [ROW...]"""

import argparse
import tempfile
from pathlib import Path

from tools.benchmarks.common import add_data_option
from tools.papers import many_channels, single_channel
from tools.papers.common import Folders

ROWS = {
    "features": single_channel.features,
    "ttv": single_channel.ttv,
    "tf-peaks": single_channel.tf_peaks,
    "detectors": single_channel.detectors,
    "topography": many_channels.topography,
    "null": many_channels.null,
    "speed": single_channel.speed,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument("--out", type=Path, help="a new folder for every table and figure")
    add_data_option(parser)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.rows or ROWS:
            print(f"\n== {name} ==", flush=True)
            ROWS[name](Folders(arguments.data, Path(scratch), arguments.out))


if __name__ == "__main__":
    main()
