"""The faults of docs/running.md, done to real processes. The sender knows when each sample was taken."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import edfio
import numpy as np
import psutil
import pylsl
import pytest
import pyxdf
import zmq

from rtspindle.config.loading import load_settings
from rtspindle.pipeline import Pipeline
from rtspindle.sources.simulator import simulate
from tests.support.cli import rtspindle
from tests.support.live import (
    BUSY_PROTOCOL,
    MAX_AGE_S,
    PRE_ROLL_S,
    RATE,
    Run,
    Sender,
    amplifier_process,
    read_table,
    unique_name,
    wait_until,
)
from tests.support.stimulator import OneBytePort
from tests.support.wire import GARBAGE
from tools.broker import Broker

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The faults are made with Linux's own means")


@pytest.fixture
def name():
    return unique_name()


@pytest.fixture
def box():
    """A one-byte trigger box, and the settings that name it."""
    with OneBytePort() as port:
        limits = "min_interval_s = 0.25\nmax_per_min = 240\nmax_late_ms = 500\n"
        port.config = f'[stimulator]\nserial_port = "{port.name}"\nbox = "one-byte"\n{limits}'
        yield port


def until_stimulus(run, sender, size=5):
    after_s = sender.time_s
    return sender.stream_until(lambda: run.seen("stimulus", after_s), "a stimulus", size)[0]


def link_changes(run, link):
    return [message["state"] for message in run.seen("link", text=link)]


def recorded(folder, kind="EEG"):
    """Read with pyxdf, not with our own reader."""
    options = {"dejitter_timestamps": False, "synchronize_clocks": False, "select_streams": [{"type": kind}]}
    files = sorted(folder.glob("*.xdf"))
    return [stream for file in files for stream in pyxdf.load_xdf(file, **options)[0]]


def assert_no_sample_lost(run, sender):
    (stream,) = recorded(run.folder)
    assert np.array_equal(stream["time_series"], sender.samples[: sender.sent].astype(np.float32))


def finish(run, sender):
    run.wait_for("heartbeat", sender.time_s - 1.5 / sender.rate)
    run.stop()


def assert_none_stale_or_double(run, sender=None):
    stimuli = run.seen("stimulus")
    assert stimuli
    assert len({stimulus["trial"] for stimulus in stimuli}) == len(stimuli)
    assert np.all(np.diff([stimulus["time"] for stimulus in stimuli]) >= 0.499)
    for stimulus in stimuli:
        taken = stimulus["lsl_time"] if sender is None else sender.start + stimulus["time"]
        assert stimulus["details"]["sent_at"] - taken < MAX_AGE_S + 0.25


def assert_replays_alike(run):
    again = run.folder.with_name("again")
    assert rtspindle("replay", run.folder, "--no-report", "--out", again).returncode == 0
    decisions = [
        [
            (row["onset"], row["trial_type"], row["reason"])
            for row in read_table(folder)
            if row["trial_type"] in ("spindle_onset", "stimulus", "withheld", "gap")
        ]
        for folder in (run.folder, again)
    ]
    assert decisions[0] == decisions[1]


def test_amplifier_killed_and_restarted(tmp_path, name):
    lives = [
        ("first", 250, ["Fz", "Cz"]),
        ("first", 250, ["Cz", "Fz"]),  # the same id, which liblsl would follow without a word
        ("second", 500, ["Fz", "Pz", "Cz"]),
    ]
    with Run(tmp_path, "--stream", name, "--channel", "cz", "--arm", config=BUSY_PROTOCOL) as run:
        for number, (source_id, rate, labels) in enumerate(lives, 1):
            if number == 3:
                with amplifier_process(name, "wrong", 250, ["O1", "O2"]):
                    wait_until(lambda: "with other channels" in run.output)
            with amplifier_process(name, source_id, rate, labels):
                wait_until(lambda n=number: link_changes(run, "amplifier").count("up") >= n)
                run.wait_for("stimulus", run.seen("link", text="amplifier", state="up")[-1]["time"])
            wait_until(lambda: link_changes(run, "amplifier")[-1] == "down")
        wait_until(lambda: not run.health["links"]["amplifier"] and not run.health["status"]["armed"])
        run.stop(signal.SIGTERM)

    assert_none_stale_or_double(run)
    gaps = run.seen("gap")
    assert len(gaps) == 2
    for gap in gaps:
        settled = run.seen("signal", gap["time"], state="good")[0]
        assert not [s for s in run.seen("stimulus", gap["time"]) if s["time"] < settled["time"]]
    assert not run.seen("signal", state="flat")  # as it would be, had we stayed with a column number
    streams = recorded(run.folder)
    assert [float(stream["info"]["nominal_srate"][0]) for stream in streams] == [250, 500]
    assert np.allclose(streams[1]["time_series"][:5000], simulate(300, 500.0).samples_uv[:5000], atol=1e-4)
    assert_replays_alike(run)


def test_stall_then_a_burst_of_old_samples(tmp_path, name):
    sender = Sender(name)

    def amplifier_stalls():
        time.sleep(2.5)

    def run_is_suspended():
        run.process.send_signal(signal.SIGSTOP)
        sender.stream_for(2.5)
        run.process.send_signal(signal.SIGCONT)

    def amplifier_stalls_and_stamps_old_samples_as_new():
        sender.stamp = lambda taken: taken - taken[-1] + pylsl.local_clock()
        amplifier_stalls()

    with Run(tmp_path, "--stream", name, "--arm", config=BUSY_PROTOCOL) as run:
        sender.begin()
        until_stimulus(run, sender)
        for fault in (amplifier_stalls, run_is_suspended, amplifier_stalls_and_stamps_old_samples_as_new):
            stalled_s = sender.time_s
            while not run.seen("withheld", stalled_s, reason="late"):  # until a target falls in a stall
                assert sender.time_s < stalled_s + 60
                fault()
                sender.push_due()
                until_stimulus(run, sender)
        finish(run, sender)

    assert not run.seen("gap")
    assert_none_stale_or_double(run, sender)
    assert_no_sample_lost(run, sender)


def test_timestamps_bunched_drifting_and_jumping_back(tmp_path, name):
    sender = Sender(name)
    faults = [
        lambda taken: np.full(len(taken), taken[-1]),
        lambda taken: taken - 0.02 * (taken - sender.start - PRE_ROLL_S),
        lambda taken: taken - 30,
    ]
    with Run(tmp_path, "--stream", name, "--arm", config=BUSY_PROTOCOL) as run:
        sender.begin()
        for sender.stamp in faults:
            sender.stream_for(0.5, size=12)
            until_stimulus(run, sender, size=12)
        finish(run, sender)

    assert not run.seen("gap")
    assert_none_stale_or_double(run, sender)
    assert_no_sample_lost(run, sender)
    assert_replays_alike(run)


def test_samples_missing_and_an_electrode_coming_off(tmp_path, name):
    samples = simulate(420, RATE).samples_uv
    hum = 3000 * np.sin(2 * np.pi * 50 * np.arange(5000) / RATE) + np.linspace(0, 20_000, 5000)
    faults = {60: np.zeros(5000), 140: np.full(5000, np.nan), 220: hum}
    for start_s, fault in faults.items():
        samples[int(start_s * RATE) :][:5000, 0] = fault
    sender = Sender(name, samples=samples)
    with Run(tmp_path, "--stream", name, "--arm", "--seconds", 400, config=BUSY_PROTOCOL) as run:
        sender.begin()
        while sender.time_s < 420:  # far faster than real time
            sender.sent += 2500 * (sender.time_s == 300)
            sender.push(125)
            time.sleep(0.001)
        run.finish()

    times = np.array([stimulus["time"] for stimulus in run.seen("stimulus")])
    for start_s in [*faults, 300]:
        assert not np.any((times > start_s + 1) & (times < start_s + (10 if start_s == 300 else 20)))
        assert np.any((times > start_s + 20) & (times < start_s + 80))
    for start_s in faults:
        assert run.seen("withheld", start_s + 1)[0]["reason"] == "signal"
    assert [(round(gap["time"]), gap["duration_s"]) for gap in run.seen("gap")] == [(300, 10.0)]


def test_lost_packets_of_an_integer_stream_stamped_in_milliseconds(tmp_path, name):
    counts = (simulate(60, RATE, 2).samples_uv * 10).round().astype(np.int16)
    sender = Sender(name, ["Cz", "M2"], samples=counts, form="int16", unit="0.1 uV")
    sender.stamp = lambda taken: (taken + 1.7e9) * 1000
    lost, push = (np.arange(len(counts)) // 12) % 25 == 10, sender.push
    sender.push = lambda size: (
        setattr(sender, "sent", sender.sent + size) if lost[sender.sent] else push(size)
    )
    config = BUSY_PROTOCOL + f"start_s = {PRE_ROLL_S + 2}\n"
    with Run(tmp_path, "--stream", name, "--channel", "Cz", "--seconds", 30, config=config) as run:
        sender.begin()
        sender.stream_until(lambda: run.process.poll() is not None, size=12)
        run.finish()

    assert "count milliseconds" in run.output and "runs at" not in run.output
    assert run.output.count("Packets are being lost") == 1
    assert run.seen("loss") and not run.seen("gap") and not run.seen("withheld", reason="late")
    assert_none_stale_or_double(run, sender)
    assert_replays_alike(run)
    (eeg,), (raw,) = recorded(run.folder), recorded(run.folder, "Raw")
    lost, counts = lost[:7500], counts[:7500]
    np.testing.assert_allclose(eeg["time_series"][:, 0], np.where(lost, np.nan, counts[:, 0] / 10), atol=1e-4)
    assert np.array_equal(raw["time_series"][~lost], counts[~lost])
    assert np.abs(eeg["time_stamps"][-1000:] - sender.start - np.arange(6500, 7500) / RATE).max() < 0.1
    for options, file in (((), "recording.edf"), (("--raw",), "recording-raw.edf")):
        assert rtspindle("export", run.folder, *options).returncode == 0
        edf = edfio.read_edf(run.folder / file)
        marks = [(mark.onset, mark.duration) for mark in edf.annotations if mark.text == "loss"]
        np.testing.assert_allclose(marks, [(first / RATE, 12 / RATE) for first in np.flatnonzero(lost)[::12]])
        np.testing.assert_allclose(edf.signals[0].data[~lost], counts[~lost, 0] / 10, atol=0.02)


def test_stimulator_killed(tmp_path, name, box):
    sender = Sender(name)
    with Run(tmp_path, "--stream", name, "--arm", config=BUSY_PROTOCOL + box.config) as run:
        sender.begin()
        sender.stream_until(lambda: run.seen("delivered"))
        (child,) = [c for c in psutil.Process(run.process.pid).children() if "stimulate" in c.cmdline()]
        child.kill()
        lost = sender.stream_until(lambda: run.seen("control", PRE_ROLL_S, state="stimulator_lost"))[-1]
        back = sender.stream_until(lambda: run.seen("control", lost["time"], state="stimulator_back"))[0]
        sender.stream_until(lambda: run.seen("delivered", back["time"]))
        finish(run, sender)

    assert not [s for s in run.seen("stimulus") if lost["seq"] < s["seq"] < back["seq"]]
    assert "LOST the stimulator" in run.output
    delivered = [row["trial"] for row in read_table(run.folder) if row["trial_type"] == "delivered"]
    assert len(set(delivered)) == len(delivered) <= len(box.codes) <= len(run.seen("stimulus"))
    assert_none_stale_or_double(run, sender)


def test_a_sound_in_the_last_moment_is_recorded_as_delivered(tmp_path, name, box):
    config = BUSY_PROTOCOL.replace(f"= {MAX_AGE_S}\n", "= 5\n", 1) + f"start_s = {PRE_ROLL_S}\n"
    config += box.config.replace("max_late_ms = 500", "max_late_ms = 2000\npulse_delay_ms = 400")
    (tmp_path / "config.toml").write_text(config)
    sender = Sender(name)
    rehearsed = Pipeline(RATE, ["Cz"], load_settings(tmp_path / "config.toml"), live=True)
    first = next(e for e in rehearsed.process(sender.samples.astype(np.float32)) if e.kind == "stimulus")
    with Run(tmp_path, "--stream", name, "--seconds", first.time + 2 / RATE, config=config) as run:
        sender.begin()
        sender.stream_until(lambda: run.process.poll() is not None)
        run.finish()
    assert [row["trial_type"] for row in read_table(run.folder) if row["trial"] == "1"] == [
        "stimulus",
        "delivered",
    ]
    assert box.codes == [1]


def test_a_stuck_subscriber_garbage_and_an_unplugged_serial_port(tmp_path, name, box):
    sender = Sender(name)
    with (
        Run(tmp_path, "--stream", name, "--arm", config=BUSY_PROTOCOL + box.config) as run,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stuck,
        context.socket(zmq.PUSH) as vandal,
    ):
        stuck.rcvhwm, stuck.rcvbuf, vandal.linger = 1, 1024, 0
        stuck.subscribe(b"")
        stuck.connect(run.address)
        sender.begin()
        vandal.connect(f"tcp://127.0.0.1:{run.health['control_port']}")
        for payload in 20 * GARBAGE:
            vandal.send(payload)
        sender.stream_until(lambda: run.seen("delivered"))
        box.unplug()
        lost = sender.stream_until(lambda: run.seen("control", PRE_ROLL_S, state="stimulator_lost"))[-1]
        sender.stream_until(lambda: run.seen("withheld", lost["time"], reason="stimulator"))
        finish(run, sender)

    assert not [stimulus for stimulus in run.seen("stimulus") if stimulus["seq"] > lost["seq"]]
    assert "Lost the trigger box" in run.output
    assert {message["state"] for message in run.seen("control")} <= {
        "arm",
        "stimulator_lost",
        "stimulator_back",
    }
    assert_none_stale_or_double(run, sender)
    assert_no_sample_lost(run, sender)


def test_broker_killed_and_disk_full_while_running(tmp_path, name):
    sender = Sender(name)
    with (
        Broker(tmp_path) as broker,
        Run(tmp_path, "--stream", name, "--arm", "--mqtt", broker.url, config=BUSY_PROTOCOL) as run,
    ):
        sender.begin()
        until_stimulus(run, sender)
        broker.kill()
        sender.stream_until(lambda: link_changes(run, "broker")[-1:] == ["down"])
        until_stimulus(run, sender)
        broker.start()

        process = psutil.Process(run.process.pid)
        room = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (20_000, room[1]))
        sender.stream_until(lambda: run.seen("withheld", reason="disk") and not run.health["links"]["disk"])
        process.rlimit(psutil.RLIMIT_FSIZE, room)
        until_stimulus(run, sender)
        sender.stream_until(lambda: run.health["links"]["broker"])
        finish(run, sender)

    assert link_changes(run, "disk") == ["down", "up"]
    assert "LOST the disk" in run.output and "LOST the broker" in run.output
    assert_none_stale_or_double(run, sender)
    assert_no_sample_lost(run, sender)


def test_run_killed_and_resumed(tmp_path, name, box):
    sender = Sender(name)
    with Run(tmp_path, "--stream", name, "--arm", "--monitor", config=BUSY_PROTOCOL + box.config) as first:
        sender.begin()
        sender.stream_until(lambda: first.seen("delivered") and "Monitor: http://127.0.0.1:" in first.output)
        children = psutil.Process(first.process.pid).children(recursive=True)
        reached_s = first.seen("heartbeat")[-1]["time"]
        reached_s = sender.stream_until(lambda: first.seen("heartbeat", reached_s))[0]["time"]
        first.process.kill()
    assert len(children) >= 2
    wait_until(lambda: not any(is_alive(child) for child in children), "the children to end")
    (stream,) = recorded(first.folder)
    assert len(stream["time_series"]) / RATE > reached_s - 1
    (tmp_path / "config.toml").unlink()

    del sender
    sender = Sender(name)
    with Run(tmp_path, "--resume") as second:
        sender.begin()
        sender.stream_until(lambda: second.seen("delivered"))
        assert pylsl.resolve_byprop("source_id", f"rtspindle-{first.messages[0]['session']}", timeout=60)
        second.stop()

    rows = read_table(second.folder)
    trials = [int(row["trial"]) for row in rows if row["trial_type"] == "stimulus"]
    assert trials == list(range(1, len(trials) + 1))
    assert second.seen("stimulus")[0]["trial"] > 1
    assert [row["state"] for row in rows if row["trial_type"] == "session"] == ["start", "resume", "end"]
    assert second.seen("gap")
    assert_replays_alike(second)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("host", ["amplifier-pc", None])
def test_every_sample_from_another_computer_is_stamped_on_our_clock(tmp_path, host):
    elsewhere = [
        "unshare",
        "--map-root-user",
        "--uts",
        "--time",
        "--monotonic",
        "5000",
        "--fork",
        "--kill-child",
    ]
    if not shutil.which("unshare") or subprocess.run([*elsewhere, "true"]).returncode:
        pytest.skip("this system cannot give a process a clock of its own")
    name = unique_name()
    script = (
        f"import socket; socket.sethostname({host!r} or socket.gethostname())\n"
        "from tests.support import live\n"
        f"live.PRE_ROLL_S = 0; live._be_an_amplifier({name!r}, 'id', 250, 'Cz')"
    )
    with subprocess.Popen(
        [*elsewhere, sys.executable, "-c", script], cwd=Path(__file__).parents[2]
    ) as amplifier:
        try:
            began = pylsl.local_clock()
            with Run(tmp_path, "--stream", name, "--seconds", 3) as run:
                run.finish()
        finally:
            amplifier.kill()
    (eeg,), _ = pyxdf.load_xdf(run.folder / "recording.xdf", [{"type": "EEG"}], dejitter_timestamps=False)
    assert began < eeg["time_stamps"].min() < eeg["time_stamps"].max() < pylsl.local_clock()
    assert np.diff(eeg["time_stamps"]) == pytest.approx(0.004, abs=0.002)
