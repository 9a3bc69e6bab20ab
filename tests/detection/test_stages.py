"""The stager and its rules, on simulated sleep. test_real_sleep.py has people."""

import numpy as np
import pytest
from scipy import signal, special

from rtspindle import Detector
from rtspindle.detection import stager
from rtspindle.sources.simulator import simulate
from rtspindle.timeline import Timeline
from tests.support.engine import of_kind, steps
from tools.training import artefacts
from tools.training.stage_inputs import read_seconds, running_mean, to_inputs
from tools.training.weights import blank_weights


def shares(events, start_s, end_s):
    periods = Timeline(events).stage_periods("EEG", end_s)
    return {
        stage: np.diff(own.clip(start_s, end_s)).sum() / (end_s - start_s) for stage, own in periods.items()
    }


def awake(seconds, rate_hz=250):
    """Alpha over a low, fast background."""
    noise = np.random.default_rng(1).standard_normal((2, seconds * rate_hz))
    alpha = signal.sosfilt(signal.butter(2, (9, 11), "bandpass", fs=rate_hz, output="sos"), noise[0])
    background = signal.lfilter([1], [1, -0.8], noise[1])
    return 15 * alpha / alpha.std() + 8 * background / background.std()


def test_the_compiled_stager_agrees_with_what_training_computes():
    rng, samples = np.random.default_rng(0), simulate(90).samples_uv[:, 0]
    weights = {name: rng.normal(0, 0.15, array.shape) for name, array in blank_weights().items()}
    inputs = to_inputs(read_seconds(Detector(250, 1, _weights=weights), samples)[1][None])

    def dense(values, matrix):
        return values @ matrix[:-1] + matrix[-1]

    logits = 0
    for first, second, last in zip(*(weights[f"sleep.{name}"] for name in stager.WEIGHTS.names), strict=True):
        hidden = np.maximum(dense(inputs, first), 0)
        averages = np.concatenate([running_mean(hidden, span_s) for span_s in stager.SPANS_S], -1)
        logits += dense(np.maximum(dense(averages, second), 0), last)[0, :, :5] / stager.MEMBERS
    expected = special.softmax(logits, 1)[:, [stager.N2, stager.N3]].sum(1)
    rows = steps(samples, 250, _weights=weights)
    found = rows["nrem_probability"][np.flatnonzero(rows["ends_second"])[:-1] + stager.MEMBERS]
    assert len(found) > 80 and expected.std() > 0.002
    np.testing.assert_allclose(found, expected[:-1], atol=1e-4)


@pytest.mark.parametrize("artefact", [None, artefacts.heartbeat, artefacts.muscle, artefacts.sweat])
@pytest.mark.parametrize("stage", ["N2", "N3"])
def test_simulated_stages_are_told_apart(stage, artefact):
    samples = simulate(148, stage=stage).samples_uv[:, 0]
    if artefact:
        samples += artefact(len(samples), 250, np.random.default_rng(0))
    assert shares(Detector(250, ["EEG"]).process(samples), 60, 148)[stage] > 0.8


def test_the_stage_and_the_sleep_state_never_disagree():
    asleep = [simulate(140, stage=stage).samples_uv[:, 0] for stage in ("N2", "N3")]
    events = Detector(250, ["EEG"]).process(np.concatenate([*asleep, awake(60), asleep[0]]))
    stages = of_kind(events, "stage")
    assert {event.state for event in stages} == {"N2", "N3", "other"}
    assert all(0 <= event.probability <= 1 for event in stages)
    opened = Timeline(events).periods("sleep_state", "nrem", "EEG", 480)
    other = Timeline(events).stage_periods("EEG", 480)["other"]
    assert np.diff(opened).sum() + np.diff(other).sum() == pytest.approx(480)
    assert set(opened.ravel()) - {480} <= set(other.ravel())


def test_waking_shuts_the_gate_within_seconds_however_long_the_sleep():
    asleep = np.concatenate([simulate(140, seed=seed).samples_uv[:, 0] for seed in range(5)])
    events = Detector(250, ["EEG"]).process(np.r_[asleep, awake(120)])
    assert shares(events, 600, 700)["other"] < 0.1
    assert shares(events, 708, 820)["other"] == 1


def test_after_lost_signal_the_stage_is_found_afresh():
    detector, samples = Detector(250, ["EEG"]), simulate(140).samples_uv[:, 0]
    events = detector.process(np.r_[samples[: 70 * 250], np.zeros(20 * 250), samples])
    assert shares(events, 60, 70)["N2"] == 1
    assert shares(events, 78, 97)["other"] == 1
    assert shares(events, 150, 230)["N2"] > 0.8
