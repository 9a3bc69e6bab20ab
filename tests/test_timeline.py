"""The record says what happened: trials by their outcome, and states that end when their detector does."""

import numpy as np
import pandas as pd
import pytest

from rtspindle.events import Event
from rtspindle.report.summary import summarize_session
from rtspindle.session.stored import open_session
from rtspindle.timeline import Timeline
from tests.support.session import RATE_HZ, TRIALS, Night, eager, eeg, of_kind


def test_the_average_is_of_delivered_sounds_from_their_start_on_the_channel_that_drove_them(tmp_path):
    settings = eager(target="random", random_per_min=8, min_interval_s=7, channel="Cz", backup_channel="C3")
    samples_uv = eeg(240) * [0, 1]  # the stand-in is in charge
    with Night(tmp_path / "rehearsal", settings) as rehearsal:
        rehearsal.control("arm")
        rehearsal.feed(samples_uv)
    trials = of_kind(rehearsal.events, *TRIALS)[:-1]
    for trial in trials[::2]:  # these are heard 0.3 s late, and answered 0.5 s after that
        samples_uv[:, 1] -= 120 * np.exp(
            -(((np.arange(len(samples_uv)) / RATE_HZ - trial.time - 0.8) / 0.1) ** 2)
        )
    with Night(tmp_path / "night", settings) as night:
        night.control("arm")
        night.feed(samples_uv)
        reports = [
            Event("delivered", 240, trial=one.trial, lsl_time=one.lsl_time + 0.3) for one in trials[::2]
        ]
        reports += [Event("dropped", 240, trial=one.trial, reason="rate_ceiling") for one in trials[1::2]]
        night.recorder.record([*reports, Event("dropped", 240, trial=1, reason="repeated")])
    stimulation = summarize_session(tmp_path / "night")["stimulation"]
    average = stimulation["trials"]["stimulus"]["average"]
    assert average["trials"] == stimulation["delivered"] == len(trials[::2])
    assert stimulation["dropped"] == {"rate_ceiling": len(trials[1::2])}
    assert average["first_s"] + average["step_s"] * np.argmin(average["eeg_uv"]["mean"]) == pytest.approx(
        0.5, abs=0.04
    )
    table = pd.read_csv(tmp_path / "night/trials.tsv", sep="\t")
    assert table["outcome"].tolist()[:3] + table["outcome"].tolist()[-1:] == [
        "delivered",
        "dropped",
        "delivered",
        "unconfirmed",
    ]
    assert (table["onset"] - table["decided_s"]).tolist()[:2] == pytest.approx([0.3, 0], abs=1e-5)


def test_sleep_does_not_outlive_the_run_that_saw_it(tmp_path):
    with Night(tmp_path, eager()) as night:
        night.feed(eeg())
    asleep_min = summarize_session(tmp_path, report=False)["stages"]["N2 or N3"]["minutes"]
    alpha = 25 * np.sin(2 * np.pi * 10 * np.arange(120 * RATE_HZ) / RATE_HZ)[:, None]
    with Night(tmp_path, eager(), resume=True) as night:
        night.feed(alpha + np.random.default_rng(0).normal(0, 12, (len(alpha), 2)))
    assert asleep_min > 1
    assert summarize_session(tmp_path, report=False)["stages"]["N2 or N3"]["minutes"] == pytest.approx(
        asleep_min, abs=0.001
    )
    # Release 0.1.0 recorded only that the session was resumed.
    as_released = [
        e for e in open_session(tmp_path).events() if (e.kind, e.state) != ("sleep_state", "other")
    ]
    assert Timeline(as_released).state("sleep_state", "Cz") == "other"


def test_a_spindle_stands_in_its_table_where_it_was(tmp_path):
    with Night(tmp_path, eager()) as night:
        night.feed(eeg())
    summarize_session(tmp_path, report=False)
    table = pd.read_csv(tmp_path / "spindles.tsv", sep="\t").dropna(subset="duration")
    ended = sorted((event.start_s, event.duration_s) for event in of_kind(night.events, "spindle_offset"))
    assert np.allclose(sorted(table[["onset", "duration"]].itertuples(index=False)), ended)
    assert list(table.columns[:2]) == ["onset", "duration"]
    assert (table["onset"] < table["detected_s"]).all()


def test_a_labs_own_spindles_file_is_left_alone(tmp_path):
    (tmp_path / "spindles.tsv").write_text("mine")
    with Night(tmp_path, eager()) as night:
        night.feed(eeg(20))
    assert "spindles.tsv was not written" in summarize_session(tmp_path, report=False)["notes"][0]
    assert (tmp_path / "spindles.tsv").read_text() == "mine"


def test_a_refused_action_changes_no_state():
    assert Timeline(
        [Event("control", 1, state="pause"), Event("control", 2, state="resume", reason="stopped")]
    ).paused


def test_a_trial_that_is_recorded_late_has_the_state_of_its_own_time():
    changes = [Event("sleep_state", 5, "Cz", state="nrem"), Event("sleep_state", 9.01, "Cz", state="other")]
    trials = [Event("stimulus", time_s, "Cz", trial=number) for number, time_s in enumerate((5, 9, 9.01))]
    assert [one.sleep_state for one in Timeline(changes + trials).trials.values()] == [
        "nrem",
        "nrem",
        "other",
    ]
