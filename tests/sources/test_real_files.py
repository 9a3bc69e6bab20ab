"""Files as labs have them, against MNE, edfio and pyxdf."""

import edfio
import mne
import numpy as np
import pytest
import pyxdf

from rtspindle.errors import InputError
from rtspindle.sources.opening import open_recording

UNUSABLE = {
    "no_records.edf": "no data records",
    "sleep_edf_hypnogram.edf": "only annotations",
    "minimal.xdf": "sampled at 10 Hz",
    "empty_streams.xdf": "sampled at 1 Hz",
    "clock_resets.xdf": "do not tell which channel",
    "generator_plus_d.edf": "do not tell which channel",
}


def test_every_recording_agrees_with_mne_or_names_the_cause(data):
    paths = [path for path in data.glob("*/*") if path.suffix.lower() in (".edf", ".bdf", ".xdf")]
    assert UNUSABLE.keys() < {path.name for path in paths}
    for path in paths:
        if path.name in UNUSABLE:
            with pytest.raises(InputError, match=UNUSABLE[path.name]):
                open_recording(path).select()
            continue
        selection = open_recording(path).select()
        raw = mne.io.read_raw(path, include=list(selection.names), encoding="latin-1", verbose="error")
        # MNE takes "UV" for volts, and so leaves those values as they are.
        expected = raw.get_data(verbose="error").T * (1 if path.name == "excerpt3.edf" else 1e6)
        assert selection.rate_hz == raw.info["sfreq"], path
        assert np.abs(selection.read() - expected).max() < 1e-6, path


def test_a_computed_derivation_agrees_with_the_amplifiers_own(data):
    recording = open_recording(data / "formats/nox_a1.edf")
    stored, computed = recording.select(["C3-M2", "C3-mean(M2)"]).read().T
    # The header's rounded ranges leave a constant offset.
    assert np.std(stored - computed) < 0.2 < np.std(stored)


def test_real_discontinuous_records_stand_at_their_times(data):
    path = data / "formats/generator_plus_d.edf"
    whole = open_recording(path).select(["noise"]).read().reshape(-1, 200)
    present = ~np.isnan(whole[:, 0])
    assert np.flatnonzero(present)[[0, 1, 2, 3, -1]].tolist() == [0, 2, 4, 5, 19]
    np.testing.assert_allclose(whole[present].ravel(), edfio.read_edf(path).get_signal("noise").data)


def test_a_real_clock_reset_agrees_with_pyxdf(data):
    path = data / "formats/clock_resets.xdf"
    (stream,), _ = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}], dejitter_timestamps=False)
    before, after = open_recording(path).select(["3"], "uV").blocks()
    np.testing.assert_array_equal(
        np.r_[before.samples_uv, after.samples_uv][:, 0], stream["time_series"][:, 2]
    )
    assert after.gap_s == pytest.approx(np.diff(stream["time_stamps"]).max(), abs=0.2)
