import numpy as np
import pytest
import pyxdf

from rtspindle.annotations.options import AnnotationOptions, TriggerFiles
from rtspindle.report.scored_replay import prepare
from rtspindle.sources.opening import open_recording
from tests.support import files
from tests.support.report import RMS

TEXT = {"stream": 2, "rate": 0, "kind": "Markers", "form": "string", "name": "notes"}


def night(folder, *markers):
    """On the recorder's clock the EEG runs from 1000 s, and lacks its 60th to 90th second."""
    times_s = np.r_[0:6000, 9000:12_000] / 100
    eeg = (
        files.xdf_header(["Cz"]),
        files.xdf_offset(7000, -6000),
        files.xdf_samples(files.eeg(9000), 7000 + times_s),
    )
    return files.write(folder, "night.xdf", files.xdf_bytes(*eeg, *markers))


def test_markers_on_another_clock_land_on_their_samples_also_after_a_gap_and_a_restart(tmp_path):
    path = night(
        tmp_path,
        files.xdf_header([""], **TEXT),
        files.xdf_offset(50, 950, 2),
        files.xdf_texts(["N2", "spindle_onset", "spindle_offset"], [50, 60, 60.8]),
        files.xdf_offset(100, 950, 2),
        files.xdf_texts(["N3", "spindle_onset", "spindle_offset"], [1, 11, 12]),
        files.xdf_offset(13, 1089, 2),
        files.xdf_header([""], stream=3, rate=0, kind="Markers", form="int32", name="box"),
        files.xdf_samples([[5], [0], [5]], [1010.3, 1010.31, 1100.4], stream=3, dtype="<i4"),
    )
    job = prepare(
        open_recording(path).select(), RMS, AnnotationOptions(), [path], None, TriggerFiles([path], "box")
    )
    np.testing.assert_allclose(job.marks.intervals, [[10, 10.8], [100, 101]], atol=0.005)
    np.testing.assert_allclose(job.triggers[0].times_s, [10.3, 100.4], atol=0.005)
    assert job.hypnogram.stage_at([1, 59, 91, 119]).tolist() == ["N2", "N2", "N3", "N3"]


def test_our_own_markers_are_used_only_when_asked_for_and_by_channel(tmp_path):
    header = files.xdf_header(
        [""], **TEXT | {"name": "rtspindle</name><source_id>rtspindle-1</source_id><name>"}
    )
    texts = files.xdf_texts(["stage/N2", "spindle_onset/Cz", "spindle_onset/Fz"], [1000, 1010, 1020])
    path = night(tmp_path, header, texts)
    others = TriggerFiles([path], "spindle_onset")
    job = prepare(open_recording(path).select(), RMS, AnnotationOptions(), [], None, others)
    assert job.hypnogram is None and job.triggers[0].times_s == pytest.approx([10], abs=0.005)


@pytest.mark.parametrize("name", ["minimal.xdf", "clock_resets.xdf"])
def test_real_markers_fall_on_the_samples_that_pyxdf_gives_them(data, name):
    streams = pyxdf.load_xdf(data / "formats" / name, dejitter_timestamps=False)[0]
    text, eeg = sorted(streams, key=lambda stream: stream["info"]["channel_format"] != ["string"])
    recording = open_recording(data / "formats" / name)
    rate_hz = recording.signals[0].rate_hz
    times_s = np.concatenate(
        [
            b.start_s + np.arange(len(b.samples_uv))[np.isfinite(b.samples_uv[:, 0])] / rate_hz
            for b in recording.raw_blocks([0])
        ]
    )
    found = list(recording.annotations())
    assert [one.label[:4] for one in found] == [row[0][:4] for row in text["time_series"]]
    expected_s = np.interp(text["time_stamps"], eeg["time_stamps"], times_s, np.nan, np.nan)
    assert np.nanmedian(np.abs([one.onset_s for one in found] - expected_s)) < 0.03
