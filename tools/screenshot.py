"""Takes docs/images/monitor.png from the demo: python -m tools.screenshot"""

import re
import subprocess
import tempfile
from pathlib import Path

from tools.benchmarks import rig
from tools.benchmarks.common import RTSPINDLE
from tools.browser import chromium

_IMAGE = Path(__file__).parents[1] / "docs" / "images" / "monitor.png"
_WATCH_S = 232  # the last 30 s then hold stimuli, a sham and a warning


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        command = [*RTSPINDLE, "demo", "--seconds", _WATCH_S + 60, "--out", Path(scratch, "session")]
        with rig.started(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as demo:
            address = next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line)))
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(address)
            page.wait_for_timeout(1000 * _WATCH_S)
            page.screenshot(path=_IMAGE)
    print(f"Wrote {_IMAGE}")


if __name__ == "__main__":
    main()
