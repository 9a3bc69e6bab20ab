"""A real `rtspindle stimulate`, the devices that it drives, and a detector that says what a test wants."""

import contextlib
import functools
import json
import os
import re
import select
import shutil
import struct
import subprocess
import threading
import time

import pytest
from pylsl import local_clock

from rtspindle import events
from rtspindle.events import Event
from tests.support.cli import COMMAND
from tests.support.wire import ScriptedDetector
from tools.virtual_devices import BOX_PROGRAMS, SINK_PROGRAMS, NullSink, SimulatedBox, build_box, wait_for

# Wide enough for a loaded machine. Tests of a limit set their own.
PATIENT = {"audio_buffer_ms": 100, "max_late_ms": 2000, "min_interval_s": 0.25, "boot_s": 0}


def _need(programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def need_sink():
    _need(SINK_PROGRAMS)


def null_sink():
    need_sink()
    return NullSink()


_build_once = functools.cache(build_box)


def box_command(tmp_path_factory):
    _need(BOX_PROGRAMS)
    return _build_once(tmp_path_factory.getbasetemp() / "firmware")


def simulated_box(tmp_path_factory):
    return SimulatedBox(box_command(tmp_path_factory), tmp_path_factory.mktemp("port") / "box")


def write_config(folder, **tables):
    """`sound` is [protocol.sound]."""
    lines = []
    for name, table in tables.items():
        lines.append("[protocol.sound]" if name == "sound" else f"[{name}]")
        lines += [f"{key} = {json.dumps(value, default=str)}" for key, value in table.items()]
    path = folder / "night.toml"
    path.write_text("\n".join(lines) + "\n")
    return path


class OneBytePort:
    """A serial port whose far end notes each byte with its time."""

    def __enter__(self):
        tty = pytest.importorskip("tty", reason="this system has no pseudo-terminals")
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        self.name, self.received, self._open = os.ttyname(self._near), [], True
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()
        return self

    def _listen(self):
        while self._open:
            if select.select([self._far], [], [], 0.05)[0]:
                self._hear(os.read(self._far, 64))

    def _hear(self, data):
        self.received += [(byte, time.monotonic()) for byte in data]

    @property
    def codes(self):
        return [byte for byte, _ in self.received if byte]

    def __exit__(self, *_):
        self.unplug()

    def unplug(self):
        if self._open:
            self._open = False
            self._thread.join()
            os.close(self._far)
            os.close(self._near)


class CedrusPort(OneBytePort):
    """Answers as the XID protocol has it. `lines` holds each state of its output, with the time."""

    def __init__(self, *, protocol=b"0", product=b"4", generation=b"2", wired=0xFF):
        self.protocol, self.wired, self.lines, self.pulse_ms, self.is_hung = protocol, wired, [], 0, False
        self._facts, self._pending = {b"_d2": product, b"_d4": generation}, b""

    def _hear(self, data):
        self._pending += data
        while command := re.match(rb"_..|c1.|mh..|mp....", self._pending, re.DOTALL):
            self._pending = self._pending[command.end() :]
            if not self.is_hung:
                os.write(self._far, self._answer(command[0]) or b"")

    def _answer(self, command):
        if command == b"_c1":
            return b"_xid" + self.protocol
        if command.startswith(b"c1"):
            self.protocol = command[2:]
        elif self.protocol != b"0":
            pass
        elif command.startswith(b"mp"):
            (self.pulse_ms,) = struct.unpack("<I", command[2:])
        elif command.startswith(b"mh"):
            self.lines.append((struct.unpack("<H", command[2:])[0] & self.wired, time.monotonic()))
        elif command == b"_mh":
            return b"_mh" + struct.pack("<H", self.lines[-1][0])
        return self._facts.get(command)


class CommandingDetector(ScriptedDetector):
    def __init__(self, mqtt=None):
        super().__init__({"blinded": False}, mqtt=mqtt)
        self._trial = 0

    def wait_until_ready(self, ready=True):
        self.health = {}
        wait_for(lambda: self.health.get("ready") is ready, f"the stimulator to say ready={ready}")

    def command(self, kind=events.STIMULUS, **fields):
        self._trial += 1
        details = {"index": 0, "level_scale": "full_scale"} | fields.pop("details", {})
        usual = {"trial": self._trial, "sound": "pink_noise", "level_db": -30.0, "code": 1}
        return Event(kind, float(self._trial), details=details, **(usual | fields))

    def timed(self, lead_s, kind=events.STIMULUS, *, now=None, **fields):
        """Sends a trial that is due `lead_s` from now. Returns its number, and that instant."""
        due_at = (now or local_clock()) + lead_s
        command = self.command(kind, details={"due_at": due_at}, **fields)
        command.due_s = command.time + lead_s
        self.publish(command)
        return command.trial, due_at

    def report_of(self, trial):
        return wait_for(lambda: [each for each in self.reports if each.trial == trial], "a report")[0]

    def report_on(self, action):
        before = len(self.reports)
        action()
        return wait_for(lambda: self.reports[before:], "a report")[0]

    def ask(self, kind=events.STIMULUS, rest_s=0.0, **fields):
        time.sleep(rest_s)
        return self.report_on(lambda: self.publish(self.command(kind, **fields)))


@contextlib.contextmanager
def stimulator(config, address, *options, env=None):
    """Yields the process. Its `output` is there once it has ended."""
    command = [*COMMAND, "stimulate", "--config", config, "--connect", address, *options]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    env = env or os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": "disabled:"}  # or it would keep this machine awake
    process = subprocess.Popen(command, env=env, text=True, **pipes)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.output = process.communicate(timeout=30)[0]
        finally:
            process.kill()
        print(process.output)
    assert "Traceback" not in process.output
