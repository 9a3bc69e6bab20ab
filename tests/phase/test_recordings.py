"""The shipped weights on real sleep, which they were trained on: a guard, and no measure of accuracy."""

import numpy as np
import pytest

from rtspindle.detection.phase.weights import load_phase_weights
from rtspindle.detection.weights import load_weights
from rtspindle.intervals import contains
from rtspindle.scoring import phase
from tests.support.session import of_kind
from tools.phase import disturbances
from tools.phase.expectation import is_followed, up_states
from tools.phase.people import folds, upright
from tools.phase.slow_waves import under_way
from tools.phase.study import Study, Tally, dues_s, with_samples
from tools.training.artefacts import sweat
from tools.training.corpus import load_people


@pytest.fixture(scope="module")
def study(data):
    return Study(data, upright(load_people(data)), lambda _: load_weights() | load_phase_weights(), None)


def test_sleepers_are_served_at_the_up_state_and_the_waves_are_as_sure_and_large_as_stated(study):
    tally, stated, heights = Tally(), [], []
    for person in study.longest:
        events, own = study.run(person, "slow-wave"), Tally()
        stated += [event.probability for event in of_kind(events, "stimulus")]
        for each in (tally, own):
            each.add(person, dues_s(events))
        waves = phase.analytic(person.channels[0], person.rate_hz, phase.SLOW_BAND_HZ)
        true_uv = abs(phase.between_samples(waves, person.rate_hz, dues_s(events)))
        heights += list([event.amplitude_uv for event in of_kind(events, "stimulus")] / true_uv)
        # This one's amplifier saturates about once a minute, which shuts the sleep gate.
        assert own.per_min >= 4 or person.sleeper == "ucd028", person.name
        assert "inverted" not in [event.state for event in of_kind(events, "polarity")], person.name
    assert tally.per_min >= 7 and np.nanmedian(tally.sizes) >= 1.6
    assert abs(tally.error.mean_deg) <= 5 and tally.error.sd_deg <= 28
    assert np.mean(np.abs(tally.errors_deg) <= 45) == pytest.approx(np.mean(stated), abs=0.04)
    assert np.nanpercentile(heights, [25, 50, 75]) == pytest.approx([0.8, 1, 1.2], abs=0.1)


def test_upside_down_sleepers_are_caught_within_ten_minutes(study):
    caught = 0
    for person in study.longest:
        turned = with_samples(person, -person.channels[0][: round(600 * person.rate_hz)])
        caught += "inverted" in [event.state for event in of_kind(study.run(turned, "slow-wave"), "polarity")]
    assert caught >= 17


def test_sweat_is_not_taken_for_slow_waves(study):
    tally = Tally()
    for number, person in enumerate(study.longest[:8]):
        added_uv = sweat(len(person.channels[0]), person.rate_hz, np.random.default_rng(number))
        tally.add(person, dues_s(study.run(with_samples(person, person.channels[0] + added_uv), "slow-wave")))
    assert tally.per_min > 6 and np.nanmedian(tally.sizes) > 1.5
    assert abs(tally.error.mean_deg) < 10 and tally.error.sd_deg < 40


def test_movements_are_not_taken_for_slow_waves(study):
    count = hits = 0
    for number, person in enumerate(study.longest[:8]):
        samples_uv, rng = person.channels[0], np.random.default_rng(number)
        added_uv, spans_s = disturbances.movements(len(samples_uv), person.rate_hz, rng)
        moments_s = dues_s(study.run(with_samples(person, samples_uv + added_uv), "slow-wave"))
        count, hits = count + len(spans_s), hits + contains(under_way(spans_s), moments_s).sum()
    assert count > 100 and hits < 0.04 * count


def test_eye_movements_are_not_taken_for_slow_waves_even_with_the_gates_open(study):
    given = minutes = 0
    for number, person in enumerate(study.group("awake")):
        samples_uv, rng = person.channels[0], np.random.default_rng(number)
        awake = with_samples(
            person, samples_uv + disturbances.eye_movements(len(samples_uv), person.rate_hz, rng)
        )
        given += len(dues_s(study.run(awake, "slow-wave", {"require_nrem": False, "arousal_pause_s": 0})))
        minutes += person.duration_s / 60
    assert minutes > 60 and given / minutes < 1  # without the forecaster's own doubt, it is 3


def test_most_spindles_get_a_stimulus_at_their_peak(study):
    tally, missed = Tally(band_hz=phase.SPINDLE_BAND_HZ), 0
    for person in study.group("dreams"):
        events = study.run(person, "spindle-phase")
        tally.add(person, dues_s(events), np.array([[0, person.duration_s]]))
        missed += sum(event.reason == "no_wave" for event in events)
    assert len(tally.errors_deg) > max(200, 0.7 * (len(tally.errors_deg) + missed))
    assert abs(tally.error.mean_deg) < 10 and tally.error.sd_deg <= 38


def test_a_spindle_follows_the_up_states_chosen_for_one_more_often_than_others(study):
    (person,) = study.group("ordered")
    chosen_s = dues_s(study.run(person, "slow-wave", {"target": "expected_spindle", "phase.per_min": 3}))
    others_s = np.setdiff1d(up_states(person, load_phase_weights())[0], chosen_s)
    assert len(chosen_s) > 200
    assert is_followed(person, chosen_s).mean() > 1.5 * is_followed(person, others_s).mean()


def test_a_sleeper_is_in_one_fold_whichever_folders_hold_them(study):
    own = [person for person in study.people if person.name.startswith("ucd022")]
    assert {person.group for person in own} == {"deep", "staged", "ordered"}
    assert len({folds(study.people)[person.sleeper] for person in own}) == 1
