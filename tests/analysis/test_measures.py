import antropy
import numpy as np
import pytest
from scipy import signal as dsp
from scipy.special import erf

from rtspindle.analysis.gomez_pilar import measures

RATE_HZ = 256.0
TIMES_S = np.arange(256) / RATE_HZ
GRID_HZ = np.fft.rfftfreq(4096, 1 / RATE_HZ)


@pytest.fixture(params=[128, 256])
def windows(request):
    noise = np.random.default_rng(request.param).standard_normal((12, request.param))
    return np.vstack([noise, dsp.lfilter([1], [1, -0.95], noise)])


def test_lempel_ziv_complexity_agrees_with_antropy(windows):
    expected = [antropy.lziv_complexity(row >= np.median(row), normalize=True) for row in windows]
    assert measures.lempel_ziv_complexity(windows) == pytest.approx(expected, abs=1e-12)


def test_sample_entropy_agrees_with_antropy(windows):
    expected = [antropy.sample_entropy(row, order=1, tolerance=0.25 * row.std()) for row in windows]
    assert measures.sample_entropy(windows) == pytest.approx(expected, abs=1e-12)


def test_lempel_and_zivs_own_example_has_six_phrases():
    bits = np.array([[bit == "1" for bit in "0001101001000101"]])
    assert measures._count_phrases(bits) == [6]


def test_sample_entropy_of_white_noise_is_the_log_chance_of_a_match():
    noise = np.random.default_rng(0).standard_normal((1, 4000))
    assert measures.sample_entropy(noise)[0] == pytest.approx(-np.log(erf(0.25 / 2)), abs=0.02)


def test_a_flat_spectrum_has_closed_form_features():
    inside = (GRID_HZ >= 1) & (GRID_HZ <= 30)
    values = measures.spectral_features(GRID_HZ, inside[None] / 465, 30.0)
    assert inside.sum() == 465
    assert values["sigma_rp"] == pytest.approx(81 / 465)
    assert values["se"] == pytest.approx(np.log(465) / np.log(4096))
    assert values["sigma_se"] == pytest.approx(81 / 465 * np.log(465) / np.log(4096))
    assert values["mf_hz"] == 15.5
    assert values["ple"] == pytest.approx(0, abs=1e-12)


def test_a_power_law_gives_its_exponent():
    spectrum = np.maximum(GRID_HZ, 0.5)[None] ** -1.7
    assert measures.spectral_features(GRID_HZ, spectrum / spectrum.sum(), 30.0)["ple"] == pytest.approx(1.7)


def test_a_sine_has_closed_form_features():
    values = measures.measure(np.sin(2 * np.pi * np.array([[13.5], [5.0]]) * TIMES_S), RATE_HZ, 30.0)
    assert values["sigma_rp"] == pytest.approx([1, 0], abs=0.03)
    assert values["mf_hz"] == pytest.approx([13.5, 5.0], abs=0.07)
    # A cosine falls to a half at a sixth of its period.
    assert values["acw_s"] == pytest.approx([1 / (3 * 13.5), 1 / (3 * 5.0)], rel=0.04)


def test_central_tendency_of_white_steps_follows_rayleighs_law():
    walk = np.random.default_rng(0).normal(0, 0.08, (1, 100_000)).cumsum(axis=1)
    assert measures.central_tendency(walk)[0] == pytest.approx(
        1 - np.exp(-(0.1**2) / (2 * 0.08**2)), abs=0.01
    )


def test_ttv_is_the_relative_change_of_the_spread_across_trials():
    trials = np.outer(np.random.default_rng(0).standard_normal(50), [1, 2, 4, 6]) + np.array([9, -3, 0, 5])
    curve = measures.trial_to_trial_variability(trials, onset=1)
    assert curve == pytest.approx([-0.5, 0, 1, 2])
    assert measures.root_mean_square(curve) == pytest.approx(np.sqrt(5.25 / 4))


def test_single_trial_ttv_follows_the_amplitude():
    window = np.tile([1.0, -1.0], 128) * np.repeat([1, 3, 3, 3], 64)
    assert measures.single_trial_variability(window[None]) == pytest.approx([2])
