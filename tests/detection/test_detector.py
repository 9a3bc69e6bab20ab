import numpy as np
import pytest

from rtspindle import Detector, InputError
from rtspindle.config.detector import DetectorSettings
from rtspindle.detection.sweep import sweep_onsets
from rtspindle.scoring.hits import score_onsets
from rtspindle.sources.simulator import simulate
from tests.support.engine import always_in_n2, of_kind, onset_times, steps
from tools.training.weights import blank_weights


def with_bursts(frequency_hz, starts_s, rate_hz=250):
    """Background EEG with 1 s bursts of 50 µV peak to peak."""
    times_s = np.arange(100 * rate_hz) / rate_hz
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(len(times_s)))
    samples = np.fft.irfft(spectrum / (1 + np.fft.rfftfreq(len(times_s), 1 / rate_hz)))
    samples *= 12 / samples.std()
    for start_s in starts_s:
        envelope = np.sin(np.pi * np.clip(times_s - start_s, 0, 1)) ** 0.5
        samples += 25 * envelope * np.sin(2 * np.pi * frequency_hz * times_s)
    return samples


@pytest.mark.parametrize("onset", ["network", "rms", "demodulation"])
def test_each_predictor_finds_simulated_spindles_while_they_last(onset):
    samples, spindles = simulate(600)
    score = score_onsets(onset_times(samples, 250, DetectorSettings(onset=onset)), spindles, (12, 600))
    assert score.f1 > 0.8
    assert 0.1 < score.median_delay_s < 0.7


@pytest.mark.parametrize("frequency_hz", [12.0, 13.0, 14.5])
def test_an_offset_measures_its_spindle(frequency_hz):
    starts_s = np.arange(20, 95, 10)
    events = Detector(250, ["Cz"]).process(with_bursts(frequency_hz, starts_s))
    offsets = of_kind(events, "spindle_offset")
    assert len(offsets) == len(of_kind(events, "spindle_onset"))
    np.testing.assert_allclose([event.start_s for event in offsets], starts_s, atol=0.2)
    np.testing.assert_allclose([event.duration_s for event in offsets], 1, atol=0.25)
    np.testing.assert_allclose([event.amplitude_uv for event in offsets], 50, atol=10)
    np.testing.assert_allclose([event.frequency_hz for event in offsets], frequency_hz, atol=0.25)


@pytest.mark.parametrize(("band", "inside_hz", "outside_hz"), [("slow", 12, 15.5), ("fast", 15, 11.3)])
def test_demodulation_keeps_to_its_band(band, inside_hz, outside_hz):
    samples = with_bursts(inside_hz, [20, 40, 60, 80]) + with_bursts(outside_hz, [30, 50, 70])
    times_s = onset_times(samples, 250, DetectorSettings(onset="demodulation", band=band))
    assert [int(time_s) for time_s in times_s if int(time_s) % 10 == 0] == [20, 40, 60, 80]


def test_the_compiled_network_agrees_with_numpy():
    rng = np.random.default_rng(0)
    weights = {name: rng.normal(0, 0.1, array.shape) for name, array in blank_weights().items()}
    rows = steps(simulate(30).samples_uv, 250, _weights=weights)

    def dense(values, matrix):
        return values @ matrix[:-1] + matrix[-1]

    hidden = np.maximum(dense(rows["inputs"], weights["onset.first"]), 0)
    for index, matrix in enumerate(weights["onset.layers"]):
        past = np.pad(hidden, ((2**index, 0), (0, 0)))[: len(hidden)]
        hidden = hidden + np.maximum(dense(np.hstack([past, hidden]), matrix), 0)
    logits, usable = dense(hidden, weights["onset.last"]), rows["usable"]
    np.testing.assert_allclose(rows["lead_logit"], logits[:, 1], atol=1e-4)
    np.testing.assert_allclose(rows["score"][usable], 1 / (1 + np.exp(-logits[usable, 0])), atol=1e-5)


def test_a_sweep_gives_the_onsets_that_each_threshold_would():
    samples = simulate(200).samples_uv[:, 0]
    swept = sweep_onsets(samples, 250, DetectorSettings())
    for threshold in (0.2, 0.85):
        assert list(swept[threshold]) == list(
            onset_times(samples, 250, DetectorSettings(threshold=threshold))
        )


@pytest.mark.parametrize("per_min", [1.0, 2.5, 8.0])
def test_warnings_come_at_the_rate_asked_for(per_min):
    samples = np.concatenate([simulate(148, 100.0, seed=seed).samples_uv for seed in range(48)])
    events = Detector(100.0, 1, DetectorSettings(warnings_per_min=per_min)).process(samples)
    assert len(of_kind(events, "spindle_warning")) / (len(samples) / 6000) == pytest.approx(per_min, rel=0.25)


def test_warnings_learn_a_sleepers_rhythm():
    starts_s = np.arange(3.0, 100, 6.25)
    night = np.tile(with_bursts(13, starts_s), 30)
    rows = steps(night, 250, _weights=always_in_n2())
    times_s = rows["sample"] / 250
    to_next_s = (3.0 - times_s) % 6.25
    due = (to_next_s > 0.25) & (to_next_s < 1.25)
    early, late = (rows["warning_probability"][due & part].mean() for part in (times_s < 60, times_s > 2700))
    assert late > 2 * rows["warning_probability"][~due & (times_s > 2700)].mean()
    assert late > 1.5 * early


def test_warnings_can_be_switched_off():
    events = Detector(250, 1, {"warning": "off"}).process(simulate(300).samples_uv)
    assert of_kind(events, "spindle_onset")
    assert not of_kind(events, "spindle_warning")


def test_a_movement_raises_the_arousal_flag_within_half_a_second():
    samples = simulate(100).samples_uv[:, 0]
    samples[60 * 250 : 63 * 250] += np.random.default_rng(0).normal(0, 35, 750)
    start, end = of_kind(Detector(250, 1).process(samples), "arousal")
    assert (start.state, end.state) == ("start", "end")
    assert 60 < start.time < 60.5 and 63 < end.time < 66


@pytest.mark.parametrize("dtype", [np.float32, np.int32, ">f8"])
def test_any_numeric_layout_is_accepted(dtype):
    samples = np.round(10 * simulate(40, channels=2).samples_uv) // 4
    other = np.asfortranarray(samples.astype(dtype))
    other.flags.writeable = False
    assert Detector(250, 2).process(other) == Detector(250, 2).process(samples.tolist())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Detector(49, 1), "50 to 10000 Hz"),
        (lambda: Detector(float("nan"), 1), "50 to 10000 Hz"),
        (lambda: Detector(250, []), "1 to 4096 channels"),
        (lambda: Detector(250, 2).process(np.zeros((2, 100))), "chunk.T"),
        (lambda: Detector(250, 2).process(np.zeros(100)), "samples x channels"),
        (lambda: Detector(250, 1).process(np.zeros((3, 1, 1))), "samples x channels"),
        (lambda: Detector(250, 1, {"operating_point": "quick"}), "operating_point.*fast"),
        (lambda: Detector(250, 1).gap(-1), "zero or more"),
    ],
)
def test_misuse_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
