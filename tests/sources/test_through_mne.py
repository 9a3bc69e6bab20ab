import sys
from datetime import UTC, datetime, time

import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

import rtspindle
from rtspindle.annotations.options import AnnotationOptions, TriggerFiles
from rtspindle.errors import InputError
from rtspindle.sources.opening import open_recording
from rtspindle.sources.simulator import simulate
from tests.support.files import VHDR, VMRK, write

COUNTS = np.random.default_rng(0).integers(-500, 500, (30_000, 2)).astype("<i2")
PAUSED = VMRK + (
    "Mk2=Comment,N2,1,1,0\nMk3=Comment,Spindle,2501,250,2\nMk4=Comment,Spindle,5001,250,1\n"
    "Mk5=New Segment,,15001,1,0,20200102231000000000\nMk6=Comment,N3,15001,1,0\n"
    "Mk7=Comment,Spindle,17501,125,0\nMk8=Stimulus,S  1,17576,1,0\n"
)
AS_IS = AnnotationOptions()


@pytest.fixture
def brainvision(tmp_path):
    write(tmp_path, "night.eeg", COUNTS.tobytes())
    write(tmp_path, "night.vmrk", VMRK)
    return write(tmp_path, "night.vhdr", VHDR)


@pytest.fixture
def paused(brainvision):
    """A minute from 23:00, and a minute from 23:10."""
    brainvision.with_suffix(".vmrk").write_text(PAUSED)
    return open_recording(brainvision).select()


def test_brainvision_gives_microvolts_and_its_start(brainvision):
    selection = open_recording(brainvision).select()
    assert (selection.names, selection.rate_hz, selection.start) == (("Cz",), 250, datetime(2020, 1, 2, 23))
    assert not selection.recording.notes
    np.testing.assert_allclose(selection.read()[:, 0], 0.1 * COUNTS[:, 1], atol=1e-4)
    assert rtspindle.detect(brainvision).channels == ("Cz",)


def test_a_pause_stays_a_gap(paused):
    expected = np.r_[0.1 * COUNTS[:15_000, 1], np.full(540 * 250, np.nan), 0.1 * COUNTS[15_000:, 1]]
    np.testing.assert_allclose(paused.read()[:, 0], expected, atol=1e-4)
    assert "a gap, 540 s" in paused.notes[0]


def test_a_pause_of_unknown_length_is_said(brainvision):
    brainvision.with_suffix(".vmrk").write_text(VMRK + "Mk2=New Segment,,1001,1,0\n")
    recording = open_recording(brainvision)
    assert recording.duration_s == 120 and "joined from parts" in recording.notes[0]


@pytest.mark.parametrize("suffix", [".vhdr", ".vmrk"])
@pytest.mark.parametrize("options", [AS_IS, AnnotationOptions(start=time(22, 59))])
def test_its_own_markers_follow_the_pause_and_the_channel(paused, tmp_path, suffix, options):
    path = tmp_path / f"night{suffix}"
    np.testing.assert_allclose(options.marks([path], paused).intervals, [[10, 11], [610, 610.5]])
    assert options.hypnogram(path, paused).stage_at([0, 59, 600, 659]).tolist() == ["N2", "N2", "N3", "N3"]
    (triggers,) = options.triggers(TriggerFiles([path], "s 1"), paused, "Cz")
    assert triggers.times_s == pytest.approx([610.3])


@pytest.mark.parametrize(
    ("content", "times", "note"),
    [
        ("onset,duration\n610,1\n", None, "--mark-times joined"),
        ("onset,duration\n70,1\n", "joined", None),
        ("onset_samples,end\n17500,17750\n", None, "250 Hz"),
        ("time,duration\n23:10:10,1\n", None, None),
        ("# MNE-Annotations\n# onset, duration, description\n70,1,spindle\n", None, None),
        ("onset,duration,description\n2020-01-02 23:01:10,1,spindle\n", None, None),
    ],
)
def test_other_files_are_placed_around_the_pause(paused, tmp_path, content, times, note):
    marks = AnnotationOptions(mark_times=times).marks([write(tmp_path, "marks.txt", content)], paused)
    assert marks.intervals.tolist() == [[610, 611]]
    assert note in marks.notes[0] if note else not marks.notes


@pytest.mark.parametrize("between", [0, 18])
def test_the_number_of_epochs_tells_whether_they_cover_the_pause(paused, tmp_path, between):
    stages = AS_IS.hypnogram(write(tmp_path, "stages.txt", "W\nN1\n" + "?\n" * between + "N2\nR\n"), paused)
    assert stages.stage_at([1, 59, 300, 601, 659]).tolist() == ["W", "N1", "?", "N2", "R"]


def test_faults_name_their_remedy(brainvision, monkeypatch):
    with pytest.raises(InputError, match=r"give its \.vhdr"):
        open_recording(brainvision.with_suffix(".eeg"))
    brainvision.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"night\.eeg.*all its files"):
        open_recording(brainvision)
    monkeypatch.setitem(sys.modules, "mne.io", None)
    with pytest.raises(InputError, match=r"needs MNE.*pip install mne$"):
        open_recording(brainvision)


def cropped_raw(dated):
    samples_uv, spindles = simulate(120, 100)
    codes = np.zeros(12_000)
    codes[5000:5003] = 7
    info = mne.create_info(["Cz", "STI"], 100, ["eeg", "stim"])
    raw = mne.io.RawArray([samples_uv[:, 0] * 1e-6, codes], info, verbose="error")
    raw.set_meas_date(datetime(2020, 1, 2, 23, tzinfo=UTC) if dated else None)
    raw.set_annotations(mne.Annotations([30, 60.5], [1, 0.5], "spindle"))
    return raw.crop(10), spindles - 10


@pytest.mark.parametrize("dated", [True, False])
def test_a_cropped_fif_meets_its_own_annotations_however_they_were_saved(tmp_path, dated):
    raw, _ = cropped_raw(dated)
    with raw.info._unlock():
        raw.info["utc_offset"] = "+0100"
    raw.save(tmp_path / "night_raw.fif", verbose="error")
    selection = open_recording(tmp_path / "night_raw.fif").select()
    assert selection.start == (datetime(2020, 1, 3, 0, 0, 10) if dated else None)
    for name in ("a.txt", "a.csv", "a-annot.fif"):
        raw.annotations.save(tmp_path / name, verbose="error")
    raw.annotations.to_data_frame(time_format=None).to_csv(tmp_path / "seconds.csv")
    write(tmp_path, "from_first_sample.csv", "onset,duration\n20,1\n50.5,0.5\n")
    for path in tmp_path.iterdir():
        for options in (AS_IS, AnnotationOptions(start=time(1))):
            assert options.marks([path], selection).intervals.tolist() == [[20, 21], [50.5, 51]], path.name
    (triggers,) = AS_IS.triggers(TriggerFiles([tmp_path / "night_raw.fif"], "7"), selection, "Cz")
    assert triggers.times_s.tolist() == [40]


def test_undated_annotations_that_are_not_the_recordings_own_are_asked_about(tmp_path):
    cropped_raw(False)[0].save(tmp_path / "night_raw.fif", verbose="error")
    selection = open_recording(tmp_path / "night_raw.fif").select()
    mne.Annotations([44], [1], "spindle").save(tmp_path / "a.txt", verbose="error")
    with pytest.raises(InputError, match=r"--mark-offset -10\..*--mark-offset 0"):
        AS_IS.marks([tmp_path / "a.txt"], selection)
    for offset_s in (-10, 0):
        assert (
            AnnotationOptions(mark_offset_s=offset_s).marks([tmp_path / "a.txt"], selection).intervals[0, 0]
            == 44 + offset_s
        )


@pytest.mark.parametrize("dated", [True, False])
def test_detections_on_a_cropped_raw_come_back_to_their_place_through_a_file(tmp_path, dated):
    raw, _ = cropped_raw(dated)
    found = rtspindle.detect(raw)
    raw.set_annotations(found.to_annotations(), verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    marks = AS_IS.marks([tmp_path / "a_raw.fif"], open_recording(tmp_path / "a_raw.fif").select())
    ended_s = found.table["start_s"][np.isfinite(found.table["start_s"])]
    assert len(ended_s) and all(np.abs(marks.intervals[:, 0] - start_s).min() < 0.011 for start_s in ended_s)


def test_what_fif_filled_with_zeros_is_a_gap(tmp_path):
    raw, _ = cropped_raw(True)
    raw.annotations.append(70, 5, "BAD_ACQ_SKIP")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    samples_uv = open_recording(tmp_path / "a_raw.fif").select().read()[:, 0]
    assert len(samples_uv) == 11_000 and np.flatnonzero(np.isnan(samples_uv)).tolist() == list(
        range(6000, 6500)
    )


EEGLAB = {"nbchan": 2.0, "trials": 1.0, "pnts": 30_000.0, "srate": 250.0, "xmin": 0.0, "xmax": 119.996}


@pytest.mark.parametrize("nested", [True, False])
def test_eeglab_gives_its_start_its_events_and_what_was_cut_out(tmp_path, nested):
    events = [
        ("boundary", 0.5, 2500),
        ("spindle", 2501, 250),
        ("boundary", 15_000.5, 250_000),
        ("spindle", 17_501, 125),
        ("boundary", 20_000.5, np.nan),
    ]
    fields = EEGLAB | {
        "data": np.float32(COUNTS.T / 10),
        "chanlocs": np.array([("Fz",), ("Cz",)], [("labels", object)]),
        "event": np.array(events, [("type", object), ("latency", float), ("duration", float)]),
        "etc": {"T0": [2020, 1, 2, 23, 0, 0.5]},
    }
    savemat(tmp_path / "night.set", {"EEG": fields} if nested else fields, appendmat=False)
    selection = open_recording(tmp_path / "night.set").select()
    assert (selection.start, selection.duration_s) == (datetime(2020, 1, 2, 23, 0, 10, 500_000), 1120)
    assert "1 of the joins" in selection.notes[1]
    assert AS_IS.marks([tmp_path / "night.set"], selection).intervals.tolist() == [[10, 11], [1070, 1070.5]]


def test_matlab_7_3_opens_or_names_the_package(tmp_path, monkeypatch):
    path = tmp_path / "night.set"
    with h5py.File(path, "w", userblock_size=512) as file:
        label = np.array([[ord(letter)] for letter in "Cz"], np.uint16)
        for name, value in (
            EEGLAB | {"nbchan": 1.0, "data": COUNTS[:, 1:] / 10, "chanlocs/labels": label}
        ).items():
            stored = file.create_dataset(f"EEG/{name}", data=np.atleast_2d(value))
            stored.attrs["MATLAB_class"] = np.bytes_("char" if value is label else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_allclose(open_recording(path).select(["Cz"]).read()[:, 0], COUNTS[:, 1] / 10, atol=1e-4)
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(InputError, match="pip install pymatreader"):
        open_recording(path)
