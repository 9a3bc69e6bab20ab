import edfio
import mne
import numpy as np
import pytest

from rtspindle.errors import InputError
from rtspindle.session.export import export_session
from rtspindle.session.stored import open_session
from tests.support.cli import rtspindle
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
    for channel in raw.ch_names:  # MNE joins the annotations that two channels have alike
        starts_s = [one["onset"] for one in marked(raw, "spindle") if channel in one["ch_names"]]
        ours_s = [event.start_s for event in offsets if event.channel == channel]
        assert ours_s and starts_s == pytest.approx(ours_s, abs=1e-3)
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


def test_the_amplifiers_own_channels_are_exported_by_label_across_a_restart(tmp_path):
    eeg_uv = eeg()
    codes = 7.0 * (np.arange(len(eeg_uv)) % 400 == 0)
    first = np.column_stack([eeg_uv * 1e-6, codes])
    with Night(tmp_path, eager(start_s=0), channels=("C3-M2",)) as night:
        night.recorder.keep_raw(["C3", "M2", "TRIG"], ["", "V", "code"], RATE_HZ)
        night.feed(eeg_uv[:, :1], raw=first)
        night.gap(2.0)
        night.recorder.keep_raw(["M2", "C3"], ["V", ""], RATE_HZ)
        night.feed(eeg_uv[:, :1], raw=first[:, 1::-1].astype(np.float32))
    assert rtspindle("export", tmp_path, "--raw").returncode == 0
    edf = edfio.read_edf(tmp_path / "recording-raw.edf")
    assert [(s.label, s.physical_dimension) for s in edf.signals] == [
        ("C3", "uV"),
        ("M2", "uV"),
        ("TRIG", "code"),
    ]
    found = np.column_stack([signal.data for signal in edf.signals])
    np.testing.assert_allclose(found[: len(first)], np.column_stack([eeg_uv, codes]), atol=0.05)
    np.testing.assert_allclose(found[-len(first) :, :2], eeg_uv, atol=0.05)
    spindles = [annotation for annotation in edf.annotations if annotation.text == "spindle/C3-M2"]
    assert len(spindles) == len(of_kind(night.events, "spindle_offset")) > 0
