"""The package as a user gets it: outside the checkout, perhaps read-only, and later upgraded."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pylsl
import pytest

from tests.support.cli import rtspindle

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


def environment_without_liblsl(folder):
    """The installed pylsl as its wheel is on a Raspberry Pi: with no library in it."""
    libraries = shutil.ignore_patterns("*.so*", "*.dll", "*.dylib")
    shutil.copytree(Path(pylsl.__file__).parent, folder / "pylsl", ignore=libraries)
    environment = {name: value for name, value in os.environ.items() if name != "PYLSL_LIB"}
    return environment | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}


def test_without_liblsl_live_commands_give_the_remedy_and_the_others_work(tmp_path):
    options = {"env": environment_without_liblsl(tmp_path), "cwd": tmp_path}
    night = ROOT / "tests" / "released" / "0.1.0" / "nights" / "simulated.edf"
    for command in (["demo"], ["run"], ["streams"], ["play", night], ["latency", "--sound-channel", "A"]):
        result = rtspindle(*command, **options)
        assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1), command
        assert "Live streams need the library liblsl" in result.stderr and "install" in result.stderr
    assert not (tmp_path / "sessions").exists()

    examined = rtspindle("doctor", **options)
    assert examined.returncode == 1
    assert re.search(r"FAIL +liblsl +-> Live streams need", examined.stdout)
    assert re.search(r"ok +Detector", examined.stdout)

    assert rtspindle("replay", night, "--no-report", **options).returncode == 0
    others = "rtspindle.stimulator.service, rtspindle.monitor.server, rtspindle.session.export, rtspindle.api"
    python("-c", f"import {others}; import rtspindle.cli as c; c._build_app([])", **options["env"])

    (tmp_path / "foreign.so").write_bytes(b"for another processor")
    foreign = rtspindle("streams", env=os.environ | {"PYLSL_LIB": str(tmp_path / "foreign.so")})
    assert "is here but cannot be loaded" in foreign.stderr


# The real liblsl, less the one function that it gained in 1.17.7. It tells which config it has read.
OLDER_LIBLSL = """
import sys, pylsl
class Older:
    def __getattr__(self, name):
        if name == "lsl_set_config_content":
            raise AttributeError(name)
        return getattr(pylsl.lib.lib, name)
pylsl.util.lib = Older()
from rtspindle.sources.lsl import streams
getattr(streams, sys.argv[1])()
print(pylsl.StreamOutlet(pylsl.StreamInfo("probe", source_id="probe")).get_info().session_id())
"""


@pytest.mark.parametrize(
    ("call", "session"), [("keep_lsl_on_this_machine", "default"), ("use_lab_lsl_config", "the-lab")]
)
def test_the_demo_overrides_the_labs_config_on_conda_forges_liblsl_too(tmp_path, call, session):
    lab = tmp_path / "lab.cfg"
    lab.write_text(Path(os.environ["LSLAPICFG"]).read_text().replace("[lab]", "[lab]\nSessionID = the-lab"))
    assert python("-c", OLDER_LIBLSL, call, site=ROOT, LSLAPICFG=str(lab)).split() == [session]


def test_no_module_needs_what_windows_lacks_in_order_to_load():
    posix = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
    for path in [*ROOT.glob("rtspindle/**/*.py"), *ROOT.glob("tests/**/*.py")]:
        for node in ast.parse(path.read_bytes()).body:
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            assert not posix & set(names), path
