from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtspindle import replaying
from rtspindle.config.cautions import cautions
from rtspindle.pipeline import Pipeline
from rtspindle.scoring.phase import SPINDLE_BAND_HZ
from rtspindle.sources.simulator import simulate
from tests.support.engine import with_loss
from tests.support.phase import deep, dues, error, run, shipped, trials
from tests.support.session import RATE_HZ, Night, of_kind, unstamped

THRESHOLD = {"phase__method": "threshold", "phase__per_min": None}
PROTOCOLS = {
    "slow-wave": shipped(),
    "fixed train": shipped("slow-wave-sham"),
    "following waves": shipped("slow-wave-sham", train__interval_s=None, train__clicks=3),
    "threshold": shipped(**THRESHOLD),
    "expected spindle": shipped(target="expected_spindle"),
    "spindle-phase": shipped("spindle-phase"),
}


@pytest.mark.parametrize(("phase_deg", "lead_ms"), [(0, 60), (-45, 20), (180, 60), (270, 150), (90, 250)])
def test_it_meets_any_phase_at_any_lead(phase_deg, lead_ms):
    events = run(deep(), shipped(phase__phase_deg=phase_deg, phase__lead_ms=lead_ms))
    met = error(deep(), events, phase_deg)
    assert met.trials > 25
    assert abs(met.mean_deg) < 15 and met.sd_deg < 40


@pytest.mark.parametrize("name", PROTOCOLS)
@settings(max_examples=3)
@given(rate_hz=st.sampled_from([100.0, 128.0, 499.87]), pieces=st.integers(2, 3000))
def test_chunking_changes_nothing_and_each_trial_leaves_its_lead(name, rate_hz, pieces):
    def night(pieces):
        pipeline, events = Pipeline(rate_hz, ["Cz"], PROTOCOLS[name], live=False), []
        for half in np.array_split(deep(300, rate_hz), 2):
            for chunk in np.split(
                half, np.sort(np.random.default_rng(pieces).integers(0, len(half), pieces))
            ):
                first_s, found = pipeline.next_s, pipeline.process(chunk)
                assert all(first_s - 1e-9 <= event.time <= pipeline.time_s + 1e-9 for event in found)
                events += found
            events += pipeline.gap(1.2345)
        return events

    whole = night(0)
    assert night(pieces) == whole
    assert not of_kind(whole, "crossing")
    assert len(trials(whole)) >= 3
    lead_s = PROTOCOLS[name].protocol.phase.lead_s
    for trial in trials(whole):
        assert lead_s <= round(trial.due_s, 6) - round(trial.time, 6) < lead_s + 1 / rate_hz
        assert trial.time * rate_hz == pytest.approx(round(trial.time * rate_hz), abs=1e-6)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_no_trial_depends_on_a_sample_after_its_decision(name):
    events = run(deep(), PROTOCOLS[name])
    last = trials(events)[5]
    altered = deep()
    altered[round(last.time * RATE_HZ) + 1 :] *= -3
    assert trials(run(altered, PROTOCOLS[name]))[:6] == trials(events)[:6]


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_live_night_with_losses_a_pause_and_a_gap_replays_exactly(tmp_path, name):
    parts = np.array_split(with_loss(deep(360), 10, 0.01)[:, None], 12)
    with Night(tmp_path / "night", PROTOCOLS[name], channels=["Cz"]) as night:
        night.control("arm")
        for number, part in enumerate(parts):
            night.feed(part, late=number == 6)
            if number in (3, 4):
                night.control("pause" if number == 3 else "resume")
            elif number == 8:
                night.gap(0.731)
    assert len(trials(night.events)) >= 4
    replayed = replaying.replay(tmp_path / "night", tmp_path / "again", PROTOCOLS[name])
    assert list(replayed.events) == unstamped(night.events)


def test_moments_fall_between_steps_and_keep_their_distance():
    moments_s = dues(run(deep(420, 1000.0), shipped(), 1000.0))
    assert len(set(np.round(moments_s % 0.02, 3))) > 10
    assert np.diff(moments_s).min() >= 2.5


@pytest.mark.parametrize("per_min", [3, 8, 14])
def test_the_rate_is_the_one_asked_for(per_min):
    events = run(deep(1500), shipped(phase__per_min=per_min, min_interval_s=1.5, arousal_pause_s=0, nrem_s=0))
    assert (dues(events) > 300).sum() / 20 == pytest.approx(per_min, rel=0.25)


def test_a_higher_certainty_gives_fewer_trials_that_are_more_exact():
    loose, strict = (
        run(deep(1500), shipped(phase__per_min=None, phase__certainty=certainty)) for certainty in (0.5, 0.9)
    )
    assert (
        min(trial.probability for trial in trials(strict)) >= 0.9 > min(t.probability for t in trials(loose))
    )
    assert len(trials(strict)) < len(trials(loose))
    assert error(deep(1500), strict).sd_deg < error(deep(1500), loose).sd_deg


def test_small_waves_are_served_unless_a_floor_is_set():
    anywhere = {"require_nrem": False}
    whole, small = (dues(run(deep() * gain, shipped(**anywhere))) for gain in (1, 0.4))
    assert small == pytest.approx(whole, abs=0.002)
    floored = shipped(phase__min_amplitude_uv=60, **anywhere)
    assert not trials(run(deep() * 0.4, floored))
    assert min(trial.amplitude_uv for trial in trials(run(deep(), floored))) >= 60


@pytest.mark.parametrize(
    ("name", "band_hz", "within_deg"), [("slow-wave", (0.5, 2), 4), ("spindle-phase", SPINDLE_BAND_HZ, 12)]
)
def test_the_front_ends_delay_is_allowed_for_at_every_rate(name, band_hz, within_deg):
    fast = simulate(600, 2000.0, seed=3, stage="N3" if name == "slow-wave" else "N2").samples_uv[:, 0]
    means = [
        error(
            fast, run(signal.resample_poly(fast, rate_hz, 2000), shipped(name), rate_hz), 0, band_hz, 2000.0
        ).mean_deg
        for rate_hz in (100, 128, 250, 2000)
    ]
    assert np.ptp(means) < within_deg and np.abs(means).max() < 12


def test_each_spindle_gets_one_trial_at_its_own_phase():
    samples_uv, spindles = simulate(600, RATE_HZ, seed=4)
    events = run(samples_uv, shipped("spindle-phase", phase__phase_deg=180))
    assert len(of_kind(events, "stimulus", "withheld")) == pytest.approx(
        len(of_kind(events, "spindle_onset")), abs=2
    )
    within = [((spindles[:, 0] < due_s) & (due_s < spindles[:, 1])).any() for due_s in dues(events)]
    assert len(within) > 30 and np.mean(within) > 0.9
    met = error(samples_uv[:, 0], events, 180, SPINDLE_BAND_HZ)
    assert abs(met.mean_deg) < 12 and met.sd_deg < 35


def test_a_spindle_with_no_sure_cycle_is_recorded_as_withheld():
    events = run(
        simulate(300, RATE_HZ, seed=4).samples_uv,
        shipped("spindle-phase", phase__certainty=0.99, phase__lead_ms=100),
    )
    assert sum(event.reason == "no_wave" for event in events) > 10


@pytest.mark.parametrize(("wait_s", "frequency_hz"), [(0.4, 0.8), (None, 0.7), (None, 1.1)])
def test_the_threshold_rule_waits_the_stated_time_or_the_sleepers_own(wait_s, frequency_hz):
    time_s = np.arange(round(400 * RATE_HZ)) / RATE_HZ
    noise = np.random.default_rng(0).normal(0, 3, len(time_s))
    waves = -np.cos(2 * np.pi * frequency_hz * time_s) * np.where(time_s < 300, 110, 70) + noise
    rule = shipped(phase__trough_to_peak_s=wait_s, require_nrem=False, arousal_pause_s=0, **THRESHOLD)
    moments_s = dues(run(waves, rule))
    assert 290 < moments_s[-1] < 303  # after that, no trough is under -80 µV
    assert moments_s[-10:-1] % (1 / frequency_hz) == pytest.approx(wait_s or 0.5 / frequency_hz, abs=0.04)


@pytest.mark.parametrize("name", ["slow-wave", "threshold", "spindle-phase"])
def test_no_trial_is_decided_on_lost_samples(name):
    lossy = with_loss(deep(900), 10, 0.04)
    decided = [round(trial.time * RATE_HZ) for trial in trials(run(lossy, PROTOCOLS[name]))]
    assert len(decided) > 0.6 * len(trials(run(deep(900), PROTOCOLS[name])))
    assert not np.isnan(lossy[decided]).any()


def test_the_stand_in_takes_over_and_other_channels_cost_nothing():
    samples_uv = simulate(420, RATE_HZ, 3, 2, "N3").samples_uv
    samples_uv[round(200 * RATE_HZ) :, 2] = 0
    pipeline = Pipeline(RATE_HZ, ["Fz", "Cz", "C3"], shipped(channel="C3", backup_channel="Cz"), live=False)
    given = trials(pipeline.process(samples_uv))
    assert {trial.channel for trial in given if trial.time < 200} == {"C3"}
    assert {trial.channel for trial in given if trial.time > 201} == {"Cz"}
    assert pipeline.detector.trace(0, 0).slow_wave_uv is None


def test_the_trace_has_the_slow_wave_positive_up():
    pipeline = Pipeline(RATE_HZ, ["Cz"], shipped(input__invert=True), live=False)
    pipeline.process(-deep(60))
    trace = pipeline.detector.trace(0, 52)
    shown = deep(60)[np.round(trace.time_s * RATE_HZ).astype(int)]
    assert np.corrcoef(trace.slow_wave_uv, shown)[0, 1] > 0.8
    assert np.corrcoef(trace.eeg_uv[:, 1], shown)[0, 1] > 0.8


def test_the_up_states_chosen_for_a_spindle_are_up_states_at_their_own_rate_and_outside_spindles():
    events = run(deep(1500), shipped(target="expected_spindle", phase__per_min=None))
    assert (dues(events) > 300).sum() / 20 == pytest.approx(3, rel=0.35)
    met = error(deep(1500), events)
    assert abs(met.mean_deg) < 15 and met.sd_deg < 45
    marks = [event.kind for event in of_kind(events, "spindle_onset", "spindle_offset", "stimulus")]
    assert ("spindle_onset", "stimulus") not in pairwise(marks)


def test_a_protocol_that_needs_no_phase_leaves_the_forecasters_alone():
    for name, is_used in (("spindle-triggered", False), ("slow-wave", True)):
        pipeline = Pipeline(RATE_HZ, ["Cz"], shipped(name), live=False)
        pipeline.process(deep(60))
        assert any(pipeline.detector._shared["phases"]["slow"].tobytes()) == is_used


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"input__delay_ms": 60}, "used up by the amplifier's delay_ms"),
        ({"max_per_min": 5}, "will not allow per_min = 8"),
        ({"phase__check_polarity": False}, "opposite phase"),
        ({"target": "expected_spindle", "detector__warning": "off"}, "No stimulus will ever be given"),
    ],
)
def test_settings_that_would_spoil_the_night_are_warned_of(changes, told):
    assert not list(cautions(shipped()))
    (caution,) = cautions(shipped(**changes))
    assert told in caution
