"""Takes docs/images/monitor.png and report.png, both from simulated sleep: python -m tools.screenshot"""

import io
import re
import subprocess
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from edfio import Edf, EdfSignal
from PIL import Image

from rtspindle.sources.simulator import simulate
from tools.benchmarks import rig
from tools.benchmarks.common import RTSPINDLE
from tools.browser import chromium

if TYPE_CHECKING:
    from playwright.sync_api import Page

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_WIDTH, _HEIGHT = 1200, 800  # the same for both, which stand side by side
_LEAST_WATCH_S, _MOST_WATCH_S = 150, 400
_NIGHT_S, _RATE_HZ = 3600, 200
_TRIALS = "() => ['stimuli', 'shams'].map((id) => Number(document.getElementById(id).textContent))"


def _save(page: "Page", name: str) -> None:
    image = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        _IMAGES / name, optimize=True
    )
    print(f"Wrote {_IMAGES / name}")


def _monitor(page: "Page", scratch: Path) -> None:
    command = [*RTSPINDLE, "demo", "--seconds", _MOST_WATCH_S + 60, "--out", scratch / "session"]
    with rig.started(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as demo:
        page.goto(next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line))))
        page.wait_for_timeout(1000 * _LEAST_WATCH_S)
        for _ in range(_LEAST_WATCH_S, _MOST_WATCH_S, 25):  # until both kinds of trial are on the trace
            before = page.evaluate(_TRIALS)
            page.wait_for_timeout(25_000)
            if all(now > then for now, then in zip(page.evaluate(_TRIALS), before, strict=True)):
                break
        _save(page, "monitor.png")


def _report(page: "Page", scratch: Path) -> None:
    samples_uv, night = simulate(_NIGHT_S, _RATE_HZ, stage="N3").samples_uv[:, 0], scratch / "simulated.edf"
    Edf([EdfSignal(samples_uv, _RATE_HZ, label="Cz", physical_dimension="uV")]).write(night)
    command = [*RTSPINDLE, "replay", night, "--config", "slow-wave-sham", "--out", scratch / "replay"]
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    page.goto((scratch / "replay" / "report.html").as_uri())
    page.add_style_tag(content="#glance { display: none }")  # to bring the histograms into view
    _save(page, "report.png")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        for take in (_report, _monitor):
            take(browser.new_page(viewport={"width": _WIDTH, "height": _HEIGHT}), Path(scratch))


if __name__ == "__main__":
    main()
