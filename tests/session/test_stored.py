import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtspindle.errors import InputError
from rtspindle.replaying import replay
from rtspindle.session.stored import open_session
from rtspindle.sources.opening import open_recording
from tests.support.session import eager, eeg, record_night, unstamped


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    return folder, unstamped(record_night(folder, eager()))


@pytest.fixture
def copy(night, tmp_path):
    return shutil.copytree(night[0], tmp_path / "moved")


def test_a_session_and_its_xdf_alone_open_as_recordings(night):
    session = open_session(night[0] / "session.json")
    assert (session.duration_s, session.notes) == (pytest.approx(120), [])
    np.testing.assert_array_equal(session.select(["c3"]).read()[:, 0], eeg()[:, 1].astype(np.float32))
    alone = open_recording(night[0] / "recording.xdf").select(["C3"])
    np.testing.assert_array_equal(alone.read(), session.select(["C3"]).read())


@given(share=st.floats(0.2, 0.99), tail=st.sampled_from([b"", bytes(4096), b"\x04\xff\xff\xff\x7f"]))
def test_a_file_cut_by_a_power_failure_replays_up_to_the_cut(night, tmp_path_factory, share, tail):
    folder = shutil.copytree(night[0], tmp_path_factory.mktemp("cut") / "night")
    whole = (folder / "recording.xdf").read_bytes()
    (folder / "recording.xdf").write_bytes(whole[: int(share * len(whole))] + tail)
    (folder / "events.tsv").unlink()
    result = replay(folder, folder.parent / "out", eager())
    end_s = result.selection.duration_s
    assert end_s > 120 * share - 15
    assert [event for event in result.events if event.time < end_s - 10] == [
        event for event in night[1] if event.time < end_s - 10
    ]
    assert "recording.xdf" in result.selection.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: {"format_version": 3}, "Upgrade"),
        (lambda manifest: [], "damaged"),
        (lambda manifest: manifest | {"settings": {"protocol": {"seed": "x"}}}, "damaged"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(copy, change, message):
    path = copy / "session.json"
    path.write_text(json.dumps(change(json.loads(path.read_text()))))
    with pytest.raises(InputError, match=message):
        open_session(copy)


def test_an_incomplete_copy_is_refused(copy):
    (copy / "recording.xdf").rename(copy / "recording-2.xdf")
    with pytest.raises(InputError, match=r"recording\.xdf is missing"):
        open_session(copy)
    (copy / "recording-2.xdf").unlink()
    with pytest.raises(InputError, match="no signal"):
        open_session(copy).select()
    with pytest.raises(InputError, match="not a session"):
        open_session(copy.parent)


def test_a_replay_says_when_the_session_ran_on_another_release(copy, tmp_path, monkeypatch):
    monkeypatch.setattr("rtspindle.session.format.__version__", "99.0")
    assert "Events may differ" in replay(copy, tmp_path / "out", eager()).notes[0]
