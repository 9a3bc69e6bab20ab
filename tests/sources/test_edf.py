import tracemalloc
from datetime import datetime

import numpy as np
import pytest

from rtspindle.errors import InputError
from rtspindle.sources.opening import open_recording
from tests.support.files import annotations, edf_bytes, eeg, signal, timekeeping, write

C3, C4 = eeg(500, 2).T


@pytest.fixture
def select(tmp_path):
    return lambda content, *channels, **options: open_recording(write(tmp_path, "x.edf", content)).select(
        channels, **options
    )


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(("per_record", "neighbour"), [(100, 1), (100, 20_000), (600_000, 1)])
def test_values_are_exact_in_short_wide_and_very_long_records(select, bdf, per_record, neighbour):
    values = eeg(2 * per_record, 2) * (200 if bdf else 1)
    ranges = {"physical": (-8388608, 8388607), "limits": (-8388608, 8388607)} if bdf else {}
    signals = [signal("other", np.zeros(2 * neighbour), neighbour)]
    signals += [signal(label, values[:, k], per_record, **ranges) for k, label in enumerate(["C3", "C4"])]
    selection = select(edf_bytes(signals, bdf=bdf, record_s=per_record // 100), "C4", "C3")
    assert selection.rate_hz == 100
    np.testing.assert_array_equal(selection.read(), values[:, ::-1])


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        ("µV".encode("latin-1"), 1),
        ("µV", 1),
        ("μV".encode("shift-jis"), 1),
        ("mV", 1e3),
        ("V", 1e6),
        ("", 1e6),
    ],
)
def test_every_unit_gives_microvolts(select, unit, scale):
    physical = [f"{limit / scale:.3f}" for limit in (-1000, 1000)] if scale > 1 else (-1000, 1000)
    content = edf_bytes([signal("C3", C3, unit=unit, physical=physical, limits=(-1000, 1000))])
    np.testing.assert_allclose(select(content).read()[:, 0], C3, atol=1e-9)


def test_a_given_unit_overrides_the_files(select):
    selection = select(edf_bytes([signal("C3", C3, unit="V")]), unit="0.5 uV")
    np.testing.assert_array_equal(selection.read()[:, 0], C3 / 2)


def test_an_inverted_range_with_decimal_commas_inverts_the_signal(select):
    content = edf_bytes([signal("C3", C3, physical=("100,0", "-100,0"), limits=(-100, 100))])
    np.testing.assert_array_equal(select(content).read()[:, 0], -C3)


def test_a_derivation_converts_each_input_from_its_own_unit(select):
    mastoid = signal("M2", C4, unit="mV", physical=(-1, 1), limits=(-1000, 1000))
    result = select(edf_bytes([signal("C3", C3), mastoid]), "C3-M2").read()
    np.testing.assert_allclose(result[:, 0], C3 - C4, atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_labels_in_either_encoding(select, encoding):
    assert select(edf_bytes([signal("Dérivé".encode(encoding), C3)]), "dérivé").names == ("Dérivé",)


def test_discontinuous_records_keep_their_times(select):
    selection = select(edf_bytes([signal("C3", C3), timekeeping([0.5, 1.5, 5, 6, 17])], kind="EDF+D"))
    assert [(block.start_s, block.gap_s) for block in selection.blocks()] == [(0, 0), (4.5, 2.5), (16.5, 10)]
    assert (selection.duration_s, selection.start) == (17.5, datetime(2020, 1, 2, 23, 0, 0, 500_000))
    whole = selection.read()[:, 0]
    np.testing.assert_array_equal(whole[np.r_[:200, 450:650, 1650:1750]], C3)
    assert np.isnan(whole).sum() == 1250


@pytest.mark.parametrize("wrong", ["junk", 0.5, 9000])
def test_one_broken_record_time_moves_no_other(select, wrong):
    selection = select(edf_bytes([signal("C3", C3), timekeeping([0, 1, wrong, 3, 10])], kind="EDF+D"))
    assert [(block.start_s, block.gap_s) for block in selection.blocks()] == [(0, 0), (10, 6)]
    assert "broken" in selection.notes[0]


@pytest.mark.parametrize(
    ("records", "cut", "samples", "note"),
    [(None, 150, 400, "truncated"), (-1, 0, 500, "not closed"), (0, 0, 500, "not closed")],
)
def test_the_files_length_counts_and_not_its_headers(select, records, cut, samples, note):
    content = edf_bytes([signal("C3", C3)], records=records)
    selection = select(content[: len(content) - cut])
    np.testing.assert_array_equal(selection.read()[:, 0], C3[:samples])
    assert note in selection.notes[0]


def test_faults_beside_a_good_signal_do_not_matter(select):
    signals = [signal("C3", C3), signal("C4", C4, physical=(0, 0)), annotations([b"\xff\xfe junk"] * 5)]
    content = edf_bytes(signals, kind="EDF+C", date="99.99.xx")
    selection = select(content, "C3")
    np.testing.assert_array_equal(selection.read()[:, 0], C3)
    assert selection.start.hour == 23
    with pytest.raises(InputError, match=r"C4.*no usable physical or digital range"):
        select(content, "C4")


@pytest.mark.parametrize("reference", [signal("Cz", np.zeros(500)), signal("Cz", C4, physical=(0, 0))])
def test_the_default_passes_over_a_dead_channel(select, reference):
    selection = select(edf_bytes([reference, signal("C3", C3)]))
    assert selection.names == ("C3",) and '"Cz"' in selection.notes[0]


@pytest.mark.parametrize(
    ("content", "channels", "message"),
    [
        (b"", (), "is empty"),
        (b"onset,duration\n", (), "not an EDF, BDF or XDF"),
        (edf_bytes([signal("C3", C3)])[:300], (), "ends inside its header"),
        (edf_bytes([signal("C3", C3)])[:512], (), "no data records"),
        (edf_bytes([signal("C3", C3)], record_s=0), (), "no duration"),
        (edf_bytes([signal("C3", C3)], record_s=10), (), "sampled at 10 Hz"),
        (edf_bytes([signal("C3", C3)], record_s=99_999_999), (), "the limit is 31"),
        (edf_bytes([timekeeping([0])]), (), "only annotations"),
        (
            edf_bytes([signal("C3", C3), signal("C4", C4[:250], 50)]),
            ("C3", "C4"),
            "C3 at 100 Hz, C4 at 50 Hz",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_name_the_cause(select, content, channels, message):
    with pytest.raises(InputError, match=message):
        select(content, *channels)


def test_a_long_file_is_never_held_whole(select):
    selection = select(edf_bytes([signal("C3", np.tile(C3, 8000), 4000)]))
    tracemalloc.start()
    samples = sum(len(block.samples_uv) for block in selection.blocks())
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert samples == 4_000_000 and peak_bytes < 2 * samples
