"""What the formats decide beyond the forms in tests/support, and that a refusal's advice fits its file."""

import sys

import numpy as np
import pytest

from rtspindle.annotations.hypnogram import read_hypnogram
from rtspindle.annotations.marks import read_marks
from rtspindle.annotations.options import AnnotationOptions, TriggerFiles
from rtspindle.cohort.discovery import find_entries
from rtspindle.errors import InputError
from rtspindle.report.scored_replay import prepare
from tests.support import mark_forms, stage_forms
from tests.support.files import write, xlsx_bytes
from tests.support.report import RMS, write_night
from tests.support.stage_forms import CHANGES, ENDS, EXPECTED, LENGTHS, STARTS, rows

MARKS, STAGES = mark_forms.FORMS, stage_forms.FORMS


@pytest.fixture
def stages(tmp_path):
    def read(content, **options):
        hypnogram = read_hypnogram(write(tmp_path, "stages.txt", content), **{"duration_s": 210} | options)
        return hypnogram.stage_at(np.arange(7) * 30 + 1).tolist()

    return read


@pytest.fixture
def marks(tmp_path):
    def read(*contents, **options):
        paths = [write(tmp_path, f"{k}.txt", content) for k, content in enumerate(contents)]
        return read_marks(paths, **{"duration_s": 1800, "rate_hz": 200, "channels": ["C3-M2"]} | options)

    return read


@pytest.mark.parametrize(("times", "meaning"), [(ENDS, "end"), (LENGTHS, "length")])
def test_a_lone_time_that_the_length_does_not_explain_is_asked_about(stages, times, meaning):
    content = rows("{}\t{}\n", CHANGES, times)
    with pytest.raises(InputError, match="--stage-time-is"):
        stages(content, duration_s=1800)
    assert stages(content, duration_s=1800, time_is=meaning) == EXPECTED


def test_starts_that_begin_late_or_run_to_the_end_stay_starts(stages):
    assert stages("time,stage\n" + rows("{},{}\n", STARTS[2:], CHANGES[2:])) == ["?", "?", *EXPECTED[2:]]
    assert stages(rows("{},{}\n", range(60, 211, 30), [*EXPECTED[2:], "W"])) == ["?", "?", *EXPECTED[2:]]
    with pytest.raises(InputError, match="--stage-time-is"):
        stages("time,stage\n30,W\n120,N2\n200,W\n")


def test_an_open_last_row_lasts_to_the_recordings_end(stages):
    assert stages("start,end,stage\n0,30,W\n30,60,N1\n60,...,N2\n") == ["W", "N1", *["N2"] * 5]
    assert stages("start,stage\n0,W\n30,N1\n60,N2\n") == ["W", "N1", "N2", *["?"] * 4]
    assert stages("0,30,W\n30,60,N1\n60,end,N2\n") == ["W", "N1", *["N2"] * 5]


def test_the_preamble_gives_the_start_where_the_recording_does_not(marks):
    np.testing.assert_allclose(marks(MARKS["domino"]).intervals, mark_forms.EXPECTED)
    np.testing.assert_allclose(marks(MARKS["luna"]).intervals, mark_forms.EXPECTED)


def test_a_scoring_is_chosen_by_name(stages):
    assert stages(STAGES["wonambi xml"], column="b") == ["N2"] * 7
    assert stages(STAGES["alice"], column="MachineStaging") == ["R"] * 7
    with pytest.raises(InputError, match="only idle, A, B"):
        stages(STAGES["wonambi xml"], column="C")


def test_files_beside_give_the_codes_the_epoch_and_the_rate(stages, tmp_path):
    write(tmp_path, "stages_description.txt", "time 15\nW 5\nN1 3\nN2 2\nN3 1\nREM 0\nArt -1\n")
    assert stages(rows("{0}\n{0}\n", [5, 3, 2, 2, -1, 1, 0])) == EXPECTED
    write(
        tmp_path,
        "a.vhdr",
        "SamplingInterval=10000\n[Channel Infos]\nCh1=Fz,,1\nCh2=C3,,1\n[Coordinates]\nCh2=1,0,0",
    )
    path = write(
        tmp_path, "a.vmrk", "[Marker Infos]\nMk1=Comment,Spindle,101,100,1\nMk2=Comment,Spindle,501,100,2\n"
    )
    assert read_marks(path, rate_hz=200, channels=["C3-M2"]).intervals.tolist() == [[5, 6]]


@pytest.mark.parametrize(
    ("ours", "other"),
    [
        ("C3-A2 (eeg)", "C3-O1 (eeg)"),
        ("EEG C3:M2", "EEG C4:M1"),
        ("c3", "Cz"),
        ("C3-REF", "C3-O1"),
        ("Fz:C3", "Fz:Cz"),
        ("\"['Fz', 'C3']\"", "['Fz']"),
        ("All", "Fz"),
        ("", "Fz"),
    ],
)
def test_only_the_scored_channels_marks_count(marks, ours, other):
    found = marks(f"onset,duration,channel\n10,1,{ours}\n20,1,{other}\n")
    assert found.intervals.tolist() == [[10, 11]] and found.is_of_one_channel


def test_other_channels_are_never_pooled_unasked(marks):
    on = "onset,duration,channel\n{},1,{}\n".format
    for files in ([on(10, "Fz") + "20,1,Pz\n"], [on(10, "C3"), on(20, "Fz")]):
        with pytest.raises(InputError, match="--mark-channel"):
            marks(*files)
        assert len(marks(*files, channels=["C3", "Fz", "Pz"]).intervals) == 2
    assert "all on Fz, and are used for C3-M2" in marks(on(10, "Fz")).notes[0]


def test_a_replay_of_two_channels_is_scored_against_the_first_ones_marks(tmp_path):
    selection, _ = write_night(tmp_path / "night.edf", labels=("Cz", "Fz"))
    path = write(tmp_path, "marks.csv", "onset,duration,channel\n10,1,1\n20,1,2\n")
    assert prepare(selection, RMS, AnnotationOptions(), [path], None).marks.intervals.tolist() == [[10, 11]]
    other = AnnotationOptions(mark_channel="Fz")
    assert prepare(selection, RMS, other, [path], None).marks.intervals.tolist() == [[20, 21]]


def test_our_own_results_serve_as_marks_and_as_triggers(tmp_path):
    selection, _ = write_night(tmp_path / "night.edf", 300)
    out, options = tmp_path / "out", AnnotationOptions()
    job = prepare(selection, RMS, options, [], None)
    result = job.run(out, RMS)
    job.assess(out, result, None, False)
    tables = [out / "events.tsv", out / "spindles.tsv"]
    from_events, from_spindles = (options.marks([path], selection).intervals for path in tables)
    assert len(from_events) > 5
    np.testing.assert_allclose(from_spindles[: len(from_events)], from_events, atol=1e-3)
    onsets_s = [event.time for event in result.events if event.kind == "spindle_onset"]
    for triggers in options.triggers(TriggerFiles(tables), selection, "Cz"):
        np.testing.assert_allclose(triggers.times_s, onsets_s, atol=1e-3)
    with pytest.raises(InputError, match=r"holds trials.*--triggers"):
        options.marks([out / "trials.tsv"], selection)


def test_a_workbooks_sheet_is_found_or_named(tmp_path, monkeypatch):
    table = [["onset", "duration"], [1.234, 1], [990, 1], [991.5, None]]
    path = write(
        tmp_path, "a.xlsx", xlsx_bytes(Ann=table[:3], Bo=[*table[:2], [], ["x", 1]], S=[["W"], ["N2"]])
    )
    with pytest.raises(InputError, match=r'Ann, Bo, S.*"a\.xlsx#Ann"'):
        read_marks(path)
    assert read_marks(f"{path}#ann").intervals[:, 0].tolist() == [1.234, 990]
    assert read_hypnogram(path).stages.tolist() == ["W", "N2"]
    for sheet, message in (("Bo", 'line 4: "x"'), ("Cy", "only Ann, Bo, S")):
        with pytest.raises(InputError, match=message):
            read_marks(f"{path}#{sheet}")
    manifest = write(tmp_path, "m.xlsx", xlsx_bytes(a=[["recording", "marks"], ["n.edf", "a.xlsx#Ann"]]))
    assert find_entries(manifest)[0].marks == (tmp_path / "a.xlsx#Ann",)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read_marks(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (STAGES[form], "--hypnogram")
            for form in ("domino", "visbrain", "spisop", "luna", "wonambi", "dreams", "elan")
        ),
        (MARKS["domino"] + "25:61:00,000-x; 1;Spindle\n", "line 9.*time of day"),
        (MARKS["domino"].replace("Impuls", "Analog"), "export of a curve"),
        (MARKS["vmrk"].replace("56451", "x"), "line 5.*position"),
        (MARKS["vmrk"].replace(",150,", ",9000,"), "--mark-label"),
        (MARKS["analyzer"].replace("282251", "00:04:42"), "line 4.*data points"),
        (
            MARKS["analyzer"].replace("1000Hz", "10Hz").replace(", 750,", ", 7,").replace(", 1500,", ", 9,"),
            r"\(--mark-offset\)",
        ),
        ("spindle e:2:20 .\n", "first or last"),
        ("class instance start stop\nspindle . 12:30 +1\n", "line 2.*Luna"),
        ("<html><table/></html>", "web page"),
    ],
)
def test_advice_on_marks_fits_the_file(marks, content, message):
    with pytest.raises(InputError, match=message):
        marks(content, start=stage_forms.START)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MARKS["domino"], "K-Complex, Spindle.*Sleep profile"),
        (MARKS["vmrk"], "whose events are.*--stage-codes"),
        (MARKS["yasa"], "events, not sleep stages"),
        (MARKS["wonambi parameters"], "--marks"),
        ("0 0\n2 0\n2 1\n4 0\n", "--stage-codes"),
        ("0 0\n2 0\n2 0\n" * 9 + "2 x\n", "line 28"),
        ("W 0\nN2 0\nN2 0\nN2 0\nN2 99\n", "values repeat"),
        ("*Duration_sec\t210\nWake\t90\nN1\t60\n", "line 3.*before it starts"),
    ],
)
def test_advice_on_stages_fits_the_file(stages, content, message):
    with pytest.raises(InputError, match=message):
        stages(content, codes="aasm" if content is MARKS["yasa"] else None)
