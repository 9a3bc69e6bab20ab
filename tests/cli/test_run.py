"""`run` as an operator meets it."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import threading

import pytest

from rtspindle.config.output import OutputSettings
from rtspindle.detection.profile import PROFILE_FORMAT, Profile, load_profile, save_profile
from rtspindle.detection.warning import HISTORY_BINS
from rtspindle.links.client import Command, connect
from rtspindle.session.stored import open_session
from rtspindle.sources.simulator import simulate
from tests.support.cli import rtspindle
from tests.support.live import BUSY_PROTOCOL, Run, Sender, outlet, read_table, unique_name, wait_until

ANY_PORT = ("--zmq", "tcp://127.0.0.1:0")
PROFILE = Profile(PROFILE_FORMAT, 100, 13.0, 0.1, [1.0] * HISTORY_BINS, [1.0] * HISTORY_BINS)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--arm"], "--arm needs a protocol"),
        (["--resume"], "--resume needs the session's folder"),
        (["--unit", "furlongs"], "not a unit of voltage"),
        (["--profile", __file__], "is not a profile"),
        (["--seconds", "nan"], "0.1 or more"),
        (["--mqtt", "127.0.0.1"], 'Error: in [output], "127.0.0.1" cannot be used. An MQTT address'),
    ],
)
def test_a_bad_command_line_is_explained_and_leaves_no_session(tmp_path, arguments, complaint):
    result = rtspindle("run", *arguments, *ANY_PORT, cwd=tmp_path)
    assert result.returncode and complaint in result.stderr
    assert not list(tmp_path.glob("sessions/*"))


def test_a_failed_start_does_not_block_the_next_try(tmp_path):
    name, out = unique_name(), tmp_path / "night"
    _amplifier = outlet(name, ["C3", "C4"])
    (tmp_path / "box.toml").write_text(f"[stimulator]\nserial_port = '{tmp_path / 'no-port'}'\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        tries = {
            "Another rtspindle may be running": ["--zmq", f"tcp://127.0.0.1:{taken.getsockname()[1]}"],
            "It has C3, C4": ["--channel", "Pz", *ANY_PORT],
            "The stimulator could not start": ["--config", tmp_path / "box.toml", *ANY_PORT],
        }
        for complaint, arguments in tries.items():
            result = rtspindle("run", "--stream", name, "--out", out, *arguments)
            assert result.returncode == 1 and complaint in result.stderr
            assert not out.exists()


def test_while_it_waits_it_sends_heartbeats_and_has_loaded_nothing_heavy(tmp_path):
    name = unique_name()
    timed = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "PATH": ""}
    with Run(tmp_path, "--stream", name, env=timed) as run:
        assert run.wait_for("heartbeat")["details"]["links"]["amplifier"] is False
        wait_until(lambda: f'Waiting for the LSL stream "{name}"' in run.output)
        run.stop()
    imported = {line.rpartition("|")[2].strip() for line in run.output.splitlines()}
    assert "numba" in imported
    assert not imported & {
        "scipy.signal",
        "matplotlib",
        "mne",
        "pandas",
        "edfio",
        "pyxdf",
        "aiohttp",
        "aiomqtt",
    }
    assert "Nothing was recorded" in run.output and not run.folder.exists()
    assert sys.platform == "win32" or "cannot be kept awake" in run.output


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_blinded_operator_types_commands_and_freezes_the_terminal(tmp_path):
    keys, terminal = os.openpty()
    screen = bytearray()
    threading.Thread(target=copy_screen, args=(keys, screen), daemon=True).start()
    sender = Sender(name := unique_name())
    config = BUSY_PROTOCOL + "blinded = true\nsham_fraction = 0.5\nsound.level_db = -30\n"
    at_terminal = {
        "stdin": terminal,
        "stdout": terminal,
        "env": os.environ | {"TERM": "xterm", "COLUMNS": "200"},
    }

    def trials(after_s=-1.0):
        return run.seen("stimulus", after_s) + run.seen("sham", after_s)

    with Run(tmp_path, "--stream", name, config=config, **at_terminal) as run:
        sender.begin()
        sender.stream_until(lambda: run.seen("withheld", reason="not_armed") and b"Not armed" in screen)
        os.write(keys, b"ARM\nlevel -43,5 dB\nlevel 20\nnote =turned [b]over\nrubbish\n")
        sender.stream_until(lambda: b"Trial 1" in screen and b"trials, " in screen)
        os.write(keys, b"\x13")  # Ctrl-S
        frozen_s = sender.time_s
        sender.stream_until(lambda: len(trials(frozen_s)) >= 2)
        os.write(keys, b"\x11")
        with connect(run.address, OutputSettings()) as client:
            sender.stream_until(lambda: client.receive(0.01) and client.send(Command("pause")))
            sender.stream_until(lambda: run.seen("withheld", reason="paused"))
        live_screen = screen.decode(errors="replace")
        os.write(keys, b"unblind\nresume\n")
        sender.stream_until(lambda: b": sham" in screen or b": stimulus" in screen)
        run.stop()
    os.close(terminal)

    paused, resumed = (run.seen("control", state=state)[0]["seq"] for state in ("pause", "resume"))
    assert not [trial for trial in trials() if paused < trial["seq"] < resumed]
    assert trials(frozen_s)[0]["level_db"] == -43.5
    assert "sham" not in live_screen.replace(str(tmp_path), "") and ": stimulus" not in live_screen
    assert "Note: =turned [b]over" in live_screen and '"level" was refused' in live_screen
    controls = [row["state"] for row in read_table(run.folder) if row["trial_type"] == "control"]
    assert controls == ["arm", "level", "level", "note", "pause", "unblind", "resume"]
    assert "trial" not in {row["trial_type"] for row in read_table(run.folder)}


def copy_screen(keys, screen):
    with contextlib.suppress(OSError):  # the terminal has closed
        while data := os.read(keys, 4096):
            screen += data
    os.close(keys)


def test_a_profile_is_kept_and_a_lost_electrode_is_told_whatever_the_folder_holds(tmp_path):
    """The lab's folder has a script named as one of Python's modules, and the profile is later removed."""
    (tmp_path / "secrets.py").write_text("raise SystemExit('the wrong module')")
    save_profile(tmp_path / "p01.json", PROFILE)
    samples = simulate(60, channels=2).samples_uv
    samples[10_000:, 0] = 0
    sender = Sender(name := unique_name(), ["C3", "C4"], samples=samples)
    config = '[protocol]\nchannel = "C3"\nbackup_channel = "C4"\n'
    options = {"config": config, "cwd": tmp_path}
    with Run(tmp_path, "--stream", name, "--profile", "p01.json", "--monitor", **options) as run:
        sender.begin()
        (tmp_path / "p01.json").unlink()
        for _ in range(60):
            sender.push(250)
        wait_until(lambda: "The trigger channel is now C4. Signal on C3: " in run.output, lambda: run.output)
        wait_until(lambda: "Monitor: " in run.output)
        run.stop()
    assert "Monitor: http://" in run.output
    assert load_profile(open_session(run.folder).settings.detector.profile) == PROFILE


def test_the_night_goes_on_when_nobody_reads_its_output(tmp_path):
    sender = Sender(name := unique_name())
    with Run(tmp_path, "--stream", name, "--seconds", 21, stdout=subprocess.PIPE) as run:
        run.process.stdout.close()
        sender.begin()
        sender.stream_until(lambda: run.process.poll() is not None)
        run.finish()
    assert read_table(run.folder)[-1]["state"] == "end"
    assert (run.folder / "summary.json").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught")
def test_a_stop_does_not_wait_for_the_first_compilation(tmp_path):
    cache = tmp_path / "cache"
    with Run(tmp_path, "--stream", unique_name(), env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}) as run:
        wait_until((run.folder / "session.json").exists)
        run.process.terminate()
        assert run.process.wait(120) == 0
    assert "Nothing was recorded" in run.output and "Listening" not in run.output
    assert not run.folder.exists() and not list(cache.rglob("*.nbc"))


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught")
def test_a_stop_after_the_last_sample_does_not_cost_the_summary(tmp_path):
    sender = Sender(name := unique_name())
    with Run(tmp_path, "--stream", name, "--seconds", 2, stdout=subprocess.PIPE) as run:
        sender.begin()
        sender.push(1000)
        next(line for line in run.process.stdout if b"The session is saved" in line)
        run.stop(signal.SIGTERM)
        run.process.stdout.close()
    assert (run.folder / "summary.json").exists()


def test_a_night_loads_nothing_of_scoring_or_reports_until_it_has_ended(tmp_path):
    name = unique_name()
    sender = Sender(name)
    with Run(
        tmp_path,
        "--stream",
        name,
        "--config",
        "spindle-triggered",
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
    ) as run:
        sender.begin()
        sender.stream_until(lambda: run.seen("signal", state="good"))
        loaded = set(re.findall(r"\| +(rtspindle\.\w+|scipy\.signal|matplotlib)", run.output))
    assert "rtspindle.live" in loaded
    assert not loaded & {
        "rtspindle.scoring",
        "rtspindle.report",
        "rtspindle.analysis",
        "scipy.signal",
        "matplotlib",
    }
