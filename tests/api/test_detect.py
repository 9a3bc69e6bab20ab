import re
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from rtspindle import Detector, InputError, detect, replay
from rtspindle.sources.simulator import simulate
from tests.support.files import edf_bytes, signal, timekeeping, write
from tests.support.report import write_night

RATE_HZ = 100
SAMPLES = simulate(120, RATE_HZ, channels=2).samples_uv.astype(float).round()


def onsets(samples):
    return [
        event.time for event in Detector(RATE_HZ, ["x"]).process(samples) if event.kind == "spindle_onset"
    ]


def make_raw():
    return mne.io.RawArray(SAMPLES.T * 1e-6, mne.create_info(["Cz", "C3"], RATE_HZ, "eeg"), verbose="error")


def test_an_array_gives_the_detectors_own_events_and_a_row_for_each_spindle():
    found = detect(SAMPLES, RATE_HZ, ["Cz", "C3"])
    assert found.events == Detector(RATE_HZ, ["Cz", "C3"]).process(SAMPLES)
    table = found.to_data_frame()
    ends = [event for event in found.events if event.kind == "spindle_offset" and event.channel == "C3"]
    ours = table[table.channel == "C3"]
    assert ours.detected_s.tolist() == onsets(SAMPLES[:, 1])
    assert ends and ours.dropna().start_s.tolist() == [event.start_s for event in ends]


def test_a_data_frames_columns_name_its_channels():
    assert detect(pd.DataFrame(SAMPLES, columns=["Fz", "Pz"]), RATE_HZ).channels == ("Fz", "Pz")


def test_volts_are_noticed_and_said(caplog):
    found = detect(SAMPLES[:, 0] * 1e-6, RATE_HZ)
    assert found.table["detected_s"].tolist() == onsets(SAMPLES[:, 0])
    assert "taken to be in volts; `unit`" in caplog.text


def test_a_raws_default_channel_is_not_a_bad_one():
    raw = make_raw()
    raw.info["bads"] = ["Cz"]
    assert detect(raw).table["detected_s"].tolist() == onsets(SAMPLES[:, 1])


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
def test_annotations_land_on_the_right_samples_of_a_cropped_raw(date):
    raw = make_raw().set_meas_date(date).crop(20)
    found = detect(raw, channels="Cz")
    raw.set_annotations(found.to_annotations())
    events, _ = mne.events_from_annotations(raw, verbose="error")
    starts_s = np.fmin(found.table["start_s"], found.table["detected_s"])
    assert len(found) and set(raw.annotations.ch_names) == {("Cz",)}
    np.testing.assert_allclose(events[:, 0] - raw.first_samp, starts_s * RATE_HZ, atol=0.51)


def test_a_files_gap_keeps_later_times_true(tmp_path):
    content = edf_bytes([signal("Cz", SAMPLES[:, 0]), timekeeping([0, *range(501, 620)])], kind="EDF+D")
    found = detect(write(tmp_path, "night.edf", content))
    assert [event.duration_s for event in found.events if event.kind == "gap"] == [500]
    assert len(found) and found.table["detected_s"].min() > 501


def test_finding_nothing_gives_an_empty_table():
    found = detect(np.zeros(3000), RATE_HZ)
    assert len(found.to_data_frame()) == len(found.to_annotations()) == 0 and "flat" in found.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SAMPLES,), "sample_rate"),
        ((SAMPLES, float("nan")), "sample_rate"),
        ((SAMPLES, 10), "sampled at 10 Hz"),
        ((SAMPLES.T, RATE_HZ), "Transpose"),
        ((SAMPLES, RATE_HZ, ["Cz"]), "Name every column"),
        (([], RATE_HZ), "empty"),
        (([["a"]], RATE_HZ), "array of numbers"),
        ((make_raw(), "Cz"), "arrays only"),
        ((make_raw(), None, "Oz"), "It has Cz, C3. Choose one with `channels`"),
    ],
)
def test_bad_input_names_the_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        detect(*arguments)


def test_the_manuals_examples_run_and_agree(tmp_path, monkeypatch, capsys):
    write_night(tmp_path / "night.edf", 720, labels=("C3-M2",))
    monkeypatch.chdir(tmp_path)
    page, names = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8"), {}
    for example in re.findall(r"(?s)```python\n(.*?)```", page):
        capsys.readouterr()
        exec(example, names)
    printed = [line for line in capsys.readouterr().out.splitlines() if line.startswith("C3-M2 ")]
    assert len(printed) == len(names["found"]) > 0 and names["evoked"].nave > 3
    assert len(replay("night.edf", rule=names["propose"], report=False).trials) > 3
