"""Heartbeat, muscle and mains: what is taken out, and what is named."""

import edfio
import numpy as np
import pytest
from numpy.random import default_rng
from scipy import signal

from rtspindle import Detector
from rtspindle.sources.simulator import simulate
from tests.support.engine import steps
from tools.training import artefacts

HEARTS = {
    "usual": (250, {}),
    "upward, at 100 Hz": (100, {"peak_uv": -80}),
    "large": (500, {"peak_uv": 250}),
    "biphasic": (128, {"peak_uv": 30, "skew": 3.0, "undershoot": 0}),
    "sharp": (1000, {"width_s": 0.009}),
    "slow, with deep breaths": (250, {"period_s": 1.4, "breathing": 0.2}),
    "fast": (250, {"period_s": 0.5, "jitter_s": 0.02}),
    "irregular": (250, {"jitter_s": 0.25, "peak_uv": 120}),
}


def fast_part(samples, rate_hz):
    """8 to 25 Hz of the cleaned signal, once there has been time to learn."""
    sections = signal.butter(2, (8, 25), "bandpass", fs=100, output="sos")
    return signal.sosfilt(sections, steps(samples, rate_hz)["eeg_uv"].ravel())[3000:]


def named_each_second(samples, rate_hz):
    detector, named = Detector(rate_hz, 1), []
    for second in np.array_split(samples, len(samples) // rate_hz):
        detector.process(second)
        named += detector.interference()
    return named


@pytest.mark.parametrize("heart", HEARTS)
def test_most_of_a_heartbeat_is_taken_out(heart):
    rate_hz, options = HEARTS[heart]
    eeg = simulate(140, rate_hz).samples_uv[:, 0]
    beats = artefacts.heartbeat(len(eeg), rate_hz, default_rng(0), **options)
    left = fast_part(eeg + beats, rate_hz) - fast_part(eeg, rate_hz)
    sections = signal.butter(2, (8, 25), "bandpass", fs=rate_hz, output="sos")
    assert left.var() < 0.2 * signal.sosfilt(sections, beats).var()


def test_nothing_is_taken_out_once_the_heartbeat_has_gone():
    eeg = simulate(140).samples_uv[:, 0]
    beats = artefacts.heartbeat(len(eeg), 250, default_rng(0)) * (np.arange(len(eeg)) < 60 * 250)
    before, after = (steps(samples, 250)["eeg_uv"][100 * 50 :] for samples in (eeg, eeg + beats))
    np.testing.assert_allclose(after, before, atol=1e-3)


@pytest.mark.parametrize("rate_hz", [128, 500])
@pytest.mark.parametrize(
    "names", [(), ("heartbeat",), ("muscle",), ("mains",), ("heartbeat", "muscle", "mains")]
)
def test_each_is_named_within_a_minute_and_for_as_long_as_it_lasts(rate_hz, names):
    eeg, rng = simulate(400, rate_hz).samples_uv[:, 0], default_rng(0)
    times_s = np.arange(len(eeg)) / rate_hz
    added = {
        "heartbeat": artefacts.heartbeat(len(eeg), rate_hz, rng),
        "muscle": artefacts.muscle(len(eeg), rate_hz, rng, 1.2),
        "mains": 40 * np.sin(2 * np.pi * 60 * times_s),
    }
    eeg += artefacts.sweat(len(eeg), rate_hz, rng) + sum(added[name] for name in names) * (
        abs(times_s - 180) < 120
    )
    named = named_each_second(eeg, rate_hz)
    assert set(named[:60] + named[360:]) == {()}
    assert set(named[120:300]) == {names}


@pytest.mark.parametrize(
    ("name", "expected"),
    [("ucd019_1", {"heartbeat"}), ("ucd013_2", {"muscle"}), ("ucd007_1", set()), ("dynamo_1", set())],
)
def test_real_artefacts_are_named_and_clean_sleep_is_not(data, name, expected):
    recorded = edfio.read_edf(data / "deep" / f"{name}.edf").signals[0]
    named = named_each_second(recorded.data, int(recorded.sampling_frequency))[60:]
    assert all(np.mean([name in now for now in named]) > 0.9 for name in expected)
    assert expected or not any(named)
