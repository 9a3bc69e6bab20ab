"""[protocol.spindles], on a scalp whose every spindle has a known place and frequency."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtspindle
from rtspindle import InputError
from rtspindle.config.loading import with_overrides
from rtspindle.pipeline import Pipeline
from rtspindle.sources.simulator import _background
from tests.support.rules import OPEN_GATES
from tests.support.session import eager

RATE_HZ, CHANNELS = 128, ("Fz", "Pz")
# Each kind: its frequency, and how long after Fz it starts on Pz, if it does.
KINDS = {
    "slow local": (11.5, None),
    "fast local": (14.0, None),
    "slow global": (12.0, 0.0),
    "fast spreading": (13.8, 0.4),
}
STARTS_S = {kind: 20.0 + 7 * place + 28 * np.arange(3) for place, kind in enumerate(KINDS)}


@cache
def scalp():
    times_s = np.arange(110 * RATE_HZ) / RATE_HZ
    random = np.random.default_rng(0)
    samples_uv = np.column_stack([_background(random, len(times_s), RATE_HZ) for _ in CHANNELS])
    for kind, (hertz, lag_s) in KINDS.items():
        for column, after_s in enumerate([0.0] if lag_s is None else [0.0, lag_s]):
            for start_s in STARTS_S[kind] + after_s:
                envelope = np.sin(np.pi * np.clip((times_s - start_s) / 1.6, 0, 1)) ** 2
                samples_uv[:, column] += 30 * envelope * np.sin(2 * np.pi * hertz * times_s)
    return samples_uv


def replay(spindles, samples=None, **protocol):
    protocol = OPEN_GATES | {"channel": "fz", "spindles": spindles} | protocol
    config = {"detector": {"onset": "rms"}, "protocol": protocol}
    return rtspindle.replay(
        scalp() if samples is None else samples, RATE_HZ, CHANNELS, config=config, report=False
    )


def kinds_at(times_s):
    return sorted(
        kind
        for time_s in times_s
        for kind, starts_s in STARTS_S.items()
        if any(abs(time_s - starts_s - 2) < 2)
    )


@pytest.mark.parametrize(
    ("spindles", "protocol", "wanted", "reason"),
    [
        ({"also_on": "pz"}, {}, ["slow global", "fast spreading"], "also_on"),
        ({"not_on": "Pz"}, {}, ["slow local", "fast local", "fast spreading"], "not_on"),
        ({"not_on": "Pz", "wait_s": 0.6}, {}, ["slow local", "fast local"], "not_on"),
        ({"not_on": "Pz"}, {"target": "offset"}, ["slow local", "fast local"], "not_on"),
        ({"max_hz": 13}, {}, ["slow local", "slow global"], "frequency"),
        ({"min_hz": 13}, {"target": "offset"}, ["fast local", "fast spreading"], "frequency"),
        ({"min_hz": 11.8, "max_hz": 13, "wait_s": 0.5}, {}, ["slow global"], "frequency"),
    ],
)
def test_only_the_wanted_spindles_become_trials_and_the_rest_say_why(spindles, protocol, wanted, reason):
    night = replay(spindles, **protocol)
    assert kinds_at(night.trials["onset"]) == sorted(wanted * 3)
    withheld = [event.time for event in night.events if event.reason == reason]
    assert kinds_at(withheld) == sorted([kind for kind in KINDS if kind not in wanted] * 3)
    assert "verdict" not in {event.kind for event in night.events}


def test_the_delay_is_the_wait_or_the_last_channels_onset_and_counts_towards_delay_s():
    def decided(spindles, **protocol):
        night = replay(spindles, **protocol)
        onsets_s = {
            name: night.spindles["detected_s"][night.spindles["channel"] == name] for name in CHANNELS
        }
        times_s = night.trials["decided_s"]
        return [times_s - one[np.searchsorted(one, times_s + 1e-6) - 1] for one in onsets_s.values()]

    np.testing.assert_allclose(np.minimum(*decided({"also_on": "Pz"})), 0, atol=1e-6)
    np.testing.assert_allclose(decided({"max_hz": 13})[0], 26 / RATE_HZ)
    np.testing.assert_allclose(decided({"max_hz": 13}, delay_s=1)[0], 1)


def test_a_spindle_is_not_called_local_while_the_other_channel_is_bad():
    samples = scalp().copy()
    samples[45 * RATE_HZ :, 1] = 0
    night = replay({"not_on": "Pz"}, samples)
    assert len(night.trials) and night.trials["onset"].max() < 45
    assert sum(event.reason == "other_signal" for event in night.events) == 8


@given(st.lists(st.integers(0, 110 * RATE_HZ), max_size=400), st.integers(20 * RATE_HZ, 22 * RATE_HZ))
def test_chunks_change_nothing_also_around_a_gap_and_lost_samples(cuts, gap_at):
    settings = with_overrides(eager(channel="Fz"), {"protocol.spindles": {"not_on": ["Pz"], "min_hz": 13}})
    samples = scalp().copy()
    samples[:: RATE_HZ // 2] = np.nan

    def run(cuts):
        pipeline, events, first = Pipeline(RATE_HZ, CHANNELS, settings, live=False), [], 0
        for end in sorted({*cuts, gap_at, len(samples)}):
            events += pipeline.process(samples[first:end]) + (pipeline.gap(0.1) if end == gap_at else [])
            first = end
        return events

    whole = run([])
    assert run(cuts) == whole and {"stimulus", "withheld"} <= {event.kind for event in whole}


@pytest.mark.parametrize(
    ("spindles", "protocol", "message"),
    [
        ({}, {}, "every spindle would count"),
        ({"min_hz": 14, "max_hz": 12}, {}, "min_hz must be under"),
        ({"also_on": "Pz"}, {"channel": None}, "need channel"),
        ({"also_on": "Pz", "not_on": "PZ"}, {}, "names Pz twice"),
        ({"not_on": "Fz"}, {}, "names Fz twice"),
        ({"not_on": "Oz"}, {}, 'No channel "Oz"'),
        ({"min_hz": 13}, {"target": "random"}, 'needs target = "onset"'),
    ],
)
def test_what_cannot_work_is_refused(spindles, protocol, message):
    with pytest.raises(InputError, match=message):
        replay(spindles, **protocol)
