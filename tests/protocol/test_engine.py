from collections import Counter
from datetime import datetime, time

import numpy as np
import pytest

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.config.sound import SoundSettings
from rtspindle.events import Event
from rtspindle.protocol.engine import Protocol
from rtspindle.protocol.ledger import Ledger
from tests.support.session import TRIALS, asleep, of_kind


def onsets(*times, channel="Cz"):
    return [Event("spindle_onset", float(time_s), channel) for time_s in times]


def state(kind, time_s, value, channel="Cz"):
    return [Event(kind, time_s, channel, state=value)]


def outcomes(events):
    return [
        (round(event.time, 6), event.reason or event.kind) for event in of_kind(events, *TRIALS, "withheld")
    ]


def run(events, until_s=None, backup=None, **settings):
    ordered = sorted([*asleep(), *events], key=lambda event: event.time)
    return Protocol(ProtocolSettings(**settings), "Cz", backup).process(ordered, until_s)


def ready(live=False, **settings):
    protocol = Protocol(ProtocolSettings(nrem_s=0, **settings), "Cz", live=live)
    protocol.process(asleep())
    return protocol


def command(protocol, action, **fields):
    event = Event("control", 0.0, state=action, **fields)
    protocol.control(event)
    return event


def test_a_stimulus_follows_its_onset_and_says_what_to_play():
    sound = SoundSettings(kind="tone", duration_s=0.2, level_db=-35)
    *_, onset, stimulus = run(onsets(40), sound=sound, stimulus_code=7)
    assert onset.kind == "spindle_onset"
    details = {"index": 0, "level_scale": "full_scale"}
    assert stimulus == Event(
        "stimulus", 40, "Cz", duration_s=0.2, trial=1, sound="tone", level_db=-35, code=7, details=details
    )


def test_sleep_must_have_lasted_and_starts_over_after_waking():
    events = (
        onsets(29.9, 30, 55, 70, 90) + state("sleep_state", 50, "other") + state("sleep_state", 60, "nrem")
    )
    assert [reason for _, reason in outcomes(run(events))] == [
        "sleep_settling", "stimulus", "sleep_state", "sleep_settling", "stimulus",
    ]  # fmt: skip


def test_the_sleep_gate_can_be_switched_off():
    assert outcomes(run(state("sleep_state", 1, "other") + onsets(2), require_nrem=False)) == [
        (2, "stimulus")
    ]


def test_the_pause_runs_from_the_end_of_an_arousal():
    events = state("arousal", 40, "start") + state("arousal", 60, "end") + onsets(55, 69, 70)
    assert outcomes(run(events, arousal_pause_s=10)) == [(55, "arousal"), (69, "arousal"), (70, "stimulus")]


def test_a_change_of_state_counts_before_an_onset_of_the_same_instant():
    assert outcomes(run(onsets(40) + state("signal", 40, "large"))) == [(40, "signal")]


def test_only_a_gap_that_could_hide_an_arousal_restarts_the_wait_for_sleep():
    def after_gap(duration_s):
        return outcomes(run([Event("gap", 40, duration_s=duration_s), *onsets(60)]))

    assert after_gap(1) == [(60, "stimulus")]
    assert after_gap(10) == [(60, "sleep_settling")]


def test_interval_and_caps():
    found = outcomes(run(onsets(40, 42, 42.5, 50, 99, 100, 200), max_per_min=2, max_per_night=3))
    assert [reason for _, reason in found] == [
        "stimulus", "min_interval", "stimulus", "minute_cap", "minute_cap", "stimulus", "night_cap",
    ]  # fmt: skip


def test_late_decisions_are_withheld():
    assert outcomes(ready().process(onsets(10, 20), 21, stale_before_s=15)) == [
        (10, "late"),
        (20, "stimulus"),
    ]


def test_warnings_as_targets():
    events = [Event("spindle_warning", 40, "Cz"), *onsets(50)]
    assert outcomes(run(events, target="warning")) == [(40, "stimulus")]


def test_a_delayed_target_is_cancelled_by_a_new_spindle():
    assert outcomes(run(onsets(40, 41), 50, delay_s=2)) == [(41, "new_spindle"), (43, "stimulus")]


def test_a_delay_after_offset_runs_from_the_spindles_end_but_is_never_backdated():
    offset = Event("spindle_offset", 41.3, "Cz", start_s=40, duration_s=1)
    assert outcomes(run([offset], 50, target="offset", delay_s=2.5)) == [(43.5, "stimulus")]
    assert outcomes(run([offset], 50, target="offset", delay_s=0.1)) == [(41.3, "stimulus")]


@pytest.mark.parametrize(
    ("trouble", "expected"),
    [
        ([Event("gap", 41, duration_s=0.1), *state("signal", 41, "missing")], (41, "gap")),
        (state("signal", 41, "flat") + state("signal", 41.5, "good"), (41, "signal")),
        (state("arousal", 41, "start"), (42, "arousal")),
    ],
)
def test_trouble_during_the_delay(trouble, expected):
    assert outcomes(run(onsets(40) + trouble, 50, delay_s=2)) == [expected]


def test_random_times_keep_their_rate_and_follow_the_seed():
    def times(seed):
        events = run(onsets(100), 36_000, target="random", random_per_min=6, nrem_s=0, seed=seed)
        assert not of_kind(events, "withheld")
        return [event.time for event in of_kind(events, "stimulus")]

    intervals = np.diff(times(1))
    assert intervals.mean() == pytest.approx(10, rel=0.05)
    assert intervals.std() == pytest.approx(7.5, rel=0.1)
    assert times(1) == times(1) != times(2)


def test_the_backup_channel_stands_in_only_while_the_trigger_channel_is_bad():
    events = asleep("C3") + state("signal", 50, "flat") + state("signal", 70, "good")
    events += onsets(40, 60, 80) + onsets(45, 65, 85, channel="C3")
    given = of_kind(run(events, backup="C3"), "stimulus", "withheld")
    assert [(event.time, event.channel) for event in given] == [(40, "Cz"), (65, "C3"), (80, "Cz")]


def test_a_live_protocol_obeys_the_operator_and_its_links():
    protocol, found = ready(live=True), []
    actions = ["resume", "arm", "pause", "arm", "resume", "stimulator_lost", "stimulator_back", "disk_lost"]
    for step, action in enumerate(actions, start=1):
        command(protocol, action)
        found += outcomes(protocol.process(onsets(10 * step)))
    assert [reason for _, reason in found] == [
        "not_armed", "stimulus", "paused", "paused", "stimulus", "stimulator", "stimulus", "disk",
    ]  # fmt: skip


@pytest.mark.parametrize("asked_db", [-29.9, 500, -81, None])
def test_a_level_out_of_range_is_refused_not_clamped(asked_db):
    protocol = ready(sound=SoundSettings(level_db=-40, max_level_db=-30))
    assert command(protocol, "level", level_db=-33).reason is None
    refused = command(protocol, "level", level_db=asked_db)
    assert (refused.reason, refused.level_db) == ("out_of_range", -33)
    assert protocol.process(onsets(1))[-1].level_db == -33


def test_start_and_stop_times():
    protocol = ready(live=True, start_s=10, stop_s=30)
    events = protocol.process(onsets(5, 10, 30))
    assert outcomes(events) == [(5, "not_armed"), (10, "stimulus"), (30, "stopped")]
    assert [(event.time, event.state) for event in of_kind(events, "control")] == [(10, "arm"), (30, "stop")]
    assert command(protocol, "arm").reason == "stopped"
    assert protocol.status(31).state == "finished"


@pytest.mark.parametrize(
    ("began", "start_s", "stop_s"),
    [(time(23), 1800, 6 * 3600), (time(0, 30), 0, 4.5 * 3600)],
    ids=["early", "an hour late, past midnight"],
)
def test_clock_times(began, start_s, stop_s):
    protocol = Protocol(ProtocolSettings(start_clock=time(23, 30), stop_clock=time(5)), "Cz")
    protocol.set_start_time(datetime.combine(datetime(2024, 3, 1), began))
    assert [(event.time, event.state) for event in protocol.process([], 1e5)] == [
        (start_s, "arm"),
        (stop_s, "stop"),
    ]


def test_a_run_begun_after_the_stop_time_never_arms():
    protocol = Protocol(ProtocolSettings(start_clock=time(23, 30), stop_clock=time(5)), "Cz")
    protocol.set_start_time(datetime(2024, 3, 1, 6))
    assert [event.state for event in protocol.process([], 1e5)] == ["stop"]


@pytest.mark.parametrize("fraction", [0.1, 1 / 3, 0.5, 1.0])
def test_shams_are_balanced_and_have_the_times_that_stimuli_would(fraction):
    targets = onsets(*np.cumsum(np.random.default_rng(0).exponential(4, 600)))
    trials = of_kind(run(targets, sham_fraction=fraction), *TRIALS)
    assert [trial.time for trial in trials] == [trial.time for trial in of_kind(run(targets), "stimulus")]
    shams = np.cumsum([trial.kind == "sham" for trial in trials])[9::10]
    assert np.abs(shams - fraction * 10 * np.arange(1, len(shams) + 1)).max() <= 0.5


def test_a_seed_means_the_same_order_in_every_release():
    def order(seed):
        trials = of_kind(run(onsets(*range(40, 140, 5)), sham_fraction=0.5, seed=seed), *TRIALS)
        return "".join("." if trial.kind == "sham" else "x" for trial in trials)

    assert order(1) == "xxx....xx..x.xx.x..x"
    assert order(2) != order(1)


@pytest.mark.parametrize(
    ("settings", "code"), [({}, 2), ({"blinded": True}, 1), ({"blinded": True, "sham_code": 0}, 0)]
)
def test_the_code_of_a_sham(settings, code):
    assert run(onsets(40), sham_fraction=1, **settings)[-1].code == code


def test_blocks_alternate_from_the_first_trial_and_keep_time_across_a_gap():
    events = [*onsets(40, 55, 60, 70, 175), Event("gap", 72, duration_s=50)]
    found = run(events, block_on_s=20, block_off_s=10, first_block="on")
    assert [kind for _, kind in outcomes(found)] == ["stimulus", "stimulus", "sham", "stimulus", "stimulus"]
    assert [(event.time, event.state) for event in of_kind(found, "block")] == [
        (40, "on"), (60, "off"), (70, "on"), (122, "off"), (130, "on"), (150, "off"), (160, "on"),
    ]  # fmt: skip


def test_the_seed_picks_the_first_block():
    firsts = Counter(run(onsets(40), block_on_s=9, block_off_s=9, seed=seed)[-1].kind for seed in range(100))
    assert 35 < firsts["sham"] < 65


def test_stimuli_and_shams_each_use_every_cue_before_any_repeats():
    def rounds(order, kind):
        sound = SoundSettings(kind="cues", cue_files=("/c/a.wav", "C:\\c\\b.wav", "c.wav"), cue_order=order)
        trials = of_kind(run(onsets(*range(40, 340, 5)), sound=sound, sham_fraction=0.5), kind)
        assert all(sound.names[trial.details["index"]] == trial.sound for trial in trials)
        return {tuple(trial.sound for trial in trials[first : first + 3]) for first in range(0, 30, 3)}

    assert rounds("listed", "stimulus") == {("a.wav", "b.wav", "c.wav")}
    for kind in TRIALS:
        assert len(rounds("shuffled", kind)) > 1
        assert {tuple(sorted(cues)) for cues in rounds("shuffled", kind)} == {("a.wav", "b.wav", "c.wav")}


def test_a_protocol_rebuilt_from_its_events_goes_on_as_if_unbroken():
    settings = ProtocolSettings(
        nrem_s=0, sham_fraction=0.3, block_on_s=40, block_off_s=15, max_per_min=9, max_per_night=50
    )
    before, after = asleep() + onsets(*range(1, 100, 3)), onsets(*range(100, 600, 3))
    first_run = Protocol(settings, "Cz").process(before)
    resumed = Protocol(settings, "Cz", ledger=Ledger.from_events(first_run), start_s=99)
    whole = Protocol(settings, "Cz").process(before + after)
    assert outcomes(first_run + resumed.process(asleep(time_s=99) + after)) == outcomes(whole)
    assert {"sham", "minute_cap", "night_cap"} <= {
        reason for time_s, reason in outcomes(whole) if time_s >= 100
    }


def test_the_status_says_why_and_hides_shams_while_blinded():
    protocol = ready(live=True, blinded=True, sham_fraction=0.5)
    assert (protocol.status(0).armed, protocol.status(0).state) == (False, "unarmed")
    assert "waiting for the operator" in protocol.status(0).reason
    command(protocol, "arm")
    protocol.process(onsets(*range(0, 50, 5)))
    assert (protocol.status(50).armed, protocol.status(50).reason) == (True, "Armed.")
    assert protocol.status(50).given == 10
    command(protocol, "unblind")
    assert protocol.status(50).given == 5
    protocol.process(state("sleep_state", 51, "other"))
    assert (protocol.status(52).armed, protocol.status(52).reason) == (
        False,
        "Armed, but waiting: the sleeper is not in N2 or N3.",
    )
