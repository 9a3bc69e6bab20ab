from datetime import UTC

import mne
import numpy as np
import pytest

from rtspindle.annotations.marks import read_marks
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.tables.events import HEADER, encode_rows
from tests.support.files import annotations, edf_bytes, eeg, signal, write
from tests.support.mark_forms import EXPECTED, FORMS, START


@pytest.fixture
def read(tmp_path):
    def read_contents(*contents, **options):
        paths = [write(tmp_path, f"marks{k}.txt", content) for k, content in enumerate(contents)]
        return read_marks(
            paths, **{"start": START, "duration_s": 1800, "rate_hz": 200, "channels": ["C3-M2"]} | options
        )

    return read_contents


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_marks(read, form):
    np.testing.assert_allclose(read(FORMS[form], duration_s=1320).intervals, EXPECTED)


@pytest.mark.parametrize("name", ["marks.csv", "marks.txt"])
@pytest.mark.parametrize("origin", [None, START.replace(tzinfo=UTC)])
def test_tables_that_mne_saves(tmp_path, name, origin):
    mne.Annotations([282.25, 1311.5], [0.75, 1.5], "spindle", origin).save(tmp_path / name, verbose="error")
    np.testing.assert_allclose(read_marks([tmp_path / name], start=START).intervals, EXPECTED)


def test_our_own_table_gives_each_spindles_extent_and_a_newer_one_is_refused(tmp_path):
    events = [Event("spindle_onset", 10.4), Event("spindle_offset", 11.2, start_s=10.0, duration_s=1.0)]
    write(tmp_path, "events.tsv", HEADER.encode() + encode_rows(events))
    assert read_marks([tmp_path / "events.tsv"]).intervals.tolist() == [[10, 11]]
    write(tmp_path, "events.json", '{"FormatVersion": 99}')
    with pytest.raises(InputError, match="newer"):
        read_marks([tmp_path / "events.tsv"])


def test_annotations_count_from_the_first_sample_even_without_their_separator(read):
    lists = annotations([b"+0.25\x14\x14+0.5\x151\x14Spindle\x14"])
    content = edf_bytes([signal("C3", eeg(100)), lists], time="23.50.00")
    assert read(content, start=START.replace(microsecond=250_000)).intervals.tolist() == [[0.25, 1.25]]


def test_scorers_combine_by_union_or_majority(read):
    scorers = ["start,end\n10,11\n20,21", "start,end\n10.5,12\n30,31", "start,end\n30.25,31.5"]
    assert read(*scorers).intervals.tolist() == [[10, 12], [20, 21], [30, 31.5]]
    assert read(*scorers, combine="consensus").intervals.tolist() == [[10.5, 11], [30.25, 31]]
    assert read(*scorers[:2], combine="consensus").intervals.tolist() == [[10.5, 11]]
    assert read("start,end,rater\n10,11,a\n10.5,12,b", combine="consensus").intervals.tolist() == [[10.5, 11]]


def test_dreams_first_expert_limits_the_span_unless_the_second_fills_it(read):
    first, second = "[vis1_Spindles/C3-A1]\n282.24\t0.72\n", FORMS["dreams"]
    assert read(first).span == read(first, second, combine="consensus").span == (0, 1000)
    assert read(first, second).span is None
    assert read(first, span=(5, 9000)).span == (5, 1800)


def test_marks_outside_the_recording_and_without_duration_are_reported(read):
    marks = read("onset,duration\n-5,1\n10,n/a\n2000,1\n")
    assert marks.intervals.tolist() == [[10, 11]]
    assert "no duration" in marks.notes[0] and "2 of the 3 marks in marks0.txt lie outside" in marks.notes[1]


@pytest.mark.parametrize(
    ("content", "unknown", "option", "settled", "expected"),
    [
        ("onset,duration\n2000,200\n", {}, "--mark-times", {"times": "samples"}, [10, 11]),
        ("onset,duration\n10000,1000\n", {}, "--mark-times", {"times": "ms"}, [10, 11]),
        ("onset,duration,type\n10,1,SS\n20,1,KC\n", {}, "--mark-label", {"label": "ss"}, [10, 11]),
        ("time,duration\n00:05:00,1\n", {}, "--mark-times clock", {"times": "clock"}, [900, 901]),
        ("time,duration\n00:05:00,1\n", {}, "--mark-times elapsed", {"times": "elapsed"}, [300, 301]),
        ("time,duration\n23:50:10,1\n", {"start": None}, "--start", {}, [10, 11]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, unknown, option, settled, expected):
    with pytest.raises(InputError, match=option):
        read(content, **unknown)
    assert read(content, **settled).intervals.tolist() == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04....", "as .xlsx or CSV"),
        (b"\x89PNG\0\0\1\2\3", "not a text file"),
        ("onset,duration\n#DIV/0!,1\n20,1\n", 'line 2: "#DIV/0!" under onset is not a number'),
        ("about 10,1\n20,1\n30,1\n", 'line 1: "about 10"'),
        ("onset,duration\n10,1\nnan,1\n", "line 3"),
        ("onset,duration\n10,-1\n", "before it starts"),
        ("onset,duration\n10,5,0,7\n", "4 cells stand under 2 columns"),
        ("onset;duration\n1,234;1\n", "decimals or thousands"),
        ('onset,duration,note\n10,1,"open\n20,1,x\n', "never closed"),
        ("onset,duration\n02/01/2020 23:55,1\n", "lacks its seconds"),
        ("onset,duration\n5000,1\n", "lie outside the recording"),
        ("onset,duration,stage\n0,30,W\n", "--hypnogram"),
        ("0\n1\n2\n" * 10, "--hypnogram"),
        ("0.5 1.5\n", "header line"),
    ],
)
def test_faults_name_their_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_every_real_file_of_marks(data):
    paths = [*data.glob("dreams/Visual*"), *data.glob("model-labels/*.tsv")]
    assert paths
    for path in paths:
        starts, durations = np.loadtxt(path, skiprows=1, usecols=(0, 1)).T
        # Counted on a millisecond grid, since a few marks overlap.
        marked = {
            t
            for s, d in zip(starts, durations, strict=True)
            for t in range(round(s * 1e3), round((s + d) * 1e3))
        }
        intervals = read_marks([path]).intervals
        assert intervals[0, 0] == starts.min()
        assert np.diff(intervals).sum() == pytest.approx(len(marked) / 1e3, abs=0.05), path
