"""Stages that the protocol leaves out or that someone states, and the level's staircase."""

import numpy as np
import pandas as pd
import pytest

from rtspindle import InputError
from rtspindle.events import Event
from rtspindle.links.control import Command, parse_command
from rtspindle.live.silence import SilenceWatch
from rtspindle.pipeline import Pipeline
from rtspindle.protocol.engine import Protocol
from rtspindle.replaying import replay
from rtspindle.report.summary import summarize_session
from rtspindle.session.stored import open_session
from rtspindle.timeline import Timeline
from tests.support.session import CHANNELS, RATE_HZ, TRIALS, Night, asleep, eager, eeg, of_kind, unstamped

OFTEN = {"target": "random", "random_per_min": 30, "max_per_min": 240}


def awake(seconds):
    alpha = 25 * np.sin(2 * np.pi * 10 * np.arange(seconds * RATE_HZ) / RATE_HZ)[:, None]
    return alpha + np.random.default_rng(0).normal(0, 8, (len(alpha), 2))


@pytest.mark.parametrize(("stages", "expected"), [("n3", ["stage", None]), (["N2"], [None, "stage"])])
def test_only_the_named_stages_get_trials(stages, expected):
    protocol = Protocol(eager(require_nrem=True, nrem_s=0, stages=stages).protocol, "Cz")
    events = [*asleep(), Event("stage", 0, "Cz", state="N2"), Event("spindle_onset", 10, "Cz")]
    events += [Event("stage", 20, "Cz", state="N3"), Event("spindle_onset", 30, "Cz")]
    assert [event.reason for event in of_kind(protocol.process(events), "stimulus", "withheld")] == expected


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        ({"stages": ["N3"]}, "require_nrem"),
        ({"require_nrem": True, "stages": ["REM"]}, '"N2", "N3"'),
        ({"staircase": {}}, "max_level_db"),
    ],
)
def test_contradictions_are_refused(protocol, words):
    with pytest.raises(InputError, match=words):
        eager(**protocol)


def test_a_stated_stage_outranks_ours_for_its_time_through_a_resume_and_replays(tmp_path):
    folder, settings = (
        tmp_path / "night",
        eager(**OFTEN, require_nrem=True, nrem_s=5, stages="N3", stated_stage_s=20),
    )
    with Night(folder, settings) as first:
        first.control("arm")
        first.feed(awake(30))
        first.control("stage", text="N3")
        first.feed(awake(30))
        first.control("stage", text="N3", duration_s=100)
    with Night(folder, settings, resume=True) as second:
        second.feed(awake(30))
        second.control("stage", text="N2")
        second.feed(awake(10))
        second.control("stage", text="auto")
        second.feed(awake(10))
    before_s, after_s = (
        [event.time for event in of_kind(night.events, *TRIALS)] for night in (first, second)
    )
    assert 30 <= min(before_s) < max(before_s) < 50
    assert 70 < min(after_s) < max(after_s) < of_kind(second.events, "control")[0].time
    assert list(dict.fromkeys(event.reason for event in of_kind(second.events, "withheld"))) == [
        "signal",
        "stage",
        "sleep_state",
    ]
    assert list(replay(folder, tmp_path / "again", open_session(folder).settings).events) == unstamped(
        first.events + second.events
    )
    summarize_session(folder, report=False)
    table = pd.read_csv(folder / "trials.tsv", sep="\t")
    assert set(table[["sleep_state", "stage", "stage_from"]].itertuples(index=False)) == {
        ("other", "N3", "stated")
    }


def test_a_stated_waking_silences_a_sleep_that_we_see(tmp_path):
    with Night(tmp_path, eager(**OFTEN, require_nrem=True, nrem_s=0, start_s=0)) as night:
        night.feed(eeg()[: int(80 * RATE_HZ)])
        night.control("stage", text="REM", duration_s=25)
        night.feed(eeg()[int(80 * RATE_HZ) :])
    times_s = np.array([event.time for event in of_kind(night.events, *TRIALS)])
    assert [bool(np.any((times_s > a) & (times_s < b))) for a, b in ((70, 80), (80, 104.9), (105, 120))] == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("line", "command"),
    [
        ("stage n3", Command("stage", stage="N3")),
        (" Stage wake 90 s", Command("stage", stage="W", duration_s=90)),
        ("level -32,5 dB", Command("level", -32.5)),
        *(
            (line, None)
            for line in (
                "stage",
                "stage N4",
                "stage N2 -1",
                "stage N2 nan",
                "stage N2 9999",
                "pause now",
                "level nan",
            )
        ),
    ],
)
def test_typed_commands(line, command):
    assert parse_command(line) == command


def climbing(**protocol):
    stairs = {"up_db": 2, "trials_per_step": 3, "down_db": 5, "arousal_within_s": 4}
    return eager(
        **OFTEN, staircase=stairs, sound__level_db=-40, sound__max_level_db=-31, arousal_pause_s=5, **protocol
    )


def disturbed_at_90_s():
    samples_uv = eeg().copy()
    samples_uv[int(90 * RATE_HZ) :][:200] += np.random.default_rng(0).normal(0, 400, (200, 1))
    return samples_uv


def test_the_level_climbs_to_its_ceiling_falls_after_an_arousal_and_ignores_the_allocation():
    levels = []
    for shams in (0, 0.5, 1):
        events = Pipeline(RATE_HZ, CHANNELS, climbing(sham_fraction=shams), live=False).process(
            disturbed_at_90_s()
        )
        levels.append([(trial.time, trial.level_db) for trial in of_kind(events, *TRIALS)])
    assert levels[0] == levels[1] == levels[2]
    changes = of_kind(events, "control")
    assert [change.level_db for change in changes][:7] == [-38, -36, -34, -32, -31, -36, -34]
    assert changes[5].time == pytest.approx(90, abs=0.2)
    for time_s, level_db in levels[0]:
        assert level_db == [-40, *(change.level_db for change in changes if change.time <= time_s)][-1]
    assert all(
        sum(level == step and time_s < 90 for time_s, level in levels[0]) >= 3 for step in (-40, -38, -36)
    )


def test_an_arousal_with_no_trial_before_it_leaves_the_level_alone():
    events = Pipeline(RATE_HZ, CHANNELS, climbing(stop_s=80), live=False).process(disturbed_at_90_s())
    assert [change.level_db for change in of_kind(events, "control") if change.state == "level"][-1] == -31


def test_a_resume_keeps_the_level_that_was_reached(tmp_path):
    with Night(tmp_path, climbing(start_s=0)) as first:
        first.feed(eeg(50))
    with Night(tmp_path, climbing(start_s=0), resume=True) as second:
        assert second.pipeline.status().level_db == of_kind(first.events, *TRIALS)[-1].level_db > -40


@pytest.mark.parametrize(
    ("signal", "protocol", "words"),
    [
        ("sleep", {"nrem_s": 3600}, "mostly because N2 or N3 has not lasted long enough"),
        ("sleep", {"target": "offset", "delay_s": 60}, "mostly because a new spindle started"),
        ("sleep", {}, None),
        ("wake", {}, None),
    ],
)
def test_a_long_silence_in_sleep_is_told_with_its_cause(signal, protocol, words):
    pipeline, timeline = (
        Pipeline(RATE_HZ, CHANNELS, eager(require_nrem=True, **protocol), live=False),
        Timeline(),
    )
    watch, warnings = SilenceWatch(timeline), []
    for minute in np.split(eeg(720) if signal == "sleep" else awake(720), 12):
        for event in pipeline.process(minute):
            timeline.add(event)
        watch.check(pipeline.time_s, "Cz", is_armed=True)
        warnings.append(watch.warning)
    assert warnings[:10] == [None] * 10
    assert words in warnings[-1] if words else warnings[-1] is None
