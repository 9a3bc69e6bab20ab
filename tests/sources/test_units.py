import numpy as np
import pytest

from rtspindle.errors import InputError
from rtspindle.sources.units import infer_scale, microvolts_per_unit, settle_scale
from tests.support.files import eeg

MISREAD_MICRO = ["µV".encode().decode("latin-1"), "μV".encode().decode("latin-1"), "\ufffdV", "?V"]


@pytest.mark.parametrize(
    ("scale", "spellings"),
    [
        (1, ["uV", "UV", "µV", "μV", " uv ", "microvolts", "Micro-Volt", "micro volts", "[uV]", "uVolt"]),
        (1, ["-6", "1e-6", "1e-06 V", "10^-6 V", "мкВ", *MISREAD_MICRO]),
        (1e3, ["mV", "MV", "millivolts", "-3"]),
        (1e6, ["V", "v", "Volts", "0"]),
        (1e-3, ["nV", "nanovolts", "-9"]),
        (0.195, ["0.195 uV"]),
        (None, ["", "n/a", "a.u.", "counts", "Ohm", "V/s", "%", "none", "1", "0 uV"]),
    ],
)
def test_spellings(scale, spellings):
    assert {unit: microvolts_per_unit(unit) for unit in spellings} == dict.fromkeys(spellings, scale)


@pytest.mark.parametrize(("factor", "scale"), [(1, 1), (1e-6, 1e6), (1e-3, None), (1e3, None), (0, None)])
def test_amplitude_tells_volts_from_microvolts_despite_offset_drift_and_artefacts(factor, scale):
    samples = eeg(20_000, 2) + 300_000 + np.linspace(0, 2000, 20_000)[:, None]
    samples[:1000], samples[5000:5400] = np.nan, 1e7
    assert infer_scale(samples * factor) == scale


def test_an_inferred_or_corrected_unit_is_said():
    assert settle_scale("C3", "uV", eeg(2000)) == (1, None)
    scale, note = settle_scale("C3", "", eeg(2000) * 1e-6)
    assert scale == 1e6 and "states no unit" in note
    scale, note = settle_scale("C3", "uV", eeg(2000) * 1e-6)
    assert scale == 1e6 and "claims to be in uV" in note
    scale, note = settle_scale("C3", "0", eeg(2000))
    assert scale == 1 and "claims to be in V," in note


@pytest.mark.parametrize(("unit", "factor", "cause"), [("", 1e-3, "neither"), ("Ohm", 1, "not EEG")])
def test_a_unit_that_cannot_be_settled_is_asked_for(unit, factor, cause):
    with pytest.raises(InputError, match=f"{cause}.*--unit"):
        settle_scale("C3", unit, eeg(2000) * factor)
