"""`doctor`: what this computer has and lacks for a night. It opens no device and no stream."""

import os
import platform
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

from rtspindle import __version__
from rtspindle.config import Settings
from rtspindle.config.addresses import parse_zmq
from rtspindle.errors import InputError
from rtspindle.process.awake import keep_awake
from rtspindle.process.children import python_command
from rtspindle.sources.lsl.library import liblsl_fault
from rtspindle.text import printable

_WIDTH = 100
_NIGHT_GB = 2.5  # 10 hours of 32 channels at 500 Hz, as a session keeps them
_LEAST_GB = 0.1  # one channel's night
_REFUSAL_S = 0.5
_COMPILE_TIMEOUT_S = 900
_EXTRAS = ("analysis", "cluster")
_LOAD_ENGINE = "import rtspindle; rtspindle.Detector(100, 1)"
_REINSTALL = "Install rtspindle again, in a new virtual environment."


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAIL"]
    facts: Sequence[str]
    remedy: str | None = None
    subject: str = ""


def examine(settings: Settings, folder: Path) -> list[Finding]:
    checks: dict[str, Callable[[], Finding]] = {
        "System": _system,
        "Packages": _packages,
        "liblsl": _liblsl,
        "LSL config": _lsl_config,
        "Sound": lambda: _sound(settings.stimulator.audio_device),
        "Serial ports": lambda: _serial_ports(settings.stimulator.serial_port),
        "Event port": lambda: _event_port(settings.output.zmq),
        "Detector": _compiled_cache,
        "Disk": lambda: _disk(folder),
        "Stay awake": _staying_awake,
    }
    return [_finding(check)._replace(subject=subject) for subject, check in checks.items()]


def _finding(check: Callable[[], Finding]) -> Finding:
    """A broken install is what this command is for, so no fault may end it."""
    try:
        return check()
    except InputError as error:
        return Finding("FAIL", [], str(error))
    except Exception as error:
        if fault := liblsl_fault(error):
            return Finding("FAIL", [], fault)
        return Finding("FAIL", [f"{type(error).__name__}: {error}"], _REINSTALL)


def lines(findings: Sequence[Finding]) -> Iterator[str]:
    """The home folder is written as ~, since a bug report is public."""
    home = os.path.expanduser("~").rstrip("/\\")  # noqa: PTH111 (Path's can raise)
    for finding in findings:
        head = f"{finding.verdict:<6}{finding.subject:<14}"
        for text in [*finding.facts, *([f"-> {finding.remedy}"] if finding.remedy else [])]:
            text = printable(text.replace(home + os.sep, "~" + os.sep) if home else text, 2000)
            for line in textwrap.wrap(
                text, _WIDTH - len(head), break_long_words=False, break_on_hyphens=False
            ):
                yield head + line
                head = " " * len(head)
    faults = sum(finding.verdict == "FAIL" for finding in findings)
    yield f"{faults} to mend before a night." if faults else "Nothing here stands in the way of a night."


def _system() -> Finding:
    python = f"{platform.python_implementation()} {platform.python_version()}"
    facts = [
        f"rtspindle {__version__}, {python}, {os.cpu_count()} cores",
        platform.platform(),
        sys.executable,
    ]
    return Finding("ok", facts)


def _packages() -> Finding:
    """Those that the installed rtspindle declares."""
    try:
        declared = metadata.requires("rtspindle") or []
    except metadata.PackageNotFoundError:
        return Finding("note", ["rtspindle runs from a folder, and is not installed."], "Run `pip install .`")
    versions: dict[str, str | None] = {}
    needed = set()
    for requirement in declared:
        name, extra = re.split(r"[^\w.-]", requirement)[0], re.search(r"extra == .(\w+)", requirement)
        if not extra or extra[1] in _EXTRAS:
            versions[name] = next((each.version for each in metadata.distributions(name=name)), None)
            needed |= set() if extra else {name}
    facts = [", ".join(f"{name}=={version}" for name, version in versions.items() if version)]
    absent = {name for name, version in versions.items() if not version}
    if absent - needed:
        facts.append(f"Optional, and absent: {', '.join(sorted(absent - needed))}")
    if absent & needed:
        return Finding("FAIL", [*facts, f"Missing: {', '.join(sorted(absent & needed))}"], _REINSTALL)
    return Finding("ok", facts)


def _liblsl() -> Finding:
    import pylsl

    major, minor = divmod(pylsl.library_version(), 100)
    return Finding("ok", [f"{major}.{minor}, from {pylsl.lib.libpath}"])


def _lsl_config() -> Finding:
    try:
        from rtspindle.sources.lsl.streams import lab_lsl_config
    except Exception:
        return Finding("note", ["Not checked, as LSL does not load."])
    if (path := lab_lsl_config()) is None:
        return Finding("ok", ["No lsl_api.cfg, so streams are sought on the whole local network."])
    rows = [row.strip() for row in path.read_text(encoding="utf-8", errors="replace").splitlines()]
    rows = [row for row in rows if row and not row.startswith(";")]
    facts = [str(path.absolute()), "; ".join(row for row in rows if "=" in row)]
    # liblsl drops the whole file at the first line that it cannot read.
    if unread := [row for row in rows if not re.fullmatch(r"\[.*\]|[^=]+=.+", row)]:
        remedy = "Correct it, and save the file as plain ASCII. Until then, liblsl ignores the whole file."
        return Finding("FAIL", [*facts, f"Cannot be read: {unread[0]!a}"], remedy)
    return Finding("ok", facts)


def _sound(wanted: str | None) -> Finding:
    from rtspindle.stimulator.audio import find_device, load_sounddevice, output_devices

    try:
        devices = output_devices()
    except InputError as error:
        return Finding("FAIL" if wanted else "note", [], str(error))
    facts = [load_sounddevice().get_portaudio_version()[1].partition(",")[0]]
    facts += [f"{each.label} ({each.rate_hz:g} Hz)" for each in devices]
    if wanted:
        return Finding("ok", [*facts, f'The settings choose "{find_device(wanted, devices).label}".'])
    return (
        Finding("ok", facts) if devices else Finding("note", facts, "To play sounds, plug in a sound card.")
    )


def _serial_ports(wanted: str | None) -> Finding:
    from rtspindle.stimulator.box import serial_ports

    try:
        ports = serial_ports()
    except InputError as error:
        return Finding("note", [], str(error))
    facts = ports or ["None found."]
    if wanted is None:
        return Finding("ok", facts)
    if sys.platform == "win32":  # where a look at the path would open the port, and restart an Arduino
        is_there = wanted.upper().removeprefix("\\\\.\\") in [port.split()[0].upper() for port in ports]
    else:
        is_there = Path(wanted).exists()
        if is_there and not os.access(wanted, os.R_OK | os.W_OK):
            remedy = f'You may not use "{wanted}". Join the group {Path(wanted).group()}, and log in again.'
            return Finding("FAIL", facts, remedy)
    if not is_there:
        return Finding("FAIL", facts, f'There is no port "{wanted}". Plug the box in, or change serial_port.')
    return Finding("ok", [*facts, f'The settings choose "{wanted}".'])


def _event_port(address: str) -> Finding:
    host, port = parse_zmq(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host.strip("[]").replace("*", ""), port), family=family).close()
    except OSError as error:
        remedy = "If another rtspindle is running, stop it. Or give `run` another address with --zmq."
        return Finding("FAIL", [f"{address} cannot be used: {os.strerror(error.errno or 0)}."], remedy)
    return Finding("ok", [f"{address} is free."])


def _compiled_cache() -> Finding:
    """In a process of its own, where numba says what it loads and saves, and which may crash."""
    began = time.monotonic()
    result = subprocess.run(
        [*python_command(), "-c", _LOAD_ENGINE],
        env=os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=_COMPILE_TIMEOUT_S,
    )
    took = f"{time.monotonic() - began:.1f} s"
    if result.returncode:
        last_words = result.stderr.strip().rpartition("\n")[2] or f"exit status {result.returncode}"
        return Finding("FAIL", [f"It does not start: {last_words}"], _REINSTALL)
    if used := re.findall(r"data (loaded from|saved to) (['\"])(.+)\2", result.stdout):
        how, _, path = used[-1]
        verb = "Compiled" if how == "saved to" else "Started"
        return Finding("ok", [f"{verb} in {took}. Its cache is in {Path(path).parent}"])
    remedy = "Set NUMBA_CACHE_DIR to a new folder that you can write to."
    return Finding(
        "note", [f"It has no cache that it can use, so every start compiles it, for {took}."], remedy
    )


def _disk(folder: Path) -> Finding:
    folder = folder.absolute()
    existing = next(each for each in (folder, *folder.parents) if each.exists() or each == each.parent)
    try:
        tempfile.NamedTemporaryFile(dir=existing).close()
    except OSError as error:
        return Finding(
            "FAIL", [f"Cannot write in {existing}: {error.strerror}."], "Give --out another folder."
        )
    free_gb = shutil.disk_usage(existing).free / 1e9
    facts = [f"{free_gb:.1f} GB free for {folder}"]
    if free_gb >= _NIGHT_GB:
        return Finding("ok", facts)
    remedy = f"Free some space: 10 hours of 32 channels at 500 Hz take about {_NIGHT_GB:g} GB."
    return Finding("FAIL" if free_gb < _LEAST_GB else "note", facts, remedy)


def _staying_awake() -> Finding:
    warnings: list[str] = []
    with keep_awake(warnings.append):
        time.sleep(_REFUSAL_S)
    if warnings:
        return Finding("note", [], warnings[0])
    return Finding("ok", ["`run` can block sleep. Closing a laptop's lid may still suspend it."])
