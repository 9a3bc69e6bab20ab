import json
import logging
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
import pyxdf

from rtspindle.config.loading import with_overrides, with_seed
from rtspindle.detection.weights import WEIGHTS_PATH
from rtspindle.errors import InputError
from rtspindle.live.driver import Driver
from rtspindle.replaying import replay
from rtspindle.session.format import Control
from rtspindle.session.recorder import Recorder
from rtspindle.session.stored import open_session
from rtspindle.tables.events import read_events
from tests.support.session import (
    CHANNELS,
    RATE_HZ,
    TRIALS,
    Night,
    eager,
    eeg,
    of_kind,
    record_night,
    unstamped,
)


def streams(path, name):
    found, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    return [stream for stream in found if stream["info"]["name"] == [name]]


def replayed(folder, settings=None):
    return replay(folder, folder.parent / "replayed", settings or open_session(folder).settings)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_pyxdf_reads_the_samples_timestamps_and_events_without_a_warning(tmp_path, caplog):
    raw = (np.arange(len(eeg()) * 3).reshape(-1, 3) % 30_000).astype(np.int16)
    with Night(tmp_path, eager(start_s=0), channels=("Cz <&>", "C3 µ")) as night:
        night.recorder.keep_raw(["Cz", "C3", "EOG"], ["uV"] * 3, RATE_HZ)
        night.feed(eeg(), raw=raw)
    with caplog.at_level(logging.WARNING):
        (signal,), (amplifier,), (markers,) = (
            streams(tmp_path / "recording.xdf", f"rtspindle-{name}")
            for name in ("eeg", "amplifier", "events")
        )
    assert not caplog.records
    np.testing.assert_array_equal(signal["time_series"], eeg().astype(np.float32))
    np.testing.assert_allclose(
        signal["time_stamps"], 1000 + np.arange(len(eeg())) / RATE_HZ, atol=1e-9, rtol=0
    )
    channels = signal["info"]["desc"][0]["channels"][0]["channel"]
    assert [channel["label"] + channel["unit"] for channel in channels] == [
        ["Cz <&>", "microvolts"], ["C3 µ", "microvolts"],
    ]  # fmt: skip
    assert signal["footer"]["info"]["sample_count"] == [str(len(eeg()))]
    np.testing.assert_array_equal(amplifier["time_series"], raw)
    assert [label.split("/")[0] for (label,) in markers["time_series"]] == [
        event.kind for event in night.events
    ]
    np.testing.assert_allclose(markers["time_stamps"], [event.lsl_time for event in night.events])
    assert [event.kind for event in read_events(tmp_path / "events.tsv")] == [
        event.kind for event in night.events
    ]


def test_a_reused_buffer_does_not_change_the_record(tmp_path):
    buffer, stamps = np.ones((10, 2), np.float32), np.arange(10.0)
    with Night(tmp_path, eager()) as night:
        night.driver.process(buffer, stamps)
        buffer[:], stamps[:] = 7, 7
    (signal,) = streams(tmp_path / "recording.xdf", "rtspindle-eeg")
    assert (signal["time_series"] == 1).all()
    assert signal["time_stamps"].tolist() == list(range(10))


@pytest.mark.parametrize(
    "protocol",
    [
        {"sham_fraction": 0.5},
        {"target": "offset", "delay_s": 1.0, "block_on_s": 20, "block_off_s": 20},
        {"target": "random", "random_per_min": 20, "stop_s": 440},
    ],
    ids=["onset", "offset", "random"],
)
def test_a_troubled_night_replays_exactly(tmp_path, protocol):
    folder, settings = tmp_path / "night", eager(**protocol)
    parts = np.array_split(eeg(360) + 40_000.123, 6)
    parts[1][500:600] = np.nan
    with Night(folder, settings) as night:
        night.feed(parts[0])
        night.control("arm")
        night.feed(parts[1])
        night.control("pause")
        night.control("level", level_db=float("nan"))
        night.feed(parts[2])
        night.control("resume")
        night.control("level", level_db=-47.5)
        night.feed(parts[3], late=True)
        night.gap(4.321)
        night.control("note", text="amplifier\trestarted")
        night.feed(parts[4])
        night.gap(2.5, 499.87)
        night.feed(eeg(120, 499.87))
    assert {"not_armed", "paused", "late"} <= {event.reason for event in of_kind(night.events, "withheld")}
    assert of_kind(night.events, *TRIALS)[-1].time > 310
    assert list(replayed(folder).events) == unstamped(night.events)
    assert open_session(folder).events() == night.events
    selection = open_session(folder).select()
    assert [round(block.gap_s, 1) for block in selection.blocks() if block.gap_s] == [4.3, 2.5]
    assert selection.duration_s == pytest.approx(426.82, abs=0.01)


def test_clock_times_replay_as_they_were_that_night(tmp_path):
    start = (datetime.now() + timedelta(seconds=100)).time()
    with Night(tmp_path / "night", eager(start_clock=start.isoformat())) as night:
        night.feed(eeg())
    (armed,) = of_kind(night.events, "control")
    assert 30 < armed.time < 101
    assert list(replayed(tmp_path / "night").events) == unstamped(night.events)


def test_another_protocol_is_rehearsed_without_the_operator(tmp_path):
    with Night(tmp_path / "night", eager()) as night:
        night.control("pause")
        night.feed(eeg())
    result = replayed(tmp_path / "night", eager(delay_s=0.5))
    assert of_kind(result.events, "stimulus") and not of_kind(night.events, "stimulus")
    assert "protocol.delay_s" in result.notes[0]


def test_a_resumed_night_keeps_its_time_level_cap_and_sham_order(tmp_path, monkeypatch):
    folder = tmp_path / "night"
    settings = eager(target="random", random_per_min=10, sham_fraction=0.5, max_per_night=25, seed=3)
    with Night(folder, settings) as first:
        first.control("arm")
        first.control("level", level_db=-50)
        first.feed(eeg())
    before = contents(folder)
    ended_s = open_session(folder).outline.ended_unix_s
    monkeypatch.setattr(time, "time", lambda: ended_s + 300)
    with Night(folder, open_session(folder).settings, resume=True, rate_hz=500.0) as second:
        second.feed(eeg(240, 500.0))
    assert second.recorder.id == f"{first.recorder.id}-2"
    assert of_kind(second.events, "gap")[0].duration_s == pytest.approx(300, abs=0.2)
    trials = of_kind(first.events + second.events, *TRIALS)
    unbroken = of_kind(record_night(tmp_path / "unbroken", settings, 360), *TRIALS)
    assert 0 < len(of_kind(second.events, *TRIALS)) < len(trials) == 25
    assert [(trial.trial, trial.kind) for trial in trials] == [
        (trial.trial, trial.kind) for trial in unbroken
    ]
    assert {trial.level_db for trial in trials} == {-50}
    assert contents(folder)["recording.xdf"] == before["recording.xdf"]
    assert contents(folder)["events.tsv"].startswith(before["events.tsv"])
    assert list(replayed(folder).events) == unstamped(first.events + second.events)


def test_a_paused_night_resumes_paused_and_its_torn_table_is_mended(tmp_path):
    with Night(tmp_path, eager(start_s=0)) as first:
        first.feed(eeg())
        first.control("pause")
    table = (tmp_path / "events.tsv").read_bytes()
    (tmp_path / "events.tsv").write_bytes(table[:-300])
    with Night(tmp_path, eager(start_s=0), resume=True) as second:
        assert second.pipeline.status().state == "paused"
    assert (tmp_path / "events.tsv").read_bytes().splitlines()[:-1] == table.splitlines()


def test_nothing_is_overwritten_and_a_refused_resume_changes_nothing(tmp_path, monkeypatch):
    record_night(tmp_path, eager())
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--resume"):
        Recorder(tmp_path, eager())
    with pytest.raises(InputError, match=r"protocol\.seed"):
        Recorder(tmp_path, eager(seed=9), resume=True)
    with pytest.raises(InputError, match="recorded from Cz, C3"):
        Night(tmp_path, eager(), resume=True, channels=("Fz",))
    with pytest.raises(InputError, match="already holds a session"):
        replay(tmp_path, tmp_path, eager())
    next_week = time.time() + 7 * 86_400
    monkeypatch.setattr(time, "time", lambda: next_week)
    with pytest.raises(InputError, match="24 h"):
        Recorder(tmp_path, eager(), resume=True)
    assert contents(tmp_path) == before


def test_a_running_session_cannot_be_resumed(tmp_path):
    with Night(tmp_path, eager()):
        for _ in range(2):
            with pytest.raises(InputError, match="still using"):
                Recorder(tmp_path, eager(), resume=True)


def test_a_run_that_never_began_leaves_nothing_of_its_own(tmp_path):
    (tmp_path / "diary.txt").write_text("lights out")
    Recorder(tmp_path, eager()).close()
    Recorder(tmp_path / "new", eager()).close()
    assert contents(tmp_path) == {"diary.txt": b"lights out"}


def test_a_command_before_the_first_connection_waits_for_it(tmp_path):
    with Recorder(tmp_path, eager()) as recorder:
        driver = Driver(recorder)
        assert driver.obey(Control("arm")) == []
        assert [event.state for event in driver.start(RATE_HZ, CHANNELS, "amplifier")] == ["start", "arm"]


def test_the_folder_has_the_weights_and_versions_but_no_secret(tmp_path):
    (tmp_path / "password.txt").write_text("hunter2hunter2")
    settings = with_overrides(eager(), {"output.mqtt_password_file": tmp_path / "password.txt"})
    record_night(tmp_path / "night", settings)
    files = contents(tmp_path / "night")
    assert not any(b"hunter2" in content for content in files.values())
    assert files["weights.npz"] == WEIGHTS_PATH.read_bytes()
    assert json.loads(files["session.json"])["versions"]["numpy"] == np.__version__
    assert open_session(tmp_path / "night").settings == with_seed(settings, 0)


def test_a_blinded_session_shows_no_sham_in_its_table_markers_or_replay(tmp_path):
    folder = tmp_path / "night"
    truth = record_night(folder, eager(blinded=True, sham_fraction=0.5, block_on_s=30, block_off_s=30))
    assert set(TRIALS) <= {event.kind for event in truth}
    replayed(folder, eager(sham_fraction=0.5, block_on_s=30, block_off_s=30))
    for path in (folder / "events.tsv", folder / "recording.xdf", tmp_path / "replayed" / "events.tsv"):
        assert not any(
            word in path.read_bytes() for word in (b"sham", b"stimulus", b"pink_noise", b"block/o")
        )
    assert len(of_kind(list(read_events(folder / "events.tsv")), "trial")) == len(of_kind(truth, *TRIALS))
    assert open_session(folder).true_events() == truth


def test_unblinding_during_the_night_reveals_all_of_it_at_the_end(tmp_path):
    with Night(tmp_path, eager(blinded=True, sham_fraction=0.5, start_s=0)) as night:
        night.feed(eeg())
        night.control("unblind")
        assert not night.recorder.blinded
    assert [event.kind for event in read_events(tmp_path / "events.tsv")] == [
        event.kind for event in night.events
    ]
    assert of_kind(list(read_events(tmp_path / "events-blinded.tsv")), "trial")
    assert not open_session(tmp_path).blinded
