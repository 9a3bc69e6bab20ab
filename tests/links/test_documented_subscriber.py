import re
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from rtspindle import events
from rtspindle.events import Event
from rtspindle.links.curve import create_keys
from rtspindle.tables.events import HEADER
from tests.support.live import wait_until
from tests.support.wire import publisher

DOCS = Path(__file__).parents[2] / "docs"


def python_block(heading):
    page = (DOCS / "events.md").read_text(encoding="utf-8")
    return re.search(rf"# {heading}\n.*?```python\n(.*?)```", page, re.DOTALL)[1]


@pytest.mark.parametrize("with_keys", [False, True])
def test_the_ten_lines_print_a_spindle(tmp_path, with_keys):
    script = python_block("Subscribe")
    assert len(script.splitlines()) <= 10
    if with_keys:
        create_keys(tmp_path / "keys")
        script = script.replace("socket.connect(", python_block("ZMQ with keys") + "socket.connect(")
    with publisher(keys_dir=str(tmp_path / "keys") if with_keys else None) as sender:
        command = [sys.executable, "-c", script.replace("tcp://127.0.0.1:5556", sender.address)]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as subscriber:
            lines = []
            threading.Thread(target=lambda: lines.append(subscriber.stdout.readline())).start()

            def printed():
                sender.publish(Event("spindle_offset", 1.0, "C4"))
                sender.publish(Event("spindle_onset", 73.54, "C3-M2"))
                return lines

            try:
                assert wait_until(printed) == ["Spindle on C3-M2 at 73.54 s\n"]
            finally:
                subscriber.kill()


def test_the_manual_names_every_kind_and_column():
    kinds = [value for name, value in vars(events).items() if name.isupper() and value == name.lower()]
    assert len(kinds) > 10
    for page, names in (("events.md", kinds), ("sessions.md", HEADER.split())):
        text = (DOCS / page).read_text(encoding="utf-8")
        assert [name for name in names if f"`{name}`" not in text] == []
