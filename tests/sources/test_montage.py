import numpy as np
import pytest

from rtspindle.errors import InputError
from rtspindle.sources.montage import build_montage
from tests.support.files import eeg

POTENTIAL = dict(zip(["C3", "C4", "Cz", "M1", "M2", "ref"], eeg(50, 6).T, strict=True))
BIOSEMI = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]


def measure(label):
    electrode, _, reference = label.replace("A", "M").partition("-")
    return POTENTIAL[electrode] - POTENTIAL[reference or "ref"]


@pytest.mark.parametrize(
    ("wanted", "label"),
    [
        ("cz", "EEG Cz-Ref"),
        ("EEG Cz-Ref", "Cz"),
        ("Cz", "Cz.."),
        ("Cz", "EEG_CZ"),
        ("C3:M2", "C3-M2"),
        ("C3-M2", "EEG C3:M2"),
        ("c3 – m2", "C3_M2"),
        ("C3/A2", "C3M2"),
        ("C3", "C3-A1"),
        ("T7", "EEG T3-LE"),
        ("central", "EEG central"),
        ("2", "odd name"),
    ],
)
def test_channels_match_as_people_write_them(wanted, label):
    montage = build_montage(["FC3", label, "C3 Impédance", "FCz"], [wanted], "night.edf")
    assert (montage.names, montage.inputs) == ((label,), (1,))


def test_the_closest_label_wins():
    labels = ["C3-A2", "C3-M2", "C3", "M2"]
    assert build_montage(labels, ["c3:m2", "c3", "C3:A2", "C3"], "x").inputs == (1, 2, 0)


@pytest.mark.parametrize(
    ("labels", "wanted", "references"),
    [
        (["Cz", "C3", "M2"], "C3-M2", ["M2"]),
        (["A2", "C3"], "c3:m2", ["M2"]),
        (["C3", "M2"], "C3M2", ["M2"]),
        (["C3-Cz", "M2-Cz"], "C3-M2", ["M2"]),
        (["M2-C3"], "C3-M2", ["M2"]),
        (["C3", "M1", "M2"], "C3-mastoids", ["M1", "M2"]),
        (["C3", "A1", "A2"], "C3-(M1+M2)/2", ["M1", "M2"]),
        (["C3", "M1", "M2"], "C3-M1M2", ["M1", "M2"]),
        (["C3", "M1", "M2"], "C3-M1+M2", ["M1", "M2"]),
        (["C3-M1", "M2-M1"], "C3 - linked mastoids", ["M1", "M2"]),
        (["C3", "C4", "Cz", "M1"], "C3-mean(C4, Cz, M1)", ["C4", "Cz", "M1"]),
    ],
)
def test_rereferencing_gives_the_difference_of_potentials(labels, wanted, references):
    montage = build_montage(labels, [wanted], "x")
    result = montage.apply(np.column_stack([measure(labels[index]) for index in montage.inputs]))
    expected = POTENTIAL["C3"] - np.mean([POTENTIAL[name] for name in references], axis=0)
    np.testing.assert_allclose(result[:, 0], expected, atol=1e-12)
    assert montage.names == (wanted,) and "Computing" in montage.notes[0]


def test_any_two_labels_can_be_subtracted_and_nan_stays_in_its_channel():
    montage = build_montage(["ch1", "ch2", "ch3"], ["ch3", "ch1-ch2"], "x")
    assert montage.inputs == (2, 0, 1)
    np.testing.assert_array_equal(montage.apply([[np.nan, 5, 2], [1, 5, np.nan]]), [[np.nan, 3], [1, np.nan]])


@pytest.mark.parametrize(
    ("labels", "wanted", "message"),
    [
        (["C3-M2", "C4-M1"], "Cz", r'No channel "Cz" in x\. It has C3-M2, C4-M1\. Choose one with --channel'),
        (["C3-M1", "C3-M2"], "C3", "could be any of C3-M1, C3-M2"),
        (["C3-M1", "M2"], "C3-M2", "No channel"),
        (["C3", "M1"], "C3-mastoids", "No channel"),
        (["C3"], "C3-C3", "No channel"),
        (["C3"], "", "No channel"),
        (BIOSEMI, "C3-M2", "No channel"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused(labels, wanted, message):
    with pytest.raises(InputError, match=message):
        build_montage(labels, [wanted], "x")


def test_duplicate_labels_can_each_be_chosen():
    montage = build_montage(["C3", "C3"], ["c3", "C3#2"], "x")
    assert montage.inputs == (0, 1) and "several channels" in montage.notes[0]


@pytest.mark.parametrize(
    ("labels", "chosen"),
    [
        (["anything"], "anything"),
        (["ECG", "Fp1", "EOG-L", "M2", "Thermistor"], "Fp1"),
        (["Fz", "C4", "Cz", "Pz"], "Cz"),
        (["C3", "Cz", "C3-M2 (Imp)", "C4-M1"], "C4-M1"),
        (["EEG(sec)", "ECG", "EEG"], "EEG"),
        (["EEG Pz-Oz", "EEG Fpz-Cz", "EOG horizontal"], "EEG Pz-Oz"),
    ],
)
def test_the_default_is_the_only_or_the_most_central_eeg_and_is_named(labels, chosen):
    montage = build_montage(labels, [], "x")
    assert montage.names == (chosen,) and f'"{chosen}"' in montage.notes[0]


def test_the_default_follows_channel_types():
    assert build_montage(["Cz", "F3"], [], "x", types=["misc", "EEG"]).names == ("F3",)


@pytest.mark.parametrize("labels", [["ECG"], ["ch1", "ch2"], ["", ""], BIOSEMI])
def test_no_default_is_guessed_from_labels_that_say_nothing(labels):
    with pytest.raises(InputError, match="--channel"):
        build_montage(labels, [], "x")
