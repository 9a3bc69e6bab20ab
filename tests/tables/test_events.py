import json

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.tables.events import read_events, safe_cell, write_events

EVENTS = [
    Event(
        "spindle_offset", 1.5, "C3-M2 µ", start_s=0.5, duration_s=0.75, amplitude_uv=21.5, frequency_hz=13.25
    ),
    Event("stimulus", 2.0, "=Cz", trial=1, sound="tone", level_db=-40.0, code=1, details={"index": 0}),
    Event("control", 3.0, state="note", text='"turned over', lsl_time=1234.5),
]


def test_pandas_reads_it_as_bids_and_the_sidecar_describes_each_column(tmp_path):
    write_events(tmp_path / "events.tsv", EVENTS)
    table = pd.read_csv(tmp_path / "events.tsv", sep="\t", na_values="n/a", keep_default_na=False)
    assert list(table.columns[:5]) == ["onset", "duration", "trial_type", "channel", "probability"]
    assert table.onset.tolist() == [1.5, 2, 3]
    assert (table.level_db[1], table.channel[1], table.text[2]) == (-40, "'=Cz", '"turned over')
    assert set(table.columns) < set(json.loads((tmp_path / "events.json").read_text()))
    assert list(read_events(tmp_path / "events.tsv")) == EVENTS


@given(st.text(st.characters(exclude_categories=["Cc", "Cs", "Zl", "Zp"]), min_size=1))
@example("n/a")
@example("'tis")
@example("  =1+1")
def test_a_note_comes_back_as_typed(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("note") / "events.tsv"
    write_events(path, [Event("control", 0.0, text=text)])
    assert next(read_events(path)).text == text
    assert not safe_cell(text).lstrip().startswith(("=", "+", "-", "@"))


def test_a_note_cannot_add_rows_or_columns():
    assert safe_cell("a\tb\r\nc") == "a b  c"


def test_a_half_written_row_is_left_out(tmp_path):
    path = tmp_path / "events.tsv"
    write_events(path, EVENTS)
    whole = path.read_bytes()
    for length in range(whole.index(b"\n") + 1, len(whole)):
        path.write_bytes(whole[:length])
        found = list(read_events(path))
        assert found == EVENTS[: len(found)]
        assert len(found) >= whole[:length].count(b"\n") - 1


def test_a_table_saved_on_windows_reads_the_same(tmp_path):
    path = tmp_path / "events.tsv"
    write_events(path, EVENTS)
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n").rstrip())
    assert list(read_events(path)) == EVENTS


def test_refusals(tmp_path):
    path = tmp_path / "events.tsv"
    write_events(path, EVENTS)
    path.write_bytes(path.read_bytes().replace(b"2.0\t", b"soon\t"))
    with pytest.raises(InputError, match="line 3"):
        list(read_events(path))
    (tmp_path / "events.json").write_text('{"FormatVersion": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        list(read_events(path))
