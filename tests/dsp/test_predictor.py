import numba
import numpy as np
from scipy import linalg, signal

from rtspindle.dsp import lanes, predictor


def test_the_fit_solves_the_normal_equations_and_forecasts_a_rhythm():
    @numba.njit
    def follow(states, samples):
        for sample in samples:
            predictor.push(states[0], sample)
        predictor.fit(states[0])
        return predictor.forecast(states[0])

    noise = np.random.default_rng(0).standard_normal(2001)
    samples = 30 * np.sin(np.arange(-2000, 1) * 0.7) + signal.lfilter([1], [1, -0.9], noise)
    states = np.zeros(1, predictor.STATE)
    assert abs(follow(states, samples[:-1]) - samples[-1]) < 4 < abs(samples[-2] - samples[-1])
    windowed = np.diff(samples[:-1], prepend=0) * (1 - 1 / 300) ** (np.arange(2000)[::-1] / 2)
    lags = np.correlate(windowed, windowed, "full")[1999:2015] * np.r_[1.01, np.ones(15)]
    np.testing.assert_allclose(
        states["whitening"][0, 1:], -linalg.solve_toeplitz(lags[:-1], lags[1:]), atol=1e-3
    )


def test_lanes_agree_with_numpy():
    @numba.njit
    def apply(values, out):
        loaded = lanes.load(values, 0)
        lanes.store(out, 0, lanes.exp(loaded))
        lanes.store(out, 16, lanes.shifted(loaded, 7.0))
        return lanes.total(loaded), lanes.largest(loaded)

    values, out = np.random.default_rng(0).uniform(-39, 39, 16).astype("f4"), np.zeros(32, "f4")
    np.testing.assert_allclose(apply(values, out), [values.sum(), values.max()], rtol=1e-5)
    np.testing.assert_allclose(out, np.r_[np.exp(values), 7, values[:-1]], rtol=1e-3)
