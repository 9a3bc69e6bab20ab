import numpy as np
import pytest

from rtspindle.scoring.averages import locked_average
from rtspindle.scoring.reduced import Reduced, reduce_channel
from rtspindle.scoring.spool import Spool
from rtspindle.sources.recording import Block


def sine(times_s, frequency_hz=13.0):
    return np.sin(2 * np.pi * frequency_hz * times_s)


@pytest.mark.parametrize("rate_hz", [50, 128, 256, 499.7, 2048])
@pytest.mark.parametrize("block", [7, 1000])
def test_sigma_keeps_its_size_and_time_across_blocks_and_a_gap(rate_hz, block):
    times_s = np.arange(round(10 * rate_hz)) / rate_hz
    # 87 Hz would fold onto sigma if it were not filtered out.
    samples = 5000 + 20 * sine(times_s) + (50 * sine(times_s, 87) if rate_hz > 200 else 0)
    lost = (round(4 * rate_hz), round(5.03 * rate_hz))
    blocks = [
        Block(
            first / rate_hz,
            1.03 * (first == lost[1]),
            np.c_[times_s, samples][first : min(first + block, end)],
        )
        for start, end in ((0, lost[0]), (lost[1], len(samples)))
        for first in range(start, end, block)
    ]
    reduced = reduce_channel(blocks, 1, rate_hz, 10)
    kept_s = np.arange(len(reduced.samples_uv)) / reduced.rate_hz
    present = np.isfinite(reduced.samples_uv[:])
    assert min(rate_hz, 100) <= reduced.rate_hz < 200
    assert present.mean() > 0.85
    assert not present[(kept_s > 4) & (kept_s < 5)].any()
    np.testing.assert_allclose(reduced.samples_uv[:][present], 5000 + 20 * sine(kept_s[present]), atol=0.3)


@pytest.mark.parametrize("length", [1000, 10_000_000])
def test_a_spool_reads_like_an_array_in_memory_and_on_disk(length):
    spool, array = Spool(length), np.full(length, np.nan, np.float32)
    spool.write(5, np.arange(100.0))
    spool.write(length - 10, np.ones(50))
    array[5:105], array[-10:] = np.arange(100), 1
    for part in (slice(0, 200), slice(length - 20, length + 20), slice(length + 5, length + 9)):
        np.testing.assert_array_equal(spool[part], array[part])


def test_each_sample_belongs_to_exactly_one_piece():
    signal = Reduced(np.arange(100_001.0), 100.0)
    pieces = list(signal.pieces(300))
    owned = [piece.samples_uv[piece.owns(np.arange(len(piece.samples_uv)) / 100)] for piece in pieces]
    assert len(pieces) == 4
    assert [piece.samples_uv[0] / 100 for piece in pieces] == [piece.start_s for piece in pieces]
    np.testing.assert_array_equal(np.concatenate(owned), signal.samples_uv)


def test_an_average_recovers_a_planted_response_and_leaves_out_bad_trials():
    times_s, trials_s = np.arange(42_000) / 100, np.arange(10.0, 410, 10)
    since_s = times_s % 10
    samples = np.random.default_rng(0).normal(300, 3, len(times_s))
    samples -= 40 * np.exp(-(((since_s - 0.5) / 0.05) ** 2))
    samples += 10 * sine(times_s) * ((since_s > 1.5) & (since_s < 3))
    samples[1100] = np.nan
    samples[2100:2130] = 5000
    average = locked_average([(Reduced(samples, 100.0), time_s) for time_s in (0.5, *trials_s)], 100.0)
    lags_s = average.first_s + average.step_s * np.arange(len(average.eeg_uv.mean))
    assert average.trials == len(trials_s) - 2
    assert lags_s[np.argmin(average.eeg_uv.mean)] == pytest.approx(0.5, abs=0.011)
    assert min(average.eeg_uv.mean) == pytest.approx(-40, abs=4)
    assert np.interp([-1, 2.25], lags_s, average.sigma_power_uv2.mean) == pytest.approx([0, 50], abs=4)
    assert np.median(average.eeg_uv.margin) == pytest.approx(2 * 3 * 0.75 / 38**0.5, rel=0.2)
