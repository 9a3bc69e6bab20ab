"""The package as a user gets it: outside the checkout, perhaps read-only, and later upgraded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Counts onsets with the smallest compiled entry, whose kernel lies in another file.
PROBE = """
import numpy as np
from rtspindle.detection import sweep
print(sweep.__file__, len(sweep.onset_steps(np.tile(np.r_[0.9, np.zeros(99)], 3), "network", 0.5)))
"""


def python(*arguments, site=None, cwd=None, **variables):
    environment = os.environ | variables | ({"PYTHONPATH": str(site)} if site else {})
    environment.pop("NUMBA_CACHE_DIR", None)
    result = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, env=environment, cwd=cwd
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def probe(site, **variables):
    path, count = python("-c", PROBE, site=site, cwd=site.parent, **variables).rsplit(maxsplit=1)
    assert Path(path).is_relative_to(site)
    return int(count)


@pytest.fixture
def site(tmp_path):
    site = tmp_path / "site"
    shutil.copytree(ROOT / "rtspindle", site / "rtspindle", ignore=shutil.ignore_patterns("__pycache__"))
    return site


def test_a_built_wheel_runs_the_demo_and_replays_it(tmp_path):
    site = tmp_path / "site"
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    python("-m", "pip", "install", "--no-index", "--no-deps", "--target", site, *tmp_path.glob("*.whl"))
    assert probe(site) == 3
    command = ("-m", "rtspindle")
    assert (
        "simulat"
        in python(*command, "demo", "--seconds", 3, "--out", "demo", site=site, cwd=tmp_path).lower()
    )
    python(
        *command, "replay", "demo", "--config", "spindle-triggered", "--out", "out", site=site, cwd=tmp_path
    )
    assert "spindle_onset" in (tmp_path / "out" / "events.tsv").read_text()
    assert (tmp_path / "out" / "report.html").exists()


def test_an_upgrade_never_runs_the_old_compiled_code(site):
    assert probe(site) == 3
    assert list(site.rglob("*.nbc"))
    kernel = site / "rtspindle" / "detection" / "onset.py"
    before = kernel.stat()
    kernel.write_text(kernel.read_text().replace("return STARTED", "return NOTHING + 0"))
    os.utime(kernel, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert probe(site) == 0


def test_a_damaged_cache_is_passed_over(site):
    probe(site)
    for path in site.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert probe(site) == 3


def test_it_runs_with_nowhere_to_keep_a_cache(site):
    # A file in the way stops even root, whom permissions do not.
    blocked = site / "rtspindle" / "detection" / "__pycache__"
    blocked.touch()
    assert probe(site, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == 3
