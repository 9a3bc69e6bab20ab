"""The engine's running features against the 2021 paper's equations, computed directly."""

import numpy as np
import pytest
from scipy import signal

from rtspindle import Detector
from rtspindle.detection.sweep import iterate_steps
from rtspindle.dsp import envelopes, resampler
from rtspindle.sources.simulator import simulate
from tests.support.engine import of_kind, steps

RP_TOLERANCE, SE_TOLERANCE, TTV_TOLERANCE = 0.01, 0.005, 1e-3


def band(rows, edges_hz):
    kind = "bandpass" if isinstance(edges_hz, tuple) else "highpass"
    sections = signal.butter(2, edges_hz, kind, fs=100, output="sos")
    return signal.sosfilt(sections, rows["eeg_uv"].ravel().astype(float))


def paper_rp_and_se(window):
    """Equations 1 and 2 on the paper's grid: 4096 points at 256 Hz, which is 1600 points at 100 Hz."""
    hz, power = signal.periodogram(window, 100, "hamming", nfft=1600, detrend=False)
    sigma = (power / power.sum())[(hz >= 11) & (hz < 16)]
    return sigma.sum(), -(sigma * np.log(sigma)).sum() / np.log(4096)


def assert_features_match(rows):
    later = range(1000, len(rows), 7)
    broad = band(rows, 1.0)
    expected = np.array([paper_rp_and_se(broad[2 * step - 48 : 2 * step + 2]) for step in later])
    assert expected[:, 0].max() > 0.4
    np.testing.assert_allclose(rows["rp"][later], expected[:, 0], atol=RP_TOLERANCE)
    np.testing.assert_allclose(rows["se"][later], expected[:, 1], atol=SE_TOLERANCE)
    for column, edges_hz in enumerate([(1, 4), (4, 8), (11, 16), 1.0]):
        filtered = band(rows, edges_hz)
        now, before = (
            np.array([filtered[2 * step - 38 - back : 2 * step + 2 - back].std() for step in later])
            for back in (0, 100)
        )
        np.testing.assert_allclose(rows["ttv"][later, column], (now - before) / before, atol=TTV_TOLERANCE)


@pytest.fixture(scope="module")
def minutes():
    return simulate(120, 100.0).samples_uv[:, 0]


def test_rp_se_and_running_ttv_match_the_equations(minutes):
    assert_features_match(steps(minutes, 100.0))


def test_they_still_match_after_eight_hours_with_artefacts(minutes):
    hours = np.tile(minutes, 240)
    hours[50_000::100_003] = 700
    detector = Detector(100.0, 1)
    detector.process(hours)
    detector.process(minutes[:1000])
    rows = np.concatenate([rows for rows, _ in iterate_steps(detector, minutes)])
    assert rows["sample"][-1] > 8 * 3600 * 100
    assert_features_match(rows[-5000:])


def test_ensemble_ttv_is_equation_8_over_the_detected_spindles():
    samples = simulate(140, 100.0).samples_uv[:, 0]
    detector = Detector(100.0, 1)
    assert np.isnan(detector.ensemble_ttv()[1]).all()
    starts = [round(event.start_s * 100) for event in of_kind(detector.process(samples), "spindle_offset")]
    broad = band(steps(samples, 100.0), 1.0)
    trials = np.array([broad[start - 100 : start + 200] for start in starts if start + 200 <= len(broad)])
    sd = ((trials - trials.mean(1, keepdims=True)) / trials.std(1, keepdims=True)).std(0)

    times_s, ttv, count = detector.ensemble_ttv()
    assert count == len(trials) >= 8
    assert (times_s[0], times_s[100]) == (-1, 0)
    np.testing.assert_allclose(ttv, (sd - sd[100]) / sd[100], atol=TTV_TOLERANCE)


def test_envelopes_match_scipys_complex_filters(minutes):
    rows = steps(minutes, 100.0)
    internal = band(rows, 1.0)
    logs = np.array(
        [
            np.log(abs(signal.lfilter([gain, -gain * whitening], np.poly([pole, pole]), internal)))[1::2]
            for pole, gain, whitening in zip(
                envelopes.POLES, envelopes.GAINS, envelopes.WHITENING, strict=True
            )
        ]
    ).T[1000:] + resampler.log_corrections(envelopes.CENTRES_HZ, 100.0)
    inputs = rows["inputs"][1000:, :16]
    unclipped = (inputs > -1).all(axis=1)
    # Inputs are relative to one baseline, which a difference between bands removes.
    assert unclipped.sum() > 100
    np.testing.assert_allclose(np.diff(inputs[unclipped]), np.diff(logs[unclipped]), atol=2e-3)


@pytest.mark.parametrize("rate_hz", [50, 64, 128, 250, 2048])
@pytest.mark.parametrize("band", [4, 7, 10])
def test_a_sine_has_its_amplitude_at_any_rate(rate_hz, band):
    detector, levels = Detector(rate_hz, 1), []
    samples = 20 * np.sin(2 * np.pi * envelopes.CENTRES_HZ[band] * np.arange(8 * rate_hz) / rate_hz)
    for chunk in np.array_split(samples, 99):
        detector.process(chunk)
        levels.append(detector._states["features"]["log_amplitudes"][0, band].item())
    assert np.exp(np.mean(levels[50:])) == pytest.approx(20, rel=0.03)
