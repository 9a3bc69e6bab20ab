import subprocess
import sys

import numpy as np
import pytest
from scipy import signal as dsp

from rtspindle import InputError
from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.scoring.offline.demodulation import BANDS_BY_ELECTRODE_HZ, demodulate
from rtspindle.scoring.offline.detectors import DETECTORS, by_demodulation
from rtspindle.scoring.offline.signals import overlap_counts, prepare

RATE_HZ = 200.0
CENTRES_S = np.arange(10.0, 175.0, 12.0)
PLANTED_S = CENTRES_S[:, None] + np.array([-0.3, 0.3])
every_detector = pytest.mark.parametrize("detect", DETECTORS.values(), ids=DETECTORS)


def night(frequencies_hz=(13.0,), amplitude_uv=25.0):
    times_s = np.arange(round(180 * RATE_HZ)) / RATE_HZ
    samples = dsp.lfilter([4], [1, -0.95], np.random.default_rng(0).standard_normal(len(times_s)))
    for centre_s, hertz in zip(CENTRES_S, np.resize(frequencies_hz, len(CENTRES_S)), strict=True):
        samples += (
            amplitude_uv * np.exp(-(((times_s - centre_s) / 0.4) ** 2)) * np.cos(2 * np.pi * hertz * times_s)
        )
    return samples


def planted_among(found_s):
    return found_s[overlap_counts(found_s, PLANTED_S) > 0]


@every_detector
def test_planted_spindles_are_found_with_no_delay(detect):
    found_s = planted_among(detect(night(), RATE_HZ, None))
    assert len(found_s) == len(CENTRES_S)
    assert np.median(found_s.mean(axis=1) - CENTRES_S) == pytest.approx(0, abs=0.04)


@every_detector
def test_rate_gain_and_offset_change_little(detect):
    samples = night()
    expected_s = planted_among(detect(samples, RATE_HZ, None))
    found_s = planted_among(detect(3 * dsp.resample_poly(samples, 64, 25) + 20_000, 512.0, None))
    assert found_s == pytest.approx(expected_s, abs=0.03)


@every_detector
def test_nothing_is_found_in_gaps_flat_stretches_or_wake(detect):
    samples = night()
    samples[: round(30 * RATE_HZ)] = np.nan
    samples[round(75 * RATE_HZ) : round(100 * RATE_HZ)] = 500.0
    found_s = detect(samples, RATE_HZ, Hypnogram([[0, 150], [150, 180]], ["N2", "W"]))
    barred_s = np.array([[0, 30], [75.05, 99.95], [150, 180]])
    assert not overlap_counts(found_s, barred_s).any()
    assert len(planted_among(found_s)) == (overlap_counts(PLANTED_S, barred_s) == 0).sum()


@every_detector
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [np.zeros(0), np.arange(7.0), np.zeros(9000), np.full(9000, np.nan)])
def test_no_signal_gives_no_spindles(detect, samples):
    assert detect(samples, RATE_HZ, None).shape == (0, 2)


@every_detector
def test_a_rate_too_low_for_sigma_is_refused(detect):
    with pytest.raises(InputError, match="40 Hz or more"):
        detect(np.zeros(1000), 25.0, None)


def test_demodulation_gives_the_amplitude_of_a_sine():
    sine = 30 * np.sin(2 * np.pi * 13.0 * np.arange(2000) / RATE_HZ)
    assert demodulate(prepare(sine, RATE_HZ), (11.0, 16.0))[300:-300] == pytest.approx(30, rel=0.01)


def test_fz_takes_the_slow_spindles_and_pz_the_fast():
    samples = night(frequencies_hz=(12.0, 15.0))
    for electrode, first in (("fz", 0), ("pz", 1)):
        found_s = by_demodulation(samples, RATE_HZ, None, BANDS_BY_ELECTRODE_HZ[electrode])
        assert np.flatnonzero(overlap_counts(PLANTED_S, found_s)).tolist() == list(
            range(first, len(CENTRES_S), 2)
        )


def test_times_do_not_drift_at_an_odd_rate():
    rate_hz = 199.9871
    samples = np.random.default_rng(0).normal(0, 1e-3, round(3600 * rate_hz))
    samples[round(3590 * rate_hz)] = 1.0
    signal = prepare(samples, rate_hz)
    assert signal.samples_uv.argmax() / signal.rate_hz == pytest.approx(3590, abs=0.01)


def test_detectors_need_no_extra_and_the_command_names_it(tmp_path):
    script = """
import sys
sys.modules.update(mne=None, pandas=None, statsmodels=None)
import numpy
from rtspindle.scoring.offline.detectors import DETECTORS
print([detect(numpy.random.rand(3000), 100.0, None).shape[1] for detect in DETECTORS.values()])
from rtspindle.cli import main
sys.argv = ["rtspindle", "analyze", "ttv", "night.edf"]
main()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert result.stdout.strip() == "[2, 2, 2, 2]"
    assert result.returncode == 1
    assert 'pip install "rtspindle[analysis]"' in result.stderr
    assert "Traceback" not in result.stderr
