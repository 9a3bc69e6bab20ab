"""A sound card and a trigger box that can be watched: a private PulseAudio null sink, and the firmware
under simavr. Linux only. Times are on `time.monotonic`, which there is also LSL's clock."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple, Self, TypeVar

import numpy as np

HARDWARE = Path(__file__).parents[1] / "hardware"
SINK_PROGRAMS = ("pulseaudio", "parec")
BOX_PROGRAMS = ("make", "cc", "arduino-builder", "simavr")
RATE_HZ = 44_100  # what PortAudio picks for an ALSA plug-in, so that nothing is resampled
_BETWEEN_SOUNDS_S = 0.15

T = TypeVar("T")


def wait_for(condition: Callable[[], T | None], what: str, timeout_s: float = 60.0) -> T:
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {timeout_s:g} s for {what}")
        time.sleep(0.01)
    return result


def _read_until_closed(pipe: IO[bytes]) -> bytes:
    with contextlib.suppress(ValueError, OSError):
        return pipe.read(1 << 16)
    return b""


class Sound(NamedTuple):
    starts_at: float
    samples: np.ndarray


class NullSink:
    """A process started with `env` finds a sound output called `DEVICE`, and no other server."""

    DEVICE = "bedside"

    def __enter__(self) -> Self:
        # Not under a test's own folder: a socket's path must be short.
        self._folder = Path(tempfile.mkdtemp(prefix="sink"))
        self._socket = self._folder / "socket"
        (self._folder / ".asoundrc").write_text(f"pcm.{self.DEVICE} {{ type pulse device {self.DEVICE} }}\n")
        self.env = os.environ | {
            "HOME": str(self._folder),
            "XDG_CONFIG_HOME": str(self._folder),
            "XDG_RUNTIME_DIR": str(self._folder),
            "PULSE_SERVER": f"unix:{self._socket}",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
        }
        self._chunks: list[tuple[float, np.ndarray]] = []
        self._processes: list[subprocess.Popen[bytes]] = []
        try:
            self.plug_in()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()
        shutil.rmtree(self._folder, ignore_errors=True)

    def plug_in(self) -> None:
        self._socket.unlink(missing_ok=True)
        # Without rewinds the monitor's audio is final, as a sound card's is.
        sink = f"module-null-sink sink_name={self.DEVICE} rate={RATE_HZ} format=float32le norewinds=1"
        server = f"module-native-protocol-unix socket={self._socket} auth-anonymous=1"
        options = "-n --daemonize=no --exit-idle-time=-1 --use-pid-file=no --disable-shm=yes"
        self._start("pulseaudio", *options.split(), "-L", sink, "-L", server)
        wait_for(self._socket.exists, "PulseAudio")
        options = f"-d {self.DEVICE}.monitor --raw --format=float32le --rate={RATE_HZ} --channels=2"
        recorder = self._start("parec", *options.split(), "--latency-msec=5")
        threading.Thread(target=self._record, args=(recorder,), daemon=True).start()
        self.catch_up()

    def unplug(self) -> None:
        while self._processes:
            with self._processes.pop() as process:
                process.kill()

    def _start(self, *command: str) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            command, env=self.env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0
        )
        self._processes.append(process)
        return process

    def _record(self, recorder: subprocess.Popen[bytes]) -> None:
        assert recorder.stdout is not None
        pending = b""
        while data := _read_until_closed(recorder.stdout):
            now, pending = time.monotonic(), pending + data
            whole = len(pending) - len(pending) % 8
            self._chunks.append((now, np.frombuffer(pending[:whole], np.float32)[::2]))
            pending = pending[whole:]

    def catch_up(self, further_s: float = 0.0) -> None:
        """Wait until this much more has been captured."""
        first = len(self._chunks)
        wait_for(lambda: sum(len(each) for _, each in self._chunks[first:]) > further_s * RATE_HZ, "capture")

    def sounds(self, last_s: float | None = None) -> list[Sound]:
        """Each stretch of the left channel that is not digital silence."""
        chunks = self._chunks[:]
        if last_s is not None:
            chunks = [chunk for chunk in chunks[-round(2000 * last_s) :] if chunk[0] > chunks[-1][0] - last_s]
        samples = np.concatenate([each for _, each in chunks])
        firsts = np.cumsum([0, *(len(each) for _, each in chunks[:-1])])
        # The sink hands over a block as its first frame is due. Of the blocks around a sound, the one
        # that reached us soonest dates it best.
        zero_at = np.array([arrived for arrived, _ in chunks]) - firsts / RATE_HZ
        loud = np.flatnonzero(samples)
        sounds = []
        for run in np.split(loud, np.flatnonzero(np.diff(loud) > _BETWEEN_SOUNDS_S * RATE_HZ) + 1):
            if len(run):
                low, high = np.searchsorted(firsts, [run[0] - RATE_HZ // 20, run[0] + RATE_HZ // 20])
                starts_at = zero_at[max(low - 1, 0) : high].min() + run[0] / RATE_HZ
                sounds.append(Sound(float(starts_at), samples[run[0] : run[-1] + 1]))
        return sounds


class Change(NamedTuple):
    what: str  # in, out or lines
    value: int
    simulated_us: float
    host_s: float


class Pulse(NamedTuple):
    code: int
    rose_at: float
    rose_us: float
    width_us: float


def build_box(folder: Path) -> list[str]:
    """Compile the firmware and the harness. Returns the command that runs them."""
    subprocess.run(["make", "-C", HARDWARE, f"BUILD={folder}"], check=True, stdout=subprocess.DEVNULL)
    return [str(folder / "harness"), str(folder / "trigger_box.ino.elf")]


def parse_change(line: str) -> Change | None:
    match line.split():
        case ["in" | "out" | "lines" as what, value, simulated_us, host_s]:
            return Change(what, int(value), float(simulated_us), float(host_s))
    return None


def pulses(changes: list[Change]) -> list[Pulse]:
    """Each time that the lines left zero and came back. The two ports change one clock cycle apart."""
    found, raised = [], []
    for change in changes:
        if change.what == "lines" and change.value:
            raised.append(change)
        elif change.what == "lines":
            first, code = raised[0], max(each.value for each in raised)
            found.append(
                Pulse(code, first.host_s, first.simulated_us, change.simulated_us - first.simulated_us)
            )
            raised = []
    return found


class SimulatedBox:
    """The box on the serial port `port`, which keeps its name when it is plugged in again."""

    def __init__(self, command: list[str], port: Path) -> None:
        self._command, self.port = command, port
        self.changes: list[Change] = []

    def __enter__(self) -> Self:
        self.plug_in()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug_in(self) -> None:
        self.process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        assert self.process.stdout is not None
        self.port.symlink_to(self.process.stdout.readline().split()[1])
        lines = self.process.stdout
        self._reader = threading.Thread(
            target=lambda: self.changes.extend(filter(None, map(parse_change, lines))), daemon=True
        )
        self._reader.start()

    def unplug(self) -> None:
        self.port.unlink(missing_ok=True)
        with self.process:
            self.process.kill()
            self._reader.join()

    def pulses(self) -> list[Pulse]:
        return pulses(self.changes[:])
