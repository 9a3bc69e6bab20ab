import numpy as np
import pytest

from rtspindle import Detector
from rtspindle.config.detector import DetectorSettings
from rtspindle.sources.simulator import simulate
from tests.support.engine import of_kind, onset_times
from tools.evaluation.robustness import agreement

RATE_HZ = 250
NOISE = np.random.default_rng(1).standard_normal(40 * RATE_HZ)
FAULTS = {
    "zeros": ("flat", lambda x: 0 * x),
    "stuck": ("flat", lambda x: 0 * x + 40),
    "amplifier noise only": ("flat", lambda x: 0.05 * NOISE),
    "clipped": ("clipped", lambda x: np.clip(6 * x, -80, 80)),
    "nan": ("missing", lambda x: np.nan * x),
    "infinite": ("missing", lambda x: np.inf + x),
    "huge": ("large", lambda x: 1e4 * x),
    "loud sigma": ("large", lambda x: 400 * np.sin(2 * np.pi * 13.1 * np.arange(len(x)) / RATE_HZ)),
}


@pytest.fixture(scope="module")
def sleep():
    return simulate(149, RATE_HZ, seed=3).samples_uv[:, 0]


@pytest.mark.parametrize("onset", ["network", "rms", "demodulation"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_stretch_silences_the_channel_and_spares_its_baseline(sleep, fault, onset):
    state, spoil = FAULTS[fault]
    settings, spoiled = DetectorSettings(onset=onset), sleep.copy()
    spoiled[40 * RATE_HZ : 80 * RATE_HZ] = spoil(sleep[40 * RATE_HZ : 80 * RATE_HZ])
    events = Detector(RATE_HZ, 1, settings).process(spoiled)

    changes = of_kind(events, "signal")
    assert [changes[0].state, changes[-2].state, changes[-1].state] == ["good", state, "good"]
    assert 40 <= changes[1].time < 41
    assert 80 < changes[-1].time < 83
    assert not [event for event in events if event.kind.startswith("spindle") and 41 < event.time < 80]
    clean, after = (
        times[times > 84] for times in (onset_times(x, RATE_HZ, settings) for x in (sleep, spoiled))
    )
    assert len(clean) >= 4
    assert min(agreement([clean], [after], within_s=0.15)) >= 0.75


def test_it_is_ready_after_eleven_seconds_of_good_signal(sleep):
    late_start = np.r_[np.zeros(20 * RATE_HZ), sleep]
    for samples, ready_s in ((sleep, 11), (late_start, 31)):
        good = [event for event in Detector(RATE_HZ, 1).process(samples) if event.state == "good"]
        assert [event.time for event in good] == pytest.approx([ready_s], abs=0.2)


def test_coarse_quantisation_is_not_a_fault(sleep):
    events = Detector(RATE_HZ, 1).process(np.round(sleep / 2) * 2)
    assert [event.state for event in of_kind(events, "signal")] == ["good"]


def test_a_gap_moves_the_clock_and_silences_until_the_signal_has_settled(sleep):
    detector = Detector(RATE_HZ, ["Cz"])
    before = detector.process(sleep[: 100 * RATE_HZ])
    assert of_kind(before, "sleep_state")[-1].state == "nrem"
    gap, missing = detector.gap(60)
    assert (gap.kind, gap.time, gap.duration_s, missing.state) == ("gap", 99.996, 60, "missing")

    after = detector.process(sleep[100 * RATE_HZ :] + 50_000)
    assert [(event.kind, event.state) for event in after[:3]] == [
        ("sleep_state", "other"),
        ("stage", "other"),
        ("signal", "good"),
    ]
    assert after[2].time == pytest.approx(162, abs=0.1)
    assert detector.time_s == pytest.approx(209, abs=0.01)


def test_mains_is_measured(sleep):
    detector = Detector(RATE_HZ, 2)
    hum = 80 * np.sin(2 * np.pi * 60 * np.arange(len(sleep)) / RATE_HZ)
    detector.process(np.column_stack([sleep, sleep + hum]))
    np.testing.assert_allclose(detector.mains_uv(), [0, 80], atol=3)
