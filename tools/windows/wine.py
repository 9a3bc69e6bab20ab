"""Sets up a Windows Python with this checkout's dependencies, and runs commands on it."""

import contextlib
import os
import pty
import re
import shutil
import subprocess
import sys
import tempfile
import termios
import threading
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).parents[2]
PYTHON = "3.12"
# Wine 8 cannot load pydantic-core, which later typers import. pip reads markers for the system it runs on.
_FOR_WINE = ("typer==0.20.0", "click<8.4", "colorama", "tzdata")
_FOR_TESTS = ("hypothesis", "psutil", "pytest", "pyxdf", "playwright", "xlwt", "antropy")
_OWN_RUNTIME = "ucrtbase=n,b"  # Microsoft's C runtime, whose locks are not Wine's
_LEFT_OUT = (
    "mscoree,mshtml,winemenubuilder.exe,winedbg.exe,winealsa.drv"  # downloads, menus, dialogs, loudspeakers
)
_ESCAPES = re.compile(r"\x1b(\[[?\d;]*[A-Za-z]|\][^\x07]*\x07|[78])")
_PATIENCE_S = 600.0  # a first start compiles the detector


def windows_path(path: Path) -> str:
    return "Z:" + str(path.absolute()).replace("/", "\\")


class Wine:
    """All that it installs lies in `folder`, and is used again while the dependencies stay the same."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._python, self._prefix = self.folder / "python", self.folder / "prefix"
        self._site = self._python / "Lib" / "site-packages"
        self.python = ["wine", str(self._python / "python.exe")]
        self.rtspindle = [*self.python, "-P", "-m", "rtspindle"]
        self.env = {
            name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "DISPLAY"))
        }
        self.env |= {
            "WINEPREFIX": str(self._prefix),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": f"{_OWN_RUNTIME};{_LEFT_OUT},winepulse.drv=",
            "WINEPATH": f"{windows_path(self._python)};{windows_path(self._python / 'Library' / 'bin')}",
            "LC_ALL": "C.UTF-8",
            "PYTHONPATH": windows_path(ROOT),
            "NUMBA_CACHE_DIR": windows_path(self.folder / "compiled"),
            "LSLAPICFG": windows_path(ROOT / "tests" / "lsl_loopback.cfg"),
        }
        if data := os.environ.get("RTSPINDLE_DATA"):
            self.env["RTSPINDLE_DATA"] = windows_path(Path(data))

    def env_with_sound(self, pulse_server: str) -> dict[str, str]:
        return self.env | {"PULSE_SERVER": pulse_server, "WINEDLLOVERRIDES": f"{_OWN_RUNTIME};{_LEFT_OUT}="}

    def set_up(self, *, for_tests: bool) -> None:
        for program, remedy in (
            ("wine", "apt-get install wine wine64"),
            ("micromamba", "see mamba's manual"),
        ):
            if not shutil.which(program):
                sys.exit(f"This needs {program}. Install it: {remedy}.")
        self.folder.mkdir(parents=True, exist_ok=True)
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        packages = [*project["dependencies"], *_FOR_WINE]
        if for_tests:
            extras = project["optional-dependencies"]
            packages += [*extras["analysis"], *extras["cluster"], *_FOR_TESTS]
        if not (booted := self.folder / "booted").exists():
            self._make_prefix()
            booted.touch()
        installed = self.folder / "packages.txt"
        if not installed.exists() or not set(packages) <= set(installed.read_text().splitlines()):
            installed.unlink(missing_ok=True)
            self._make_python(packages)
            installed.write_text("\n".join(packages))
        shutil.copy(Path(__file__).with_name("wine_gaps.py"), self._site)
        (self._site / "wine.pth").write_text("import wine_gaps\n")

    def _make_prefix(self) -> None:
        # Wine's own programs fail with the override, until the prefix is there.
        env = self.env | {"WINEDLLOVERRIDES": f"{_LEFT_OUT},winepulse.drv="}
        for command in (["wine", "wineboot", "-i"], ["wine", "winecfg", "-v", "win10"], ["wineserver", "-w"]):
            _quietly(command, env)

    def _make_python(self, packages: Sequence[str]) -> None:
        shutil.rmtree(self._python, ignore_errors=True)
        channel = ["--override-channels", "-c", "conda-forge", "--platform", "win-64"]
        _quietly(["micromamba", "create", "-y", "-p", str(self._python), *channel, f"python={PYTHON}"])
        (self._python / "DLLs" / "_wmi.pyd").unlink()  # it crashes under Wine 8, and Python does without
        target = [
            "--platform",
            "win_amd64",
            "--python-version",
            PYTHON,
            "--only-binary=:all:",
            "--no-compile",
        ]
        _quietly([sys.executable, "-m", "pip", "install", *target, "--target", str(self._site), *packages])

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        """At the end, stops this prefix's server and so every Windows process that we started."""
        subprocess.run(["wineserver", "-p"], env=self.env, check=False, **_NO_STREAMS)
        # Wine's services and desktop would else be started by some test's command, and hold its pipes open.
        subprocess.run(["wine", "wineboot"], env=self.env, check=False, **_NO_STREAMS)
        desktop = (
            "import ctypes, time; ctypes.windll.user32.GetDesktopWindow(); print('Up.'); time.sleep(1e6)"
        )
        try:
            with Console([*self.python, "-c", desktop], self.env, self.folder) as console:
                console.wait_for("Up.")
                yield
        finally:
            subprocess.run(["wineserver", "-k"], env=self.env, check=False)

    def plug_in(self, port: str, device: Path | str) -> None:
        link = self._prefix / "dosdevices" / port.lower()
        link.unlink(missing_ok=True)
        link.symlink_to(device)


_NO_STREAMS: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)


def _quietly(command: Sequence[str], env: dict[str, str] | None = None) -> None:
    with tempfile.TemporaryFile() as log:  # not a pipe, which Wine's services would hold open
        if subprocess.run(command, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log).returncode:
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read().decode(errors='replace')[-3000:]}")


class Console:
    """A Windows program in a console of its own, which Wine gives to one that starts on a terminal."""

    def __init__(self, command: Sequence[object], env: dict[str, str], folder: Path) -> None:
        self._keyboard, terminal = pty.openpty()
        termios.tcsetwinsize(terminal, (50, 250))
        self._process = subprocess.Popen(
            ["setsid", "--ctty", *map(str, command)],
            stdin=terminal,
            stdout=terminal,
            stderr=terminal,
            env=env,
            cwd=folder,
        )
        os.close(terminal)
        self._written = b""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._keyboard)

    def _read(self) -> None:
        with contextlib.suppress(OSError):
            while data := os.read(self._keyboard, 4096):
                self._written += data

    @property
    def text(self) -> str:
        text = re.sub(r"\x1b\[\d*C", " ", self._written.decode(errors="replace"))  # Wine skips over spaces
        return _ESCAPES.sub("", text).replace("\r", "")

    def type(self, keys: str) -> None:
        os.write(self._keyboard, keys.encode())

    def wait_until(self, condition: Callable[[], object], what: str, timeout_s: float = _PATIENCE_S) -> None:
        deadline = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline or (
                self._process.poll() is not None and not self._drained(condition)
            ):
                raise AssertionError(f"Waited in vain for {what}. The console shows:\n{self.text[-4000:]}")
            time.sleep(0.05)

    def _drained(self, condition: Callable[[], object]) -> object:
        self._reader.join(2)
        return condition()

    def wait_for(self, words: str) -> None:
        self.wait_until(lambda: words in self.text, f'"{words}"')

    def finish(self, status: int = 0, timeout_s: float = _PATIENCE_S) -> str:
        self.wait_until(lambda: self._process.poll() is not None, "its end", timeout_s)
        self._reader.join(2)
        if self._process.returncode != status or "Traceback" in self.text:
            raise AssertionError(f"It ended with status {self._process.returncode}:\n{self.text[-4000:]}")
        return self.text
