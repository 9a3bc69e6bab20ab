"""A real process records, and is killed or runs out of disk."""

import contextlib
import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from rtspindle.replaying import replay
from rtspindle.session import disk as session_disk
from rtspindle.session import recorder as session
from rtspindle.session.stored import open_session
from rtspindle.tables.events import read_events
from tests.support.live import wait_until
from tests.support.session import RATE_HZ, TRIALS, Night, eager, eeg, of_kind, unstamped

RECORD_UNTIL_KILLED = """
import json, sys, time
from tests.support.session import Night, eager, eeg
night = Night(sys.argv[1], eager(**json.loads(sys.argv[2])))
night.feed(eeg(360)[:12_000])
for fed in range(12_000, 72_000, 4):
    night.feed(eeg(360)[fed : fed + 4])
    print(fed + 4, flush=True)
    time.sleep(0.02)
"""


@contextlib.contextmanager
def disk_full_at(size_bytes):
    """The kernel refuses to grow any file of this process past the size, as it does on a full disk."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def recorded_samples(folder):
    (signal,), _ = pyxdf.load_xdf(folder / "recording.xdf", select_streams=[{"type": "EEG"}])
    return signal["time_series"]


def test_after_kill_9_the_folder_opens_replays_and_resumes_with_under_a_second_lost(tmp_path):
    folder, protocol = tmp_path / "night", {"target": "random", "random_per_min": 40, "start_s": 0}
    command = [sys.executable, "-c", RECORD_UNTIL_KILLED, folder, json.dumps(protocol)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as process:
        fed = [process.stdout.readline() for _ in range(110)]
        process.kill()
        fed += process.stdout.readlines()
    kept = recorded_samples(folder)
    assert int(fed[-1]) - len(kept) < RATE_HZ
    np.testing.assert_array_equal(kept, eeg(360)[: len(kept)].astype(np.float32))
    crashed = open_session(folder)
    assert "without a clean stop" in crashed.notes[0]

    with Night(folder, eager(**protocol), resume=True) as night:
        night.feed(eeg())
    numbers = [trial.trial for trial in of_kind(list(read_events(folder / "events.tsv")), *TRIALS)]
    assert numbers == list(range(1, len(numbers) + 1))
    assert of_kind(crashed.events(), *TRIALS) and of_kind(night.events, *TRIALS)
    assert list(replay(folder, tmp_path / "out", crashed.settings).events) == unstamped(
        crashed.events() + night.events
    )


def fill_the_disk(night, parts):
    night.feed(parts[0])
    wait_until(lambda: night.recorder.problem)
    night.feed(parts[1])


def test_a_full_disk_withholds_stimuli_and_loses_nothing_once_there_is_room(tmp_path):
    folder, parts = tmp_path / "night", np.array_split(eeg(360), 3)
    with Night(folder, eager(start_s=0)) as night:
        with disk_full_at(300_000):
            fill_the_disk(night, parts)
        assert str(folder) in night.recorder.problem
        wait_until(lambda: not night.recorder.problem)
        night.feed(parts[2])
    during = [event for event in night.events if 120 < event.time < 240]
    assert {event.reason for event in of_kind(during, *TRIALS, "withheld")} == {"disk"}
    assert of_kind(night.events, "stimulus")[-1].time > 240
    np.testing.assert_array_equal(recorded_samples(folder), eeg(360).astype(np.float32))
    assert list(replay(folder, tmp_path / "out", eager(start_s=0)).events) == unstamped(night.events)


def test_a_disk_that_hangs_counts_as_lost_and_loses_nothing(tmp_path, monkeypatch):
    parts, answers = np.array_split(eeg(360), 3), threading.Event()
    write = session_disk._AppendedFile.write
    monkeypatch.setattr(session_disk._AppendedFile, "write", lambda file: answers.wait() and write(file))
    with Night(tmp_path, eager(start_s=0)) as night:
        try:
            with monkeypatch.context() as patch:
                patch.setattr(session_disk, "HUNG_AFTER_S", 0.1)
                fill_the_disk(night, parts)
                assert "does not answer" in night.recorder.problem
        finally:
            answers.set()
        wait_until(lambda: not night.recorder.problem)
        night.feed(parts[2])
    during = [event for event in night.events if 120 < event.time < 240]
    assert {event.reason for event in of_kind(during, *TRIALS, "withheld")} == {"disk"}
    np.testing.assert_array_equal(recorded_samples(tmp_path), eeg(360).astype(np.float32))


def test_past_the_backlog_samples_are_lost_but_time_stays_true(tmp_path, monkeypatch):
    folder, parts = tmp_path / "night", np.array_split(eeg(360), 3)
    with Night(folder, eager(start_s=0)) as night:
        with disk_full_at(300_000):
            night.feed(parts[0])
            wait_until(lambda: night.recorder.problem)
            with monkeypatch.context() as patch:
                patch.setattr(session, "MAX_BACKLOG_BYTES", 1000)
                night.feed(parts[1])
        night.feed(parts[2])
    opened = open_session(folder)
    assert "120 s of signal" in opened.notes[0]
    expected = np.vstack([parts[0], np.full_like(parts[1], np.nan), parts[2]]).astype(np.float32)
    np.testing.assert_array_equal(opened.select().read(), expected)
    result = replay(folder, tmp_path / "out", opened.settings)
    assert sum(gap.duration_s for gap in of_kind(result.events, "gap")) == pytest.approx(120)
    assert "may differ" in result.notes[-1]


def test_a_disk_that_stays_full_leaves_a_readable_folder_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    night = Night(tmp_path / "night", eager())
    night.feed(eeg()[:2000])
    wait_until(lambda: (tmp_path / "night" / "recording.xdf").stat().st_size > 2000 * 17)
    with disk_full_at(300_000), night:
        night.feed(eeg(360))
    assert "the rest is lost" in night.recorder.problem
    assert len(recorded_samples(tmp_path / "night")) >= 2000
    assert [path.name for path in tmp_path.iterdir()] == ["night"]
