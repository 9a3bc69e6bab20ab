import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtspindle import Detector
from rtspindle.config.loading import with_overrides
from rtspindle.rules.host import aimed_by_rule
from rtspindle.rules.pipeline import RulePipeline
from tests.support.session import CHANNELS, RATE_HZ, eager, eeg

SAMPLES = eeg(40).astype(np.float32)
SETTINGS = aimed_by_rule(eager())


def pipeline(block_s=0.1, settings=SETTINGS, **options):
    return RulePipeline(RATE_HZ, CHANNELS, settings, block_s=block_s, live=False, **options)


def blocks_of(pipeline):
    return [block for batch in pipeline.take_batches() for block in batch.blocks(0.06)]


@given(st.lists(st.integers(0, len(SAMPLES)), max_size=30), st.sampled_from([0.02, 0.1, 0.333, 2]))
def test_any_chunks_give_the_same_blocks_and_every_event_once_in_its_own_block(cuts, block_s):
    ours, length = pipeline(block_s), round(block_s * RATE_HZ)
    for chunk in np.split(SAMPLES, sorted(cuts)):
        ours.process(chunk)
    blocks = blocks_of(ours)
    whole = len(SAMPLES) // length * length
    np.testing.assert_array_equal([one.samples_uv for one in blocks], SAMPLES[:whole].reshape(-1, length, 2))
    assert [one.time_s for one in blocks] == [index / RATE_HZ for index in range(length - 1, whole, length)]
    detected = Detector(RATE_HZ, CHANNELS, {"onset": "rms"}).process(SAMPLES[:whole])
    assert [event for one in blocks for event in one.events] == detected
    assert {event.channel for event in detected if event.kind == "spindle_onset"} == set(CHANNELS)
    assert all(0 <= one.time_s - event.time < length / RATE_HZ for one in blocks for event in one.events)


@given(st.integers(1, 90), st.integers(1, 90))
def test_a_gap_gives_the_blocks_that_lost_samples_give_less_the_empty_ones(first, missing):
    holed = SAMPLES[:300].copy()
    holed[first : first + missing] = np.nan
    gapped, lossy = pipeline(), pipeline()
    gapped.process(holed[:first])
    gapped.gap(missing / RATE_HZ)
    gapped.process(holed[first + missing :])
    lossy.process(holed)
    found, expected = (
        blocks_of(gapped),
        [one for one in blocks_of(lossy) if np.isfinite(one.samples_uv).any()],
    )
    assert [one.time_s for one in found] == [one.time_s for one in expected]
    np.testing.assert_array_equal([one.samples_uv for one in found], [one.samples_uv for one in expected])
    assert [event.kind for one in found for event in one.events].count("gap") == 1


def test_at_a_new_rate_a_block_lasts_as_long_and_time_goes_on():
    ours = pipeline(start_s=1000.0)
    ours.process(SAMPLES[:50])
    ours.gap(2.0, 500.0)
    ours.process(SAMPLES[:120])
    assert [(len(one.samples_uv), one.sample_rate, one.time_s) for one in blocks_of(ours)] == [
        (20, 200, pytest.approx(1000.095)),
        (20, 200, pytest.approx(1000.195)),
        (50, 500, pytest.approx(1002.348)),
        (50, 500, pytest.approx(1002.448)),
    ]


def test_channels_wired_upside_down_reach_the_rule_the_right_way_up():
    ours = pipeline(settings=with_overrides(SETTINGS, {"input.invert": True}))
    ours.process(SAMPLES[:20])
    np.testing.assert_array_equal(blocks_of(ours)[0].samples_uv, -SAMPLES[:20])
