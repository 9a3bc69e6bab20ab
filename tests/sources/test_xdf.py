import re
from datetime import datetime

import numpy as np
import pytest
import pyxdf

from rtspindle.errors import InputError
from rtspindle.sources.opening import open_recording
from tests.support.files import (
    BOUNDARY,
    eeg,
    write,
    xdf_bytes,
    xdf_chunk,
    xdf_header,
    xdf_offset,
    xdf_samples,
)
from tools.senders import HABITS, T0, send

VALUES = eeg(6000, 2)
STAMPS = 5000 + np.arange(6000) / 100
HEADER = xdf_header(["C3", "Cz"])


@pytest.fixture
def select(tmp_path):
    def open_and_select(*parts, channels=("C3", "Cz")):
        return open_recording(write(tmp_path, "x.xdf", xdf_bytes(*parts))).select(channels)

    return open_and_select


def gaps(selection):
    return [(round(b.start_s, 1), round(b.gap_s, 1)) for b in selection.blocks() if b.gap_s]


@pytest.mark.parametrize(
    ("form", "dtype"),
    [
        ("float32", "<f4"),
        ("double64", "<f8"),
        ("int8", "i1"),
        ("int16", "<i2"),
        ("int32", "<i4"),
        ("int64", "<i8"),
    ],
)
def test_values_agree_with_pyxdf_whichever_stamps_are_left_out(select, tmp_path, form, dtype):
    stamps = [stamp if k % 7 in (0, 3) else None for k, stamp in enumerate(STAMPS)]
    selection = select(xdf_header(["C3", "Cz"], form=form), xdf_samples(VALUES, stamps, dtype=dtype))
    (stream,), _ = pyxdf.load_xdf(tmp_path / "x.xdf", synchronize_clocks=False)
    np.testing.assert_array_equal(selection.read(), stream["time_series"])
    assert (selection.rate_hz, selection.duration_s, selection.notes) == (100, 60, ())
    assert selection.start == datetime(2020, 1, 2, 23)


def test_a_whole_recording_in_one_chunk_with_gaps_at_batch_edges(select):
    values, stamps = eeg(100_000, 2), np.arange(100_000) / 100
    for sample in (32_769, 65_000):
        stamps[sample:] += 7
    selection = select(HEADER, xdf_samples(values, stamps, per_chunk=100_000))
    whole = selection.read()
    np.testing.assert_array_equal(whole[np.rint(stamps * 100).astype(int)], values)
    assert len(whole) == 101_400


def test_late_and_bunched_stamps_make_no_gap_and_hide_none(select):
    stamps = STAMPS[24::25].repeat(25) + np.random.default_rng(0).uniform(0, 0.03, 240).repeat(25)
    stamps[1000:1300] = stamps[1300]
    assert gaps(select(HEADER, xdf_samples(VALUES, stamps))) == []
    stamps[4000:] += 2
    assert gaps(select(HEADER, xdf_samples(VALUES, stamps))) == [(42, 2)]


@pytest.mark.parametrize("jump_s", [-4000, 900_000])
def test_clock_offsets_give_the_gap_across_a_restart(select, jump_s):
    before = xdf_offset(5000, 10) + xdf_samples(VALUES[:3000], STAMPS[:3000])
    after = xdf_samples(VALUES[3000:], STAMPS[3000:] + jump_s + 20) + xdf_offset(5080 + jump_s, 10 - jump_s)
    assert gaps(select(HEADER, before, after)) == [(50, 20)]


def test_a_restart_without_offsets_is_a_gap_of_unknown_length(select):
    selection = select(HEADER, xdf_samples(VALUES, np.r_[STAMPS[:3000], STAMPS[3000:] - 4000]))
    assert gaps(selection) == [(30, 0)] and "does not tell how much time" in selection.notes[1]


def test_a_wrong_nominal_rate_gives_way_to_the_timestamps(select):
    selection = select(HEADER, xdf_samples(VALUES, np.arange(6000) / 125))
    assert selection.rate_hz == pytest.approx(125) and gaps(selection) == []


def test_the_eeg_stream_is_found_among_others(select):
    parts = (
        xdf_header(["text"], stream=7, rate=0, kind="Markers", form="string"),
        xdf_chunk(3, b"\1\1\0\1\2hi", 7),
        xdf_header(["Cz"], stream=2, kind="Audio", name="microphone"),
        HEADER,
        xdf_samples(VALUES[:100, :1], STAMPS[:100], stream=2),
        xdf_samples(VALUES, STAMPS),
    )
    np.testing.assert_array_equal(select(*parts, channels=()).read(), VALUES[:, 1:])
    with pytest.raises(InputError, match=r"different streams.*amp, microphone"):
        select(*parts, channels=("C3", "Cz#2"))


def test_reading_goes_on_after_damage_and_stops_at_a_cut(select):
    first, lost, last = (xdf_samples(VALUES[k : k + 2000], STAMPS[k : k + 2000]) for k in (0, 2000, 4000))
    selection = select(HEADER, first, b"\xee" * len(lost), xdf_chunk(5, BOUNDARY), last[:-10])
    expected = VALUES[:5950].copy()
    expected[2000:4000] = np.nan
    np.testing.assert_array_equal(selection.read(), expected)
    assert "truncated or damaged" in selection.notes[0]


def test_a_file_without_a_signal_names_its_streams(select):
    with pytest.raises(InputError, match=r'"cues" \(irregular rate\), "amp" \(no samples\)'):
        select(HEADER, xdf_header(["code"], stream=2, rate=0, name="cues"))


def numbered(select, sent, *more, stamps=None):
    """Each sample's value is its true number, so its row shows how true its time is."""
    header = xdf_header(["Cz"], rate=256, form="int32")
    samples = xdf_samples(sent.numbers[:, None], sent.stamps if stamps is None else stamps, dtype="<i4")
    selection = select(header, samples, *more, channels=["Cz"])
    whole = selection.read()[:, 0]
    rows = np.flatnonzero(~np.isnan(whole))
    np.testing.assert_array_equal(whole[rows], sent.numbers)
    return selection, rows - sent.numbers


@pytest.mark.parametrize("habit", HABITS)
def test_lost_packets_are_nan_and_times_stay_true(select, habit):
    sent = send(habit, 300, lost=0.02, drift=100e-6)
    selection, errors = numbered(select, sent)
    off_s = (sent.numbers + errors) / 256 - (sent.taken - T0)
    assert np.percentile(np.abs(off_s), 98) < 0.05
    assert selection.rate_hz == 256 and gaps(selection) == []
    told = float(re.search(r"left out (.*)% of its samples", selection.notes[0])[1])
    assert told == pytest.approx(100 - 100 * len(errors) / (sent.numbers[-1] + 1), abs=0.1)
    assert not any("Hz" in note for note in selection.notes)


@pytest.mark.parametrize("habit", HABITS)
def test_jitter_drift_and_stalls_make_no_loss(select, habit):
    assert not numbered(select, send(habit, 300, drift=300e-6))[1].any()


@pytest.mark.parametrize(("packet", "lost"), [(1, 0.02), (1, 0.3), (40, 0.1)])
def test_true_timestamps_place_any_pattern_of_losses_and_gaps(select, packet, lost):
    assert not numbered(select, send("exact", 200, packet=packet, lost=lost))[1].any()


@pytest.mark.parametrize("stamp", [np.nan, 0.0, 1e11, 1e15])
def test_a_wild_timestamp_is_neither_loss_nor_gap(select, stamp):
    sent = send("exact", 100, lost=np.arange(2133) == 100)
    sent.stamps[15_000] = stamp
    assert not numbered(select, sent)[1].any()


@pytest.mark.parametrize(("per_s", "unit"), [(1e3, "milliseconds"), (1e9, "nanoseconds")])
def test_timestamps_in_another_unit_are_named_and_still_show_losses(select, per_s, unit):
    sent = send("exact", 60, lost=0.02)
    selection, errors = numbered(select, sent, stamps=(sent.stamps + 1.7e9) * per_s)
    assert not errors.any() and f"count {unit}" in selection.notes[0]


@pytest.mark.parametrize("habit", ["exact", "packet jitter", "bunched"])
def test_a_moment_on_the_recorders_clock_is_placed_at_the_sample_taken_then(select, habit):
    packets = np.arange(6400)
    lost = (packets % 50 == 30) | ((packets > 3000) & (packets < 3200))
    sent = send(habit, 300, lost=lost, drift=300e-6, jitter_s=0.003)
    offsets = [xdf_offset(time_s, 70 + 1e-4 * (time_s - T0)) for time_s in T0 + np.arange(0, 305, 5)]
    selection, errors = numbered(select, sent, *offsets)
    placed_s = selection.recording.times_s(sent.taken + 70 + 1e-4 * (sent.taken - T0), [0])
    assert np.abs(placed_s - (sent.numbers + errors) / 256).max() < (0.01 if habit == "bunched" else 0.004)
