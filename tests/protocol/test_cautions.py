"""Settings that would spoil a night are warned of, and movements are waited out."""

import json
from datetime import datetime

import numpy as np
import pytest

from rtspindle.config.cautions import cautions
from rtspindle.config.loading import load_settings, shipped_configs, with_overrides
from rtspindle.pipeline import Pipeline
from rtspindle.protocol.schedule import describe_plan, schedule_cautions
from rtspindle.session.stored import open_session
from tests.support.session import RATE_HZ, TRIALS, Night, eager, eeg, of_kind

NIGHT = load_settings("spindle-triggered")
EVENING = datetime(2026, 1, 1, 22, 0)


def warned(started_at=EVENING, **keys):
    settings = with_overrides(NIGHT, {key.replace("__", "."): value for key, value in keys.items()})
    return " ".join([*cautions(settings), *schedule_cautions(settings.protocol, started_at)])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"protocol__target": "warning", "detector__warning": "off"}, "No stimulus will ever"),
        ({"protocol__sham_fraction": 1}, "every trial is a sham"),
        ({"protocol__blinded": True}, "hides nothing"),
        (
            {"protocol__blinded": True, "protocol__sham_fraction": 0.5, "protocol__seed": 1},
            "every night the same",
        ),
        ({"protocol__blinded": True, "protocol__sham_fraction": 0.5, "protocol__sham_code": 2}, "unblind"),
        ({"protocol__require_nrem": False}, "in wake"),
        ({"protocol__stop_clock": "03:00", "started_at": datetime(2026, 1, 2, 3, 10)}, "23.8 h after"),
        ({"protocol__start_clock": "23:00", "protocol__stop_s": 1800}, "No stimulus will be given"),
        ({"protocol__start_s": 7200, "protocol__stop_clock": "23:00"}, "No stimulus will be given"),
        ({"protocol__start_clock": "19:00", "protocol__stop_clock": "21:00"}, "No stimulus will be given"),
        ({"protocol__start_clock": "09:30"}, "11.5 h after"),
    ],
)
def test_a_trap_is_named(keys, words):
    assert words in warned(**keys)


def test_sound_settings_bring_no_warning():
    assert warned(protocol__start_clock="23:30", protocol__stop_clock="03:00") == ""
    assert [caution for name in shipped_configs() for caution in cautions(load_settings(name))] == []


def test_the_plan_says_what_and_until_when():
    protocol = with_overrides(NIGHT, {"protocol.start_s": 1800, "protocol.stop_clock": "03:00"}).protocol
    assert describe_plan(protocol, EVENING) == (
        "It gives pink noise at each spindle's onset, in N2 and N3, at least 2.5 s apart. "
        "It starts at Thu 22:30 and stops at Fri 03:00."
    )


def test_a_protocol_that_can_give_nothing_is_not_called_armed():
    pipeline = Pipeline(
        RATE_HZ,
        ["Cz", "C3"],
        with_overrides(eager(target="warning"), {"detector.warning": "off"}),
        live=False,
    )
    pipeline.process(eeg())
    assert not pipeline.status().armed
    assert "to no effect" in pipeline.status().reason


def test_each_blinded_night_draws_a_seed_and_keeps_it_through_a_resume(tmp_path):
    settings, orders = eager(blinded=True, sham_fraction=0.5, target="random", random_per_min=20), set()
    for name in "abc":
        with Night(tmp_path / name, settings) as night:
            night.control("arm")
            night.feed(eeg())
        orders.add(tuple(event.kind for event in of_kind(night.events, *TRIALS)))
    assert len(orders) == 3
    seed = json.loads((tmp_path / "a/session.json").read_text())["settings"]["protocol"]["seed"]
    with Night(tmp_path / "a", settings, resume=True) as resumed:
        assert (
            resumed.recorder.settings.protocol.seed
            == seed
            == open_session(tmp_path / "a").settings.protocol.seed
        )


def trials_around_a_burst(burst_uv, channels, **protocol):
    settings = eager(target="random", random_per_min=50, arousal_pause_s=10, max_per_min=240, **protocol)
    samples_uv = eeg().copy()
    samples_uv[int(60 * RATE_HZ) :][: len(burst_uv)] += burst_uv[:, None] * channels
    events = Pipeline(RATE_HZ, ["Cz", "C3"], settings, live=False).process(samples_uv)
    return np.array([event.time for event in of_kind(events, *TRIALS)])


@pytest.mark.parametrize("size_uv", [150, 400, 800, 5000])
@pytest.mark.parametrize("backup", [{}, {"channel": "Cz", "backup_channel": "C3"}])
def test_no_sound_follows_a_movement_of_any_size_even_on_the_stand_in(size_uv, backup):
    times_s = trials_around_a_burst(np.random.default_rng(0).normal(0, size_uv, 300), [1, 0], **backup)
    assert not np.any((times_s > 60.3) & (times_s < 71.5))
    assert np.any((times_s > 71.5) & (times_s < 85))


def test_a_loose_electrode_does_not_silence_the_other_one():
    noise_uv = np.random.default_rng(0).normal(0, 800, int(60 * RATE_HZ))
    both = {"channel": "Cz", "backup_channel": "C3"}
    assert np.sum(trials_around_a_burst(noise_uv, [1, 0], **both) > 86) > 10
    assert np.sum(abs(trials_around_a_burst(noise_uv, [0, 1], **both) - 70) < 10) > 5
