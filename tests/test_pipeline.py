import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtspindle.config import Settings
from rtspindle.errors import InputError
from rtspindle.pipeline import Pipeline
from rtspindle.sources.roles import wanted_channels, with_exact_channels
from tests.support.session import CHANNELS, RATE_HZ, TRIALS, eager, eeg, of_kind

PROTOCOLS = {
    "onset": {"sham_fraction": 0.5, "start_s": 20.001},
    "delayed": {"delay_s": 0.7777, "block_on_s": 11.11, "block_off_s": 7},
    "offset": {"target": "offset", "delay_s": 1.5},
    "random": {"target": "random", "random_per_min": 20},
}


@pytest.mark.parametrize("name", PROTOCOLS)
@settings(max_examples=4)
@given(rate_hz=st.sampled_from([128.0, 499.87]), pieces=st.integers(2, 3000))
def test_chunking_changes_nothing_and_decisions_come_with_their_newest_sample(name, rate_hz, pieces):
    def run(pieces):
        pipeline, events = Pipeline(rate_hz, CHANNELS, eager(**PROTOCOLS[name]), live=False), []
        for half in np.array_split(eeg(120, rate_hz), 2):
            for chunk in np.split(
                half, np.sort(np.random.default_rng(pieces).integers(0, len(half), pieces))
            ):
                first_s, found = pipeline.next_s, pipeline.process(chunk)
                assert all(first_s - 1e-9 <= event.time <= pipeline.time_s + 1e-9 for event in found)
                events += found
            events += pipeline.gap(1.2345)
        return events

    whole = run(0)
    assert len(of_kind(whole, *TRIALS)) >= 3
    assert run(pieces) == whole


def test_time_and_trials_go_on_at_a_new_rate_after_a_new_warm_up():
    pipeline = Pipeline(RATE_HZ, CHANNELS, eager(target="random", random_per_min=40), live=False)
    before = of_kind(pipeline.process(eeg(120)), *TRIALS)
    pipeline.gap(2.0, 500.0)
    after = of_kind(pipeline.process(eeg(120, 500.0)), *TRIALS)
    assert pipeline.next_s == pytest.approx(242)
    assert after[0].trial == before[-1].trial + 1
    assert after[0].time > 122 + 5


def test_the_backup_takes_over_when_the_electrode_comes_off():
    samples_uv = eeg(240).copy()
    samples_uv[round(100 * RATE_HZ) :, 1] = 0
    names = ["EEG Cz-Ref", "C3-M2"]
    pipeline = Pipeline(
        RATE_HZ, names, with_exact_channels(eager(channel="c3", backup_channel="cz"), names), live=False
    )
    stimuli = of_kind(pipeline.process(samples_uv), "stimulus")
    assert {event.channel for event in stimuli if event.time < 100} == {"C3-M2"}
    assert {event.channel for event in stimuli if event.time > 102} == {"EEG Cz-Ref"}


@pytest.mark.parametrize(
    "protocol", [{"channel": "Fz"}, {"channel": "2"}, {"channel": "Cz", "backup_channel": "cz"}]
)
def test_an_unusable_trigger_channel_is_refused(protocol):
    with pytest.raises(InputError, match="channel"):
        with_exact_channels(eager(**protocol), CHANNELS)


def test_the_protocols_channels_join_those_asked_for():
    assert wanted_channels(eager(channel="Cz", backup_channel="C3"), ["Fz", "Cz"]) == ("Fz", "Cz", "C3")
    assert wanted_channels(Settings()) == ()


def test_without_a_protocol_only_a_note_is_accepted():
    pipeline = Pipeline(RATE_HZ, CHANNELS, Settings(), live=True)
    answers = [pipeline.control(action, text="hello")[0] for action in ("note", "arm", "stop")]
    assert [(event.time, event.reason) for event in answers] == [
        (0, None),
        (0, "no_protocol"),
        (0, "unknown_action"),
    ]
    assert not pipeline.status().armed
