"""Stores what a release writes and what it offers, for tests/test_released.py to hold later ones to.

Run it at the release's commit, on Linux, with LSLAPICFG naming tests/lsl_loopback.cfg:

    python -m tools.freeze_release tests/released/0.1.0
"""

import contextlib
import inspect
import json
import os
import pty
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import edfio

from rtspindle.config.loading import shipped_configs
from rtspindle.sources.simulator import simulate
from rtspindle.stimulator.levels import Measurement, add_measurement
from tools.interface import describe_interface

_COMMAND = [sys.executable, "-P", "-m", "rtspindle"]
_SECONDS, _RATE_HZ = 200, 100
_PROTOCOL = """
[input]
max_age_s = 5
[output]
zmq = "tcp://127.0.0.1:0"
[protocol]
nrem_s = 5
min_interval_s = 2.5
sham_fraction = 0.5
seed = 7
"""
# The box's limit is below the protocol's, so that the session has dropped trials beside delivered ones.
_BOX = '[stimulator]\nserial_port = "COM3"\nbox = "one-byte"\nmin_interval_s = 1.5\n'


def _rtspindle(*arguments: object) -> None:
    subprocess.run([*_COMMAND, *map(str, arguments)], check=True)


@contextlib.contextmanager
def _running(*arguments: object) -> Iterator[None]:
    with subprocess.Popen([*_COMMAND, *map(str, arguments)], stdin=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def _record(name: str, *options: object, killed: bool = False) -> None:
    run = ("run", "--stream", "amplifier", "--no-report", "--out", name, *options)
    with _running("play", "nights/simulated.edf", "--name", "amplifier", "--speed", 8, "--wait"):
        if not killed:
            _rtspindle(*run)
            return
        table = Path(name, "events.tsv")
        with _running(*run):
            while not (table.exists() and table.read_text().count("\tstimulus\t") >= 3):
                time.sleep(0.1)


def _write_everything() -> None:
    samples_uv, spindles = simulate(_SECONDS, _RATE_HZ, seed=12)
    Path("nights").mkdir()
    signal = edfio.EdfSignal(samples_uv[:, 0], _RATE_HZ, label="Cz", physical_dimension="uV")
    edfio.Edf([signal]).write("nights/simulated.edf")
    rows = "".join(f"{start:.2f},{end - start:.2f}\n" for start, end in spindles)
    Path("nights/simulated_spindles.csv").write_text(f"onset,duration\n{rows}")
    _rtspindle("calibrate", "nights/simulated.edf", "--out", "profile.json")
    _rtspindle("cohort", "nights", "--config", "spindle-triggered", "--out", "cohort")
    shutil.copytree(next(iter(shipped_configs().values())).parent, "configs")
    measured = datetime(2026, 1, 1, 22, tzinfo=UTC)
    for scale, zero_dbfs in (("spl", -105.0), ("threshold", -80.0)):
        reading = Measurement(scale, zero_dbfs, "USB Audio, ALSA", "pink_noise 0.05 s", measured)  # type: ignore[arg-type]
        add_measurement(Path("levels.json"), reading)

    Path("open.toml").write_text(_PROTOCOL)
    Path("boxed.toml").write_text(_PROTOCOL + _BOX)
    Path("blinded.toml").write_text(_PROTOCOL + "blinded = true\n")
    Path("COM3").symlink_to(os.ttyname(pty.openpty()[1]))
    _record("finished", "--config", "boxed.toml", "--arm", "--seconds", 140)
    _record("blinded", "--config", "blinded.toml", "--profile", "profile.json", "--arm", "--seconds", 120)
    _record("killed", "--config", "open.toml", "--arm", killed=True)
    _record("resumed", "--config", "open.toml", "--arm", killed=True)
    _record("resumed", "--resume", "--seconds", 80)
    for leftover in (Path("COM3"), *Path().glob("*.toml")):
        leftover.unlink()


def main(out: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        _write_everything()
        for path in Path().rglob("*"):
            if path.suffix in (".json", ".tsv", ".html"):
                path.write_bytes(path.read_bytes().replace(os.fsencode(scratch), b"D:/lab"))
        Path("interface.json").write_text(json.dumps(describe_interface(), indent=1) + "\n")
        shutil.copytree(scratch, out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute()) if len(sys.argv) == 2 else sys.exit(inspect.cleandoc(__doc__))
