import numpy as np
import pytest

from rtspindle.scoring.averages import locked_average
from rtspindle.scoring.bridging import bridge, bridged_blocks
from rtspindle.scoring.offline.detectors import DETECTORS
from rtspindle.scoring.offline.signals import overlap_counts
from rtspindle.scoring.reduced import reduce_channel
from rtspindle.sources.opening import open_recording
from rtspindle.sources.recording import Block
from tests.support.files import with_lost_packets


@pytest.mark.parametrize("rate_hz", [100, 256, 2000])
def test_a_rhythm_goes_on_through_a_short_run_and_a_long_one_stays(rate_hz):
    times_s = np.arange(10 * rate_hz) / rate_hz
    clean = 500 + 30 * np.sin(2 * np.pi * 13 * times_s) + 40 * np.sin(2 * np.pi * times_s)
    short, long = (times_s >= 2) & (times_s < 2.05), ((times_s >= 5) & (times_s < 5.3)) | (times_s < 0.02)
    bridged = bridge(np.where(short | long, np.nan, clean), rate_hz)
    np.testing.assert_array_equal(np.isnan(bridged), long)
    np.testing.assert_array_equal(bridged[~short & ~long], clean[~short & ~long])
    assert np.abs(bridged - clean)[short].max() < 12  # a straight line is off by over 30


def test_a_signal_that_is_mostly_missing_is_not_made_up():
    samples = np.where(np.arange(1000) % 10 < 6, np.nan, 1.0)
    assert np.isnan(bridge(samples, 100)).sum() == 600


@pytest.mark.parametrize("size", [7, 333, 5000])
def test_blocks_and_short_gaps_give_what_the_whole_gives(size):
    samples = with_lost_packets(np.random.default_rng(0).normal(size=(4000, 2)).cumsum(axis=0), 100)
    samples[1000:1010] = samples[2000:2100] = np.nan
    blocks = [
        Block(first / 100, gap_s * (first == start), samples[first : min(first + size, end)])
        for start, end, gap_s in ((0, 1000, 0), (1010, 2000, 0.1), (2100, 4000, 1))
        for first in range(start, end, size)
    ]
    joined = np.full_like(samples, np.nan)
    for block in bridged_blocks(blocks, 100):
        joined[round(block.start_s * 100) :][: len(block.samples_uv)] = block.samples_uv
    away = np.r_[:1900, 2200:4000]
    np.testing.assert_allclose(joined[away], bridge(samples, 100)[away])
    assert np.isfinite(joined[990:1020]).all() and np.isnan(joined[2000:2100]).all()


def test_lost_packets_cost_real_sleep_few_spindles_and_no_trial(data):
    clean = open_recording(data / "dreams" / "excerpt5.edf").select().read()[: 900 * 200]
    lossy = with_lost_packets(clean, 200)
    for name, detect in DETECTORS.items():
        before, after = (detect(samples[:, 0], 200, None) for samples in (clean, lossy))
        assert np.mean(overlap_counts(before, after) > 0) > 0.9, name
        assert len(after) == pytest.approx(len(before), rel=0.1), name
    signals = [reduce_channel([Block(0, 0, samples)], 0, 200, 900) for samples in (clean, lossy)]
    before, after = (locked_average([(one, t) for t in range(10, 890, 10)], 100) for one in signals)
    assert after.trials == before.trials == 88
    np.testing.assert_allclose(after.sigma_power_uv2.mean, before.sigma_power_uv2.mean, rtol=0.25)
