"""Real sleep through real LSL, against `replay` on the same samples."""

import json
import shutil
import subprocess

import edfio
import numpy as np
import pytest
import pyxdf

from tests.support.cli import COMMAND, rtspindle
from tests.support.live import Run, read_table, unique_name, wait_until
from tools.broker import Broker

SPINDLE_KINDS = ("spindle_onset", "spindle_offset", "spindle_warning")


def in_table(folder):
    rows = read_table(folder)
    return [
        (row["trial_type"], round(float(row["onset"]), 3))
        for row in rows
        if row["trial_type"] in SPINDLE_KINDS
    ]


def on_wire(messages):
    return [(m["kind"], round(m["time"], 3)) for m in messages if m["kind"] in SPINDLE_KINDS]


def replayed(edf, tmp_path):
    assert rtspindle("replay", edf, "--no-report", "--out", tmp_path / "replay").returncode == 0
    return in_table(tmp_path / "replay")


@pytest.mark.skipif(not shutil.which("mosquitto_sub"), reason="mosquitto_sub is not installed")
def test_zmq_and_mqtt_subscribers_get_what_replay_finds_when_mne_lsl_plays(tmp_path, data):
    import mne
    from mne_lsl.player import PlayerLSL

    name, seconds, from_s = unique_name(), 18, 1043  # spindles come thick for a minute
    source = data / "dreams" / "excerpt5.edf"
    raw = mne.io.read_raw_edf(source, preload=True, verbose="error").crop(from_s)
    heard = tmp_path / "mqtt.jsonl"
    with (
        Broker(tmp_path) as broker,
        heard.open("wb") as file,
        Run(tmp_path, "--stream", name, "--mqtt", broker.url, "--seconds", seconds) as run,
    ):
        command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "rtspindle/#"]
        with subprocess.Popen(command, stdout=file) as subscriber:
            try:
                wait_until(lambda: b"heartbeat" in heard.read_bytes())
                with PlayerLSL(raw, chunk_size=8, name=name, source_id=name):
                    run.finish()
                wait_until(lambda: b'"state":"end"' in heard.read_bytes())
            finally:
                subscriber.kill()

    # The player does not wait for a listener, so find where `run` came in, and cut the file there.
    (signal,) = edfio.read_edf(source).signals
    (xdf,) = run.folder.glob("*.xdf")
    got_uv = pyxdf.load_xdf(xdf, select_streams=[{"type": "EEG"}])[0][0]["time_series"][:, 0]
    assert len(got_uv) == seconds * signal.sampling_frequency
    windows = np.lib.stride_tricks.sliding_window_view(signal.data, 20)
    first = np.abs(windows - got_uv[:20]).max(axis=1).argmin()
    same_uv = signal.data[first : first + len(got_uv)]
    assert np.allclose(got_uv, same_uv, atol=1e-3)
    ranges = {"physical_range": signal.physical_range, "digital_range": signal.digital_range}
    cut = edfio.EdfSignal(same_uv, signal.sampling_frequency, label="Cz", physical_dimension="uV", **ranges)
    edfio.Edf([cut]).write(tmp_path / "same.edf")

    expected = replayed(tmp_path / "same.edf", tmp_path)
    assert [kind for kind, _ in expected].count("spindle_onset") >= 1
    assert on_wire(run.messages) == expected
    assert on_wire(map(json.loads, heard.read_text().splitlines())) == expected
    assert in_table(run.folder) == expected
    assert all(message["topic"] == f"rtspindle/{message['kind']}" for message in run.messages)


def test_half_an_hour_played_at_speed_loses_nothing(tmp_path, data):
    name, source = unique_name(), data / "dreams" / "excerpt3.edf"
    play = [*COMMAND, "play", source, "--name", name, "--speed", "500", "--wait"]
    with Run(tmp_path, "--stream", name, "--seconds", 1700) as run:
        run.wait_for("heartbeat")
        assert '"rtspindle": type Markers' in rtspindle("streams").stdout
        with subprocess.Popen(play, stdout=subprocess.PIPE, text=True) as player:
            try:
                run.finish()
                assert "The recording has ended." in player.communicate(timeout=120)[0]
            finally:
                player.kill()

    expected = [(kind, time_s) for kind, time_s in replayed(source, tmp_path) if time_s < 1700]
    assert len(expected) > 30
    assert on_wire(run.messages) == in_table(run.folder) == expected
    assert not run.seen("gap")
    numbers = [message["seq"] for message in run.messages]
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    assert 'Using channel "C3-A1"' in run.output
