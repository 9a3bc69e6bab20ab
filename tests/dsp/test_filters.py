import numpy as np
import pytest
from scipy import signal

from rtspindle.dsp.filters import butterworth, notch
from tests.support.engine import as_sos, steps


@pytest.mark.parametrize(
    ("kind", "order", "edges_hz", "rate_hz"),
    [
        ("lowpass", 4, 30.0, 128.0),
        ("lowpass", 4, 30.0, 10_000.0),
        ("lowpass", 4, 1.25, 100.0),
        ("highpass", 2, 1.0, 100.0),
        ("bandpass", 2, (11.0, 16.0), 100.0),
        ("bandpass", 2, (1.0, 4.0), 100.0),
    ],
)
def test_butterworth_agrees_with_scipy(kind, order, edges_hz, rate_hz):
    ours = signal.sosfreqz(as_sos(butterworth(kind, order, edges_hz, rate_hz)), 4096)[1]
    theirs = signal.sosfreqz(signal.butter(order, edges_hz, kind, fs=rate_hz, output="sos"), 4096)[1]
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_notch_agrees_with_scipy():
    b, a = signal.iirnotch(50, 50 / 4, 250)
    np.testing.assert_allclose(notch(50, 4, 250), [*b, *a[1:]])


@pytest.mark.parametrize("rate_hz", [50, 128, 250, 499.7, 2048, 10_000])
def test_the_compiled_input_chain_agrees_with_scipy(rate_hz):
    samples = np.random.default_rng(0).normal(0, 20, round(8 * rate_hz))
    leak = 1 - np.exp(-2 * np.pi * 0.2 / rate_hz)
    expected = signal.lfilter([1, -1], [1, leak - 1], samples - samples[0])
    if rate_hz > 120:
        for mains_hz in (50, 60):
            expected = signal.lfilter(*signal.iirnotch(mains_hz, mains_hz / 4, rate_hz), expected)
        expected = signal.sosfilt(signal.butter(4, 30, fs=rate_hz, output="sos"), expected)

    rows = steps(samples, rate_hz)
    internal = rows["eeg_uv"].ravel()
    expected = np.interp(np.arange(len(internal)) / 100, np.arange(len(samples)) / rate_hz, expected)
    assert len(internal) in (798, 800)
    np.testing.assert_allclose(internal, expected, atol=1e-4)
    sigma = signal.sosfilt(signal.butter(2, (11, 16), "bandpass", fs=100, output="sos"), expected)
    np.testing.assert_allclose(rows["sigma_uv"].ravel(), sigma, atol=1e-4)


@pytest.mark.parametrize("rate_hz", [128, 250, 500, 2048])
@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_does_not_reach_the_internal_signal(rate_hz, mains_hz):
    mains = 100 * np.sin(2 * np.pi * mains_hz * np.arange(10 * rate_hz) / rate_hz)
    assert abs(steps(mains, rate_hz)["eeg_uv"][-100:]).max() < 0.1
