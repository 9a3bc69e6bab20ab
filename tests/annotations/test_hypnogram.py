import csv
import json
from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from rtspindle.annotations.hypnogram import read_hypnogram
from rtspindle.errors import InputError
from tests.support.files import write
from tests.support.stage_forms import EXPECTED, FORMS, SECONDS, START, rows


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        return read_hypnogram(
            write(tmp_path, "stages.txt", content), **{"start": START, "duration_s": 210} | options
        )

    return read_content


def stages(hypnogram, epoch_s=30, epochs=7):
    return hypnogram.stage_at(np.arange(epochs) * epoch_s + 1).tolist()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_stages(read, form):
    hypnogram = read(FORMS[form])
    assert stages(hypnogram) == EXPECTED
    assert hypnogram.intervals("N2", "N3").tolist() == [[60, 120], [150, 180]]
    assert hypnogram.intervals("?").tolist() == [[120, 150]]
    assert hypnogram.stage_at([-1, 0, 30, 210, np.nan]).tolist() == ["?", "W", "N1", "?", "?"]


@pytest.mark.parametrize(
    ("codes", "content"),
    [
        ("aasm", "0\n1\n2\n2\n-1\n3\n4\n"),
        ("aasm", "".join(f"{code:.18e}\n" for code in (0, 1, 2, 2, -2, 3, 4))),
        ("rk", "onset,duration,value\n" + rows("{},30,{}\n", SECONDS, "0122645")),
        ("rk", rows("{}\t{}\n", "0122645", SECONDS)),
        ("dreams", "stage\n5\n3\n2\n2\n7\n1\n4\n"),
        ("aasm", rows("Stage {}\n", "0122834")),
        ("1=W,-1=N1,-2=N2,-3=N3,0=REM", "1\n-1\n-2\n-2\n8\n-3\n0\n"),
        ("light=N2", "W\nN1\nLight\nLight\n?\nDeep\nR\n"),
    ],
)
def test_stage_codes_are_never_guessed(read, codes, content):
    with pytest.raises(InputError, match="--stage-codes"):
        read(content)
    assert stages(read(content, codes=codes)) == EXPECTED


def test_a_bids_sidecar_settles_the_codes_of_the_chosen_column(read, tmp_path):
    levels = {"0": "Wake", "1": "N1", "2": "N2", "3": "N3", "4": {"Description": "REM sleep"}}
    write(tmp_path, "stages.json", json.dumps({"stage_b": {"Levels": levels}}))
    content = "onset\tstage_a\tstage_b\n" + rows("{}\tW\t{}\n", SECONDS, "0122834")
    assert "--stage-column" in read(content).notes[0]
    assert stages(read(content, column="Stage_B")) == EXPECTED


def test_naming_one_word_keeps_a_formats_own_codes(read):
    assert stages(read(FORMS["compumedics"].replace(">0<", ">Vaken<"), codes="Vaken=W")) == EXPECTED


def test_an_epoch_length_other_than_30_s_is_asked_for(read):
    content = "\n".join(EXPECTED * 20)
    with pytest.raises(InputError, match=r"at 20 s each.*--epoch"):
        read(content, duration_s=2800)
    assert stages(read(content, duration_s=2800, epoch_s=20), epoch_s=20) == EXPECTED
    assert "--epoch" in read(content, duration_s=None).notes[0]


@pytest.mark.parametrize(("unit", "step"), [("ms", 30_000), ("min", 0.5)])
def test_times_in_another_unit_are_asked_about(read, unit, step):
    content = "onset,stage\n" + rows("{},{}\n", np.arange(7) * step, EXPECTED)
    with pytest.raises(InputError, match="--stage-times"):
        read(content)
    assert stages(read(content, times=unit)) == EXPECTED


def test_clock_times_follow_the_recordings_start_or_say_that_it_is_unknown(read):
    assert stages(read(FORMS["remlogic"], start=datetime(2020, 1, 2, 23, 58, 30))) == ["?", *EXPECTED[:-1]]
    assert stages(read(FORMS["noxturnal"], start=datetime(2020, 1, 3))) == [*EXPECTED[2:], "?", "?"]
    for start, note in ((None, "--start"), (START.replace(year=2011), "same night")):
        hypnogram = read(FORMS["noxturnal"], start=start)
        assert stages(hypnogram) == EXPECTED and note in hypnogram.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("W\nN1\nN5\n", {}, 'line 3: "N5"'),
        ("stage\n#REF!\nW\nN1\n", {}, 'line 2: "#REF!"'),
        ("W\nN1\n\nN2\n", {}, "line 3: a blank line"),
        ("0\n5\n", {"codes": "aasm"}, 'line 2: "5"'),
        ("0\n5\n", {"codes": "mine"}, "--stage-codes cannot be"),
        ("onset,duration,stage\n0,60,W\n30,30,N2\n", {}, "line 3: N2 at 30 s overlaps W"),
        ("onset,duration,stage\n900,30,W\n", {}, "same night"),
        ("onset,duration,stage\n", {}, "holds no stages"),
        ("?\n?\n", {}, "No epoch"),
        ("onset,duration,trial_type\n1,1,spindle\n", {}, "Found no sleep stages"),
        ("[vis1_Spindles/C3-A1]\n1\t1\n9\t1\n", {}, "--marks"),
        ("<PSGAnnotation><a></PSGAnnotation>", {}, "not well-formed"),
        ("<svg/>", {}, "unknown kind"),
    ],
)
def test_faults_name_their_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def epochs_by_stage(hypnogram, epoch_s=30):
    return [
        round(np.diff(hypnogram.intervals(stage)).sum() / epoch_s, 3)
        for stage in ("W", "N1", "N2", "N3", "R")
    ]


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("bids_events.tsv", {"codes": "aasm"}, [200, 57, 398, 172, 87]),
        ("sleep_edf_hypnogram.edf", {}, [1997, 58, 250, 220, 125]),
        ("stages_compumedics.xml", {}, [171, 61, 571, 119, 129]),
        ("stages_noxturnal_fr.csv", {}, [213, 66, 466, 364, 249]),
        ("stages_nsrr.xml", {}, [332, 47, 457, 145, 102]),
        ("stages_remlogic.txt", {}, [23, 11, 425, 279, 217]),
    ],
)
def test_real_exports_give_the_epochs_that_they_list(data, name, options, counts):
    assert epochs_by_stage(read_hypnogram(data / "formats" / name, **options)) == counts


def test_every_real_table_and_dreams_hypnogram(data):
    tables, dreams = list(data.glob("*/*_stages.tsv")), list(data.glob("dreams/Hypnogram*"))
    assert tables and dreams
    for path in tables:
        seconds = Counter()
        for row in csv.DictReader(path.read_text().splitlines(), delimiter="\t"):
            seconds[row["stage"]] += float(row["duration"])
        assert epochs_by_stage(read_hypnogram(path), 1) == [seconds[s] for s in ("W", "N1", "N2", "N3", "R")]
    for path in dreams:
        count = Counter(path.read_text().split())
        expected = [count["5"], count["3"], count["2"], count["1"] + count["0"], count["4"]]
        assert epochs_by_stage(read_hypnogram(path, duration_s=1800), 5) == expected
