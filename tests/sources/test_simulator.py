import numpy as np
import pytest
from scipy import signal

from rtspindle.sources.simulator import simulate


def test_a_seed_gives_the_same_signal_and_another_seed_does_not():
    assert np.array_equal(simulate(30, seed=3).samples_uv, simulate(30, seed=3).samples_uv)
    assert not np.allclose(simulate(30, seed=3).samples_uv, simulate(30, seed=4).samples_uv)


def test_spindles_do_not_depend_on_rate_length_or_channels():
    short, long = simulate(100, 128.0, 3), simulate(400, 500.0)
    assert short.samples_uv.shape == (12_800, 3)
    assert np.array_equal(short.spindles, long.spindles[: len(short.spindles)])


@pytest.mark.parametrize("rate_hz", [100.0, 250.0, 1000.0])
def test_it_has_the_size_of_sleep_and_sigma_where_it_says(rate_hz):
    samples_uv, spindles = simulate(600, rate_hz)
    eeg = samples_uv[:, 0]
    sigma = signal.sosfiltfilt(signal.butter(4, [10, 16], "bandpass", fs=rate_hz, output="sos"), eeg)
    peaks = [np.ptp(sigma[round(start * rate_hz) : round(end * rate_hz)]) for start, end in spindles]
    assert 15 < eeg.std() < 25
    assert 40 < len(spindles) < 80
    assert 20 < np.percentile(peaks, 5) < np.percentile(peaks, 95) < 70
    assert np.median(np.abs(sigma)) < 4
    assert (spindles[1:, 0] - spindles[:-1, 1]).min() >= 2.5
