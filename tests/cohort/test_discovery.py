from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtspindle.cohort.discovery import find_entries
from rtspindle.cohort.grid import build_grid
from rtspindle.cohort.member import Member
from rtspindle.config import Settings
from rtspindle.config.loading import with_overrides
from rtspindle.errors import InputError

MANIFEST = (
    'recording,marks,channel,span,Group\nZoë 1.edf,"a.tsv; sub\\b.tsv",C3-M2,0-1000,old\n2.edf,n/a,,,\n'
)


def fill(folder, *names, text=""):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def pairs(source):
    return {
        entry.name: ([path.name for path in entry.marks], entry.hypnogram and entry.hypnogram.name)
        for entry in find_entries(source)
    }


def test_dreams_is_paired_as_its_authors_name_it(data):
    found = pairs(data / "dreams")
    assert list(found) == [f"excerpt{number}" for number in (1, 3, 4, 5, 7, 8)]
    assert found["excerpt7"] == (["Visual_scoring1_excerpt7.txt"], "Hypnogram_excerpt7.txt")
    assert found["excerpt1"][0] == ["Visual_scoring1_excerpt1.txt", "Visual_scoring2_excerpt1.txt"]


def test_a_file_goes_with_the_recording_whose_whole_name_it_holds(tmp_path):
    fill(tmp_path, "s1.edf", "s10.EDF", "s1_nap.bdf", "s2.xdf", "s1.txt", "s2_notes.txt", "._s1.edf")
    fill(tmp_path, "s10_spindles.csv", "s1_nap_stages.txt", "s1-marks.edf", "scored/s2-nsrr.xml")
    fill(tmp_path, "SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf")
    assert list(pairs(tmp_path).items()) == [
        ("s1", (["s1-marks.edf"], None)),
        ("s1_nap", ([], "s1_nap_stages.txt")),
        ("s2", ([], "s2-nsrr.xml")),
        ("s10", (["s10_spindles.csv"], None)),
        ("SC4001E0-PSG", ([], "SC4001EC-Hypnogram.edf")),
    ]


def test_namesakes_keep_to_their_own_folder_and_doubt_is_not_guessed_away(tmp_path):
    fill(tmp_path, "a/night.edf", "a/night_stages.txt", "b/night.edf", "b/night.bdf", "night_marks.txt")
    fill(tmp_path, "c/nap.edf", "c/nap_stages.txt", "c/nap_hypnogram.txt")
    assert pairs(tmp_path) == {
        "a/night": ([], "night_stages.txt"),
        "b/night": ([], None),
        "b/night (2)": ([], None),
        "c/nap": ([], None),
    }
    assert "several fit: nap_hypnogram.txt, nap_stages.txt" in find_entries(tmp_path)[-1].notes[0]


def test_a_file_named_only_after_its_recording_is_told_by_its_content(tmp_path):
    fill(tmp_path, "a.edf", "b.edf", "c.edf")
    (tmp_path / "a.edf.XML").write_text("<CMPStudyConfig><SleepStage>2</SleepStage></CMPStudyConfig>")
    (tmp_path / "b_events.csv").write_text("onset,duration,event\n0,30,N2\n5,1,spindle\n")
    (tmp_path / "c.txt").write_text("1\n2\n3\n")
    a, b, c = find_entries(tmp_path)
    assert (a.marks, a.hypnogram, a.notes) == ((), tmp_path / "a.edf.XML", ())
    assert b.marks == (b.hypnogram,) == (tmp_path / "b_events.csv",)
    assert (c.marks, c.hypnogram) == ((), None) and '"c.txt" is not used' in c.notes[0]


def test_a_session_is_one_recording_and_earlier_results_are_none(tmp_path):
    fill(
        tmp_path,
        "live/session.json",
        "live/events.tsv",
        "live/recording-1.xdf",
        "out/cohort.json",
        "out/x.edf",
    )
    assert find_entries(tmp_path) == [Member("live", tmp_path / "live")]


def test_bids_events_serve_for_what_they_hold(tmp_path):
    fill(tmp_path, "dataset_description.json", "derivatives/sub-1/eeg/sub-1_task-sleep_eeg.edf")
    tables = {
        "sub-1/eeg/sub-1_task-sleep": "onset\tduration\tstage_hum\n0\t30\t2\n",
        "sub-2/ses-b/eeg/sub-2_ses-b_task-sleep": "onset\tduration\ttrial_type\n0\t30\tN2\n3\t1\tSpindle\n",
        "sub-3/eeg/sub-3_task-sleep": "onset\tduration\ttrial_type\n0\t0\tbutton2\n",
    }
    for stem, text in tables.items():
        fill(tmp_path, f"{stem}_eeg.edf", f"{stem}_eeg.json", f"{stem}_events.tsv", text=text)
    found = [
        (entry.columns["person"], bool(entry.marks), bool(entry.hypnogram))
        for entry in find_entries(tmp_path)
    ]
    assert found == [("sub-1", False, True), ("sub-2", True, True), ("sub-3", False, False)]


@pytest.mark.parametrize(
    "saved",
    [
        MANIFEST.encode(),
        MANIFEST.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        MANIFEST.replace(",", "\t").encode("utf-16"),
        ("Our nights,,\n\n" + MANIFEST.replace("recording", " File ") + ",,,,\n").encode("utf-8-sig"),
        f"```csv\n{MANIFEST}```\n".encode(),
        (MANIFEST.replace("\n", "\n,,[s],-\n", 1) + "Total,,,\n").encode(),
    ],
    ids=["plain", "European Excel", "Unicode text", "title and empty rows", "fenced", "units and total"],
)
def test_a_manifest_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "list.csv").write_bytes(saved)
    marks = (tmp_path / "a.tsv", tmp_path / "sub" / "b.tsv")
    assert find_entries(tmp_path / "list.csv") == [
        Member("Zoë 1", tmp_path / "Zoë 1.edf", marks, None, ("C3-M2",), (0, 1000), {"group": "old"}),
        Member("2", tmp_path / "2.edf"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,duration\n1,2\n", 'no column headed "recording"'),
        ("recording\n", "Found no EDF"),
        ("recording,span\na.edf,soon\n", 'line 2: the span cannot be "soon"'),
        ("recording,hypnogramm\na.edf,b\n", 'Head it "hypnogram"'),
        ("recording,marks,marks\n", "two columns are headed marks"),
        ("recording,marks\na.edf,b,c\n", "line 2: 3 cells"),
        ("recording,marks\n,b\n", "line 2: no recording is named"),
        ('recording\n"a.edf\nb.edf\n', "quotation marks"),
        pytest.param("recording\n" + "a\n" * 30_000, "more than 20,000 lines", id="too long"),
    ],
)
def test_a_faulty_manifest_is_refused_with_its_cause(tmp_path, text, message):
    fill(tmp_path, "list.csv", text=text)
    with pytest.raises(InputError, match=message):
        find_entries(tmp_path / "list.csv")


def test_a_file_in_a_column_that_is_not_read_is_pointed_out(tmp_path):
    fill(tmp_path, "list.csv", text="recording,scoring,group\na.edf,a.xml,old\n")
    ((note,),) = (entry.notes for entry in find_entries(tmp_path / "list.csv"))
    assert '"scoring"' in note and "marks or hypnogram" in note


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(MANIFEST)), st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b"~"])
        )
    )
)
def test_a_mangled_manifest_is_read_or_refused(tmp_path, edits):
    content = bytearray(MANIFEST.encode())
    for place, inserted in edits:
        content[place : place + 1] = inserted
    (tmp_path / "list.csv").write_bytes(content)
    with suppress(InputError):
        assert all(entry.recording.is_absolute() for entry in find_entries(tmp_path / "list.csv"))


def test_a_grid_is_every_combination_and_a_file_s_threshold_does_not_override_it():
    base = with_overrides(Settings(), {"detector.threshold": 0.3})
    grid = build_grid(base, ["detector.operating_point=fast, precise", "protocol.delay_s=.5,1"])
    assert [
        (one.detector.operating_point, one.detector.threshold, one.protocol.delay_s) for _, one in grid
    ] == [
        ("fast", None, 0.5),
        ("fast", None, 1),
        ("precise", None, 0.5),
        ("precise", None, 1),
    ]
    assert build_grid(base, []) == [({}, base)]


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (["threshold=0.5"], "Give a detector or protocol key"),
        (["detector.treshold=0.5"], "treshold"),
        (["detector.threshold=0.5,7"], "with threshold = 7"),
        ([f"protocol.{key}={','.join(map(str, range(40)))}" for key in ("seed", "nrem_s")], "limit is 1,000"),
    ],
)
def test_a_faulty_grid_is_refused_before_any_work(axes, message):
    with pytest.raises(InputError, match=message):
        build_grid(Settings(), axes)


def test_our_own_result_tables_are_nobodys_marks(tmp_path):
    fill(tmp_path, "trials.edf", "spindles.edf", "night.edf", "replays/night/summary.json", "summary.json")
    ours = ["spindles.tsv", "trials.tsv", "events.tsv"]
    fill(tmp_path, *ours, *(f"replays/night/{name}" for name in ours), text="onset\ttrial_type\n1\tspindle\n")
    assert pairs(tmp_path) == dict.fromkeys(["night", "spindles", "trials"], ([], None))
    assert not any(entry.notes for entry in find_entries(tmp_path))


def test_fif_recordings_and_the_other_programs_files_are_paired(tmp_path):
    fill(tmp_path, "a_raw.fif", "a-epo.fif", "a_spindles.xlsx", "Sleep profile - a.txt", "b.edf", "b_raw.fif")
    fill(tmp_path, "Sleep profile reliability - a.txt", "b_hypno.txt", "b_hypno_description.txt", "c.fif")
    assert pairs(tmp_path) == {
        "a_raw": (["a_spindles.xlsx"], "Sleep profile - a.txt"),
        "b": ([], "b_hypno.txt"),
    }
    assert list(pairs(tmp_path / "c.fif")) == ["c"] and list(pairs(tmp_path / "b_raw.fif")) == ["b_raw"]
