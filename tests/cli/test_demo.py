import contextlib
import os
import re
import socket
import sys
from pathlib import Path

from rtspindle.live.demo import PRE_ROLL_S
from tests.support.cli import rtspindle
from tests.support.live import read_table


def test_the_demo_needs_nothing_not_even_its_usual_port(tmp_path):
    # liblsl would log its start-up if it obeyed this file, and not the demo's own configuration.
    loopback = Path(os.environ["LSLAPICFG"]).read_text()
    (tmp_path / "lsl.cfg").write_text(loopback.replace("level = -2", "level = 0"))
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # taken already, which serves as well
            stack.enter_context(socket.create_server(("127.0.0.1", 5556)))
        seconds = 30 if sys.platform == "win32" else 5  # under Wine, the monitor takes long to start
        result = rtspindle(
            "demo", "--seconds", seconds, cwd=tmp_path, env=os.environ | {"LSLAPICFG": "lsl.cfg"}
        )

    assert (result.returncode, result.stderr) == (0, "")
    assert re.search(r"Publishing on tcp://127.0.0.1:(?!5556\b)", result.stdout)
    assert "Monitor: http://127.0.0.1:" in result.stdout
    assert "Spindle on Cz" in result.stdout
    assert re.search(r"(?is)session is saved.*simulat.*F1", result.stdout)
    (folder,) = (tmp_path / "sessions").iterdir()
    rows = read_table(folder)
    assert [row for row in rows if row["trial_type"] == "spindle_onset" and float(row["onset"]) > PRE_ROLL_S]
    assert not [row for row in rows if row["trial_type"] == "gap"]
    # The sleep gate is open from the start, so only a slow machine can hold the first trial back.
    decisions = [row for row in rows if row["trial_type"] in ("stimulus", "sham", "withheld")]
    reasons = {row["reason"] for row in decisions if float(row["onset"]) > PRE_ROLL_S}
    assert reasons and reasons <= {"n/a", "late"}
    assert (folder / "report.html").exists()
