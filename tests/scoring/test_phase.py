import numpy as np
import pytest
from scipy import signal, stats

from rtspindle.scoring import phase
from rtspindle.scoring.reduced import Reduced


def cosine(frequency_hz, rate_hz, seconds):
    return 40 * np.cos(2 * np.pi * frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz)


@pytest.mark.parametrize(
    ("frequency_hz", "band_hz", "rate_hz"),
    [(1.0, phase.SLOW_BAND_HZ, 128.0), (13.2, phase.SPINDLE_BAND_HZ, 50.0)],
)
def test_a_cosine_has_its_own_phase_and_size_between_samples(frequency_hz, band_hz, rate_hz):
    moments_s = np.random.default_rng(0).uniform(20, 3980, 300)  # over several pieces
    waves = phase.waves_at(Reduced(cosine(frequency_hz, rate_hz, 4000), rate_hz), moments_s, band_hz)
    errors = phase.errors_deg(phase.phases_deg(waves) - 360 * frequency_hz * moments_s, 0)
    assert abs(errors).max() < 0.3
    assert abs(waves) == pytest.approx(40, rel=0.01)


def test_the_names_of_the_phases():
    night = Reduced(cosine(1.0, 100.0, 60), 100.0)
    peak, rising, trough = phase.phases_deg(phase.waves_at(night, [30, 29.75, 30.5]))
    assert (peak, rising, abs(trough)) == pytest.approx((0, -90, 180), abs=0.3)
    assert abs(phase.phases_deg(phase.waves_at(night, [30], inverted=True))) == pytest.approx([180], abs=0.3)


def test_there_is_no_phase_outside_the_recording_or_near_a_hole_but_a_lost_packet_is_bridged():
    samples = cosine(1.0, 100.0, 90)
    samples[3000:3500] = samples[6000:6005] = np.nan
    found = phase.phases_deg(phase.waves_at(Reduced(samples, 100.0), [-1, 1, 29, 32, 36, 60, 89.5, 500]))
    assert np.isfinite(found).tolist() == [False] * 5 + [True] + [False] * 2
    assert found[5] == pytest.approx(0, abs=1)
    assert np.isnan(phase.waves_at(Reduced(np.full(900, np.nan), 100.0), [4.0])).all()


def test_it_agrees_with_one_hilbert_transform_of_the_whole_recording(data):
    from rtspindle.sources.opening import open_recording

    selection = open_recording(data / "deep" / "ucd018_1.edf").select([])
    samples, rate_hz = selection.read()[:, 0].astype(float), selection.rate_hz
    sections = signal.butter(2, (0.5, 2.0), "bandpass", fs=rate_hz, output="sos")
    whole = signal.hilbert(signal.sosfiltfilt(sections, samples))
    moments_s = np.arange(60, len(samples) / rate_hz - 5, 1.37)
    expected = np.interp(moments_s, np.arange(len(samples)) / rate_hz, whole)
    found = phase.waves_at(Reduced(samples, rate_hz), moments_s)
    assert np.percentile(abs(phase.phases_deg(found / expected)), 99) < 0.2


def test_circular_figures_are_scipys():
    angles = np.degrees(np.random.default_rng(1).vonmises(3.0, 4.0, 500))
    expected = stats.circmean(angles, 180, -180), stats.circstd(angles, 180, -180), 500
    assert phase.circular([*angles, np.nan]) == pytest.approx(expected)
    assert phase.circular([]).trials == 0
    assert phase.circular([10.0]) == pytest.approx((10, 0, 1), abs=1e-4)
