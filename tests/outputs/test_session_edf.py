import mne
import numpy as np
import pytest

from rtspindle.errors import InputError
from rtspindle.outputs.session_edf import export_session
from rtspindle.sources.session import open_session
from tests.support.session import RATE_HZ, TRIALS, Night, eager, eeg, of_kind, record_night


def exported(folder, name="night.edf"):
    notes = export_session(open_session(folder), folder / name)
    raw = mne.io.read_raw(folder / name, verbose="error")
    return raw, raw.get_data(units="uV").T, notes


def marked(raw, description):
    return raw.annotations[raw.annotations.description == description]


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 127.5, 499.87])
def test_mne_reads_the_signal_gaps_and_events_at_their_true_times(tmp_path, rate_hz):
    samples_uv = eeg(120, rate_hz)
    with Night(tmp_path, eager(start_s=0), rate_hz=rate_hz) as night:
        night.feed(samples_uv)
        night.gap(5.5)
        night.control("note", text="Bewegung\x14 über")
        night.feed(samples_uv)
    raw, found_uv, _ = exported(tmp_path)
    assert raw.ch_names == ["Cz", "C3"]
    assert raw.info["sfreq"] == pytest.approx(rate_hz, rel=1e-7)
    assert raw.info["meas_date"].replace(tzinfo=None) == open_session(tmp_path).start.replace(microsecond=0)
    second = len(samples_uv) + round(5.5 * rate_hz)
    np.testing.assert_allclose(found_uv[second : second + len(samples_uv)], samples_uv, atol=0.05)
    stimuli, offsets = of_kind(night.events, "stimulus"), of_kind(night.events, "spindle_offset")
    assert marked(raw, "stimulus/pink_noise").onset == pytest.approx(
        [event.time for event in stimuli], abs=1e-3
    )
    assert marked(raw, "spindle").onset == pytest.approx(sorted(event.start_s for event in offsets), abs=1e-3)
    assert marked(raw, "BAD_gap").duration == pytest.approx([5.5], abs=0.01)
    assert len(marked(raw, "control/note: Bewegung  über")) == 1


def test_an_offset_wild_samples_and_awkward_names_do_not_spoil_the_eeg(tmp_path):
    samples_uv = eeg() + 30_000
    samples_uv[100:103, 0], samples_uv[200:210, 0], samples_uv[:, 1] = 1e12, np.nan, np.nan
    with Night(tmp_path, eager(), channels=("Électrode centrale 1", "Électrode centrale 2")) as night:
        night.feed(samples_uv)
    raw, found_uv, notes = exported(tmp_path)
    assert raw.ch_names == ["Electrode centra", "Electrode c#2"]
    np.testing.assert_allclose(found_uv[300:, 0], samples_uv[300:, 0], atol=0.1)
    assert any("3 samples" in note for note in notes)


def test_a_drifting_signal_is_pointed_to_bdf(tmp_path):
    samples_uv = eeg() + np.linspace(0, 90_000, len(eeg()))[:, None]
    with Night(tmp_path, eager()) as night:
        night.feed(samples_uv)
    assert ".bdf" in exported(tmp_path)[2][0]
    np.testing.assert_allclose(exported(tmp_path, "night.bdf")[1], samples_uv, atol=0.02)


def test_an_export_stays_blinded_and_overwrites_nothing(tmp_path):
    truth = record_night(tmp_path, eager(blinded=True, sham_fraction=0.5))
    raw, _, _ = exported(tmp_path)
    assert len(marked(raw, "trial")) == len(of_kind(truth, *TRIALS)) > 0
    assert b"sham" not in (tmp_path / "night.edf").read_bytes()
    with pytest.raises(InputError, match="nothing is overwritten"):
        exported(tmp_path)
