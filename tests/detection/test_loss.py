"""Lost packets, which reach the engine as NaN."""

import numpy as np
import pytest

from rtspindle import Detector
from rtspindle.config.detector import DetectorSettings
from rtspindle.scoring.hits import score_onsets
from rtspindle.sources.simulator import simulate
from tests.support.engine import of_kind, onset_times, steps, with_loss


def states(events, kind):
    return [event.state for event in of_kind(events, kind)]


@pytest.mark.parametrize(
    ("rate_hz", "packet"), [(50, 2), (100, 5), (256, 1), (256, 12), (500, 50), (2048, 100)]
)
def test_short_losses_cost_no_silence_and_no_arousal_whatever_the_offset_and_mains(rate_hz, packet):
    samples, spindles = simulate(149, rate_hz)
    times_s = np.arange(len(samples)) / rate_hz
    samples = samples[:, 0] + 2e5 + 30 * times_s + 150 * np.sin(2 * np.pi * 50 * times_s)
    lossy = with_loss(samples, packet, 0.02)
    events = Detector(rate_hz, 1).process(lossy)
    assert states(events, "signal") == ["good"]
    assert states(events, "sleep_state") == ["nrem"]
    assert not of_kind(events, "arousal")
    whole, bridged = (score_onsets(onset_times(x, rate_hz), spindles, (12, 149)) for x in (samples, lossy))
    assert bridged.precision == 1 and bridged.hits >= whole.hits - 2 > 8


@pytest.mark.parametrize("rate_hz", [100, 256, 1000])
def test_a_fifth_of_a_second_is_bridged_and_more_is_missing(rate_hz):
    for lost_s, expected in ((0.2, ["good"]), (0.22, ["good", "missing", "good"])):
        samples = simulate(40, rate_hz).samples_uv
        samples[20 * rate_hz :][: round(lost_s * rate_hz)] = np.nan
        events = Detector(rate_hz, 1).process(samples)
        assert states(events, "signal") == expected
        told_s = [event.duration_s for event in of_kind(events, "loss")]
        assert told_s == pytest.approx([0.2] * (len(expected) == 1), abs=0.002)


@pytest.mark.parametrize("packet", [1, 12, 50])
def test_too_many_short_losses_are_missing(packet):
    samples = simulate(90).samples_uv[:, 0]
    trouble = samples[30 * 250 : 60 * 250]
    trouble[np.arange(len(trouble)) // packet % 3 == 0] = np.nan
    _, missing, good = of_kind(Detector(250, 1).process(samples), "signal")
    assert (missing.state, good.state) == ("missing", "good")
    assert 30 < missing.time < 36 and 61 < good.time < 63


def test_each_channel_tells_of_its_own_loss_at_most_every_ten_seconds():
    samples = simulate(149, 256, 2).samples_uv
    samples[: 130 * 256, 1] = with_loss(samples[: 130 * 256, 1], 12, 0.02)
    told = of_kind(Detector(256, ["whole", "lossy"]).process(samples), "loss")
    assert {event.channel for event in told} == {"lossy"}
    assert np.diff([event.time for event in told]).min() >= 10
    assert min(event.duration_s for event in told) > 0
    assert sum(event.duration_s for event in told) == pytest.approx(np.isnan(samples).sum() / 256, abs=1e-4)


@pytest.mark.parametrize("onset", ["network", "rms", "demodulation"])
def test_nothing_is_issued_on_invented_samples(onset):
    samples = with_loss(simulate(900).samples_uv[:, 0], 25, 0.06)
    settings = DetectorSettings(onset=onset, warnings_per_min=20)
    rows = steps(samples, 250, settings=settings)
    rows = rows[rows["usable"]]
    assert rows["bridged"][np.isnan(samples[rows["sample"]])].all() and rows["bridged"].mean() < 0.12
    events = Detector(250, 1, settings).process(samples)
    for kind in ("spindle_onset", "spindle_warning"):
        issued = [round(event.time * 250) for event in of_kind(events, kind)]
        assert len(issued) > 40 and not np.isin(issued, rows["sample"][rows["bridged"]]).any()


@pytest.mark.parametrize(("packet", "period"), [(1, 19), (2, 19), (12, 250), (19, 190), (50, 500)])
def test_losses_make_no_spindle_out_of_slow_waves_or_alpha_even_in_a_spindles_rhythm(packet, period):
    times_s = np.arange(300 * 250) / 250
    noise = np.fft.rfft(np.random.default_rng(0).standard_normal(len(times_s)))
    samples = np.fft.irfft(noise / (1 + np.fft.rfftfreq(len(times_s), 1 / 250)))
    samples *= 12 / samples.std()
    samples += 120 * np.sin(2 * np.pi * 0.9 * times_s) + 30 * np.sin(2 * np.pi * 9.3 * times_s) * (
        times_s > 150
    )
    samples[np.arange(len(samples)) % period < packet] = np.nan
    events = Detector(250, 1).process(samples)
    assert states(events, "signal") == ["good"]
    assert not of_kind(events, "spindle_onset")
