"""Sessions that a disk, a copy or a crash has harmed."""

import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtspindle.session import folder as session_folder
from rtspindle.session.stored import open_session
from rtspindle.tables.events import read_events, row_key
from tests.support.cli import rtspindle
from tests.support.session import RATE_HZ, TRIALS, Night, eager, eeg, of_kind

BLINDED = eager(blinded=True, sham_fraction=0.5)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole") / "night"
    with Night(folder, BLINDED) as night:
        night.recorder.keep_raw(["Cz", "C3"], ["uV"] * 2, RATE_HZ)
        night.control("arm")
        night.feed(eeg(), raw=eeg())
        night.control("pause")
    return folder, night.events


def spoil(night, folder, places, value=0):
    shutil.copytree(night[0], folder)
    content = bytearray((folder / "recording.xdf").read_bytes())
    for place in places(content):
        content[place] = value if content[place] != value else 255
    (folder / "recording.xdf").write_bytes(content)
    return folder


def chunk_starts(content):
    position = 4
    while position < len(content):
        yield position
        width = content[position]
        position += 1 + width + int.from_bytes(content[position + 1 : position + 1 + width], "little")


@settings(max_examples=150)
@given(
    chunk=st.integers(0, 12) | st.integers(0, 10_000),
    byte=st.integers(0, 12) | st.integers(0, 90),
    value=st.sampled_from([0, 1, 4, 57, 255]),
)
def test_one_bad_byte_costs_no_event_and_little_signal(night, tmp_path_factory, chunk, byte, value):
    def place(content):
        starts = list(chunk_starts(content))
        return [min(starts[chunk % len(starts)] + byte, len(content) - 1)]

    session = open_session(spoil(night, tmp_path_factory.mktemp("spoilt") / "night", place, value))
    assert list(map(row_key, session.true_events())) == list(map(row_key, night[1]))
    if session.outline.rates_hz == {RATE_HZ}:  # a changed digit of the rate cannot be known for one
        assert sum(len(block.samples_uv) for block in session.select().blocks()) > 105 * RATE_HZ


def early_chunk(content):
    return [next(start for start in chunk_starts(content) if start > len(content) // 5)]


def test_unblinding_a_damaged_session_keeps_every_trial(night, tmp_path):
    folder = spoil(night, tmp_path / "night", early_chunk)
    result = rtspindle("unblind", folder, "--no-report")
    assert "recording.xdf is damaged at" in result.stdout
    revealed = list(read_events(folder / "events.tsv"))
    assert len(revealed) == len(night[1])
    assert len(of_kind(revealed, *TRIALS)) >= len(of_kind(night[1], *TRIALS)) - 1


def test_a_damaged_session_resumes_paused_even_if_the_pause_itself_is_lost(night, tmp_path):
    def every_entry_after_the_arming(content):
        armed = content.index(b'"arm"') + 2000
        return [
            *early_chunk(content),
            *(
                at + 30
                for at in chunk_starts(content)
                if at > armed
                and content[at + 20 : at + 60].count(b'"entry":"events"')
                and at > len(content) - 3000
            ),
        ]

    folder = spoil(night, tmp_path / "night", every_entry_after_the_arming)
    (folder / "events.tsv").unlink()
    assert not any(event.state == "pause" for event in open_session(folder).true_events())
    with Night(folder, BLINDED, resume=True) as resumed:
        resumed.feed(eeg())
    assert not of_kind(resumed.events, *TRIALS)
    assert "damaged" in of_kind(resumed.events, "control")[0].text


def test_a_table_that_is_ahead_of_the_recording_is_not_shortened_and_no_trial_number_is_used_twice(
    night, tmp_path
):
    folder = shutil.copytree(night[0], tmp_path / "night")
    content, table = (folder / "recording.xdf").read_bytes(), (folder / "events.tsv").read_bytes()
    (folder / "recording.xdf").write_bytes(content[: len(content) // 2])
    with Night(folder, BLINDED, resume=True) as resumed:
        assert resumed.pipeline.status().state == "paused"
        resumed.control("resume")
        resumed.feed(eeg())
    assert (folder / "events.tsv").read_bytes().startswith(table)
    first = of_kind(resumed.events, *TRIALS)[0]
    assert (first.trial, first.time > 120) == (len(of_kind(night[1], *TRIALS)) + 1, True)


def test_a_failed_unblinding_leaves_the_folder_as_it_was(night, tmp_path, monkeypatch):
    folder = shutil.copytree(night[0], tmp_path / "night")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def disk_fills_up():
        yield from open_session(folder).true_events()
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match=r"events\.tsv"):
        session_folder.reveal(folder, disk_fills_up())
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
