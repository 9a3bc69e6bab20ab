"""What must never change the events."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from rtspindle import Detector
from rtspindle.config.detector import DetectorSettings
from rtspindle.sources.simulator import simulate
from tests.support.engine import of_kind, onset_times, with_loss
from tools.evaluation.robustness import agreement
from tools.training.artefacts import heartbeat

rates = st.sampled_from([50.0, 100.0, 128.0, 250.0, 333.3, 1000.0])
seeds = st.integers(0, 1000)
methods = st.sampled_from(["network", "rms", "demodulation"]).map(lambda name: DetectorSettings(onset=name))


def troubled_sleep(rate_hz, seed, channels=2):
    samples = simulate(70, rate_hz, channels, seed).samples_uv
    samples[:, -1] += heartbeat(len(samples), rate_hz, np.random.default_rng(seed), 40 * (seed % 5))
    samples[round(40 * rate_hz) : round(41 * rate_hz), 0] = [np.nan, 0.0, 1e5][seed % 3]
    samples[:, -1] = with_loss(samples[:, -1], round(0.05 * rate_hz), 0.02 * (seed % 2), seed)
    return samples


@given(rates, seeds, methods, st.lists(st.integers(0, 3000), min_size=1, max_size=8).filter(any))
def test_any_chunking_gives_identical_events(rate_hz, seed, settings, sizes):
    samples = troubled_sleep(rate_hz, seed)
    whole = Detector(rate_hz, 2, settings).process(samples)
    cuts = itertools.takewhile(lambda cut: cut < len(samples), itertools.accumulate(itertools.cycle(sizes)))
    detector = Detector(rate_hz, 2, settings)
    assert [event for chunk in np.split(samples, list(cuts)) for event in detector.process(chunk)] == whole
    assert of_kind(whole, "spindle_onset")


@given(rates, seeds, methods, st.integers(0, 1000), st.sampled_from([np.nan, 0.0, -3.0, 1e4]))
def test_the_future_never_changes_an_earlier_event(rate_hz, seed, settings, which, factor):
    samples = troubled_sleep(rate_hz, seed)
    whole = Detector(rate_hz, 2, settings).process(samples)
    # Cutting just after an event's own sample shows that it needed nothing later.
    now_s = whole[which % len(whole)].time
    cut = round(now_s * rate_hz) + 1
    earlier = [event for event in whole if event.time <= now_s]
    assert Detector(rate_hz, 2, settings).process(samples[:cut]) == earlier
    samples[cut:] *= factor
    changed = Detector(rate_hz, 2, settings).process(samples)
    assert [event for event in changed if event.time <= now_s] == earlier


@given(rates, seeds, methods, st.integers(0, 2))
def test_a_channel_does_not_depend_on_the_others(rate_hz, seed, settings, index):
    samples, names = troubled_sleep(rate_hz, seed, 3), ["a", "b", "c"]
    together = Detector(rate_hz, names, settings).process(samples)
    alone = Detector(rate_hz, [names[index]], settings).process(samples[:, index])
    assert [event for event in together if event.channel == names[index]] == alone


def test_a_chunk_with_more_events_than_the_buffer_loses_none():
    samples = np.tile(simulate(100, 50.0, 3).samples_uv, (60, 1))
    whole, detector = Detector(50.0, 3).process(samples), Detector(50.0, 3)
    assert len(whole) > 3000
    assert [event for chunk in np.split(samples, 60) for event in detector.process(chunk)] == whole


@pytest.mark.parametrize(("gain", "offset_uv"), [(1, 300_000), (1, -5e6), (-1, 0), (0.5, 0), (2, 0)])
def test_offset_polarity_and_gain_change_no_onset(gain, offset_uv):
    samples = simulate(140).samples_uv
    expected = onset_times(samples, 250)
    assert len(expected) >= 8
    np.testing.assert_allclose(onset_times(gain * samples + offset_uv, 250), expected, atol=0.021)


@pytest.mark.parametrize("rate_hz", [128, 2048])
def test_a_real_recording_gives_the_same_onsets_at_another_rate_with_mains(data, rate_hz):
    import edfio

    samples = edfio.read_edf(data / "dreams" / "excerpt5.edf").signals[0].data
    other = resample_poly(samples, rate_hz, 200)
    other += 100 * np.sin(2 * np.pi * 50 * np.arange(len(other)) / rate_hz)
    assert min(agreement([onset_times(samples, 200)], [onset_times(other, rate_hz)])) >= 0.9
