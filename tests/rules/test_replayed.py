import shutil
import time

import numpy as np
import pytest

import rtspindle
from rtspindle import InputError
from rtspindle.rules import host
from tests.support.cli import rtspindle as command
from tests.support.report import read_cohort_table, write_night
from tests.support.rules import EXAMPLES, OPEN_GATES, decisions, write_rule
from tests.support.session import CHANNELS, RATE_HZ, eeg


def replay(rule, samples=None, **protocol):
    config = {"detector": {"onset": "rms"}, "protocol": OPEN_GATES | protocol}
    samples = eeg(60) if samples is None else samples
    return rtspindle.replay(samples, RATE_HZ, CHANNELS, config=config, rule=rule, report=False)


def once_at(time_s, answer):
    return lambda block: answer(block) if abs(block.time_s - time_s) < 0.05 else None


def test_a_rule_that_follows_onsets_gives_the_trials_of_our_own_target():
    class Onsets:
        BLOCK_S = 0.02

        def propose(self, block):
            return [e.time + 0.5 for e in block.events if (e.kind, e.channel) == ("spindle_onset", "Cz")]

    gates = {
        "require_nrem": True,
        "arousal_pause_s": 10,
        "min_interval_s": 8,
        "sham_fraction": 0.5,
        "seed": 4,
    }
    ours, theirs = (replay(rule, eeg(300), delay_s=0.44, **gates) for rule in (None, Onsets()))
    without_due = [[one[:3] + one[4:] for one in decisions(night.events)] for night in (ours, theirs)]
    assert without_due[0] == without_due[1]
    assert {one[0] for one in without_due[0]} == {"stimulus", "sham", "withheld"}
    leads_s = theirs.trials["due_s"] - theirs.trials["decided_s"]
    assert ((leads_s >= 0.06) & (leads_s < 0.06 + 1 / RATE_HZ)).all()
    assert [event.time for event in theirs.events] == sorted(event.time for event in theirs.events)


@pytest.mark.parametrize(
    ("ahead_s", "expected"),
    [
        ([0], [("stimulus", 29.995, 1, None, None)]),
        ([-0.09], [("stimulus", 29.995, 1, None, None)]),
        ([-0.2], [("withheld", 29.995, None, None, "past")]),
        ([0.03], [("withheld", 29.995, None, None, "short_lead")]),
        ([0.06], [("stimulus", 29.995, 1, 30.055002, None)]),
        (
            [9.003, 1.003],
            [("stimulus", 30.935, 1, 30.998001, None), ("stimulus", 38.935, 2, 38.998001, None)],
        ),
        ([0, 0], [("stimulus", 29.995, 1, None, None), ("withheld", 29.995, None, None, "min_interval")]),
    ],
)
def test_each_moment_becomes_one_trial_or_is_withheld(ahead_s, expected):
    found = decisions(replay(once_at(30, lambda block: block.time_s + np.array(ahead_s))).events)
    assert [pytest.approx(one, abs=3e-6) for one in found] == expected


def test_two_sounds_keep_the_interval_although_only_the_first_had_a_lead():
    answers = {300: 0.3, 307: 0, 309: 0}  # by block. The first is decided at 30.1 s, and sounds at 30.3 s

    def rule(block):
        ahead_s = answers.get(round(block.time_s * 10))
        return None if ahead_s is None else block.time_s + ahead_s

    found = decisions(replay(rule, rule_lead_ms=200).events)
    assert [one[4] or one[0] for one in found] == ["stimulus", "min_interval", "stimulus"]


def test_a_bad_signal_cancels_the_moments_that_wait():
    samples = eeg(60).copy()
    samples[round(31 * RATE_HZ) : round(32 * RATE_HZ)] = 0
    found = decisions(replay(once_at(30, lambda block: [50, 55]), samples).events)
    assert [(one[0], one[4]) for one in found] == [("withheld", "signal")] * 2


def test_a_rule_sees_no_trial_and_cannot_change_the_record():
    kinds, samples = set(), eeg(60).copy()

    def vandal(block):
        kinds.update(event.kind for event in block.events)
        block.samples_uv[:] = 0
        for event in block.events:
            event.kind, event.time, event.state = "stimulus", 0.0, "good"
        return block.time_s

    night = replay(vandal, samples, block_on_s=5, block_off_s=5, blinded=True)
    assert (
        night.events == replay(lambda block: block.time_s, block_on_s=5, block_off_s=5, blinded=True).events
    )
    np.testing.assert_array_equal(samples, eeg(60))
    assert "spindle_onset" in kinds and not kinds & {"stimulus", "sham", "trial", "withheld", "block"}
    assert set(night.trials["trial_type"]) == {"trial"}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef propose(block)\n    pass", r"my_rule.py, line 2 .*expected ':'"),
        ("def rule(block): pass", r"my_rule.py has no function `propose`"),
        ("import no_such_thing", r"line 1 .*ModuleNotFoundError: No module named 'no_such_thing'"),
        ("\ndef propose(samples, events): pass", r"line 1 .*one argument"),
        ("def propose(block): pass\nBLOCK_S = 100", r"line 2 .*BLOCK_S cannot be 100"),
        (
            "import math\ndef propose(block):\n    math.log(0)",
            r"line 3 \(`math.log\(0\)`\): ValueError: .*at 0.\d+ s",
        ),
        (
            "def propose(block):\n    if block.time_s > 9:\n        return True\n    return None",
            r"line 3 .*True.*time_s",
        ),
        ("import os\ndef propose(block):\n    os._exit(7)", r"process has ended, with exit status 7"),
    ],
)
def test_a_fault_in_a_rule_file_is_named_with_its_line(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        replay(write_rule(tmp_path, source))


@pytest.mark.parametrize(
    "returned", ["now", float("nan"), {"time": 1}, [1, None], 1e9, -1, [1.0] * 101, 10**400]
)
def test_what_is_no_moment_is_refused(returned):
    with pytest.raises(InputError, match=r"test_replayed.py, line \d+ .*the rule returned"):
        replay(lambda block: returned)


def test_a_functions_own_error_stays_the_cause():
    with pytest.raises(InputError, match="ZeroDivisionError") as raised:
        replay(lambda block: 1 / 0)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_a_rule_that_hangs_is_ended_and_its_line_named(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "HUNG_S", 2.0)
    with pytest.raises(InputError, match=r"line 2 \(`while True: pass`\): the rule has not answered"):
        replay(write_rule(tmp_path, "def propose(block):\n    while True: pass"))


def test_a_slow_rule_gives_the_same_trials_and_a_note():
    night = replay(once_at(30, lambda block: time.sleep(0.11) or block.time_s))
    assert len(night.trials) == 1 and any("too slow to run live" in note for note in night.notes)


def test_the_command_runs_only_a_rule_that_it_is_given(tmp_path):
    write_night(tmp_path / "night.edf", 240)
    rule = write_rule(tmp_path, "print('loaded')\ndef propose(block):\n    return block.tme_s", "rule.py")
    (tmp_path / "settings.toml").write_text('[protocol]\ntarget = "rule"')
    refused = command("replay", "night.edf", "--config", "settings.toml", cwd=tmp_path)
    assert refused.returncode == 1 and "--rule" in refused.stderr and "loaded" not in refused.stdout
    failed = command("replay", "night.edf", "--rule", rule, "--out", "failed", cwd=tmp_path)
    assert (
        failed.returncode == 1 and "rule.py, line 3" in failed.stderr and "rule.py: loaded" in failed.stdout
    )
    assert not (tmp_path / "failed").exists()


def test_a_cohort_notices_a_change_in_the_rule_and_in_what_it_loads(tmp_path):
    write_night(tmp_path / "nights" / "one.edf", 240)
    shutil.copy(EXAMPLES / "isolated_spindles.py", tmp_path / "isolated.py")
    rule = write_rule(tmp_path, "from isolated import propose")

    def run():
        result = command("cohort", "nights", "--rule", rule, "--out", "out", cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout.split()[0], int(read_cohort_table(tmp_path / "out")[0]["trials"])

    to_do, trials = run()
    assert to_do == "1" and trials > 3
    write_rule(tmp_path, "def propose(block): pass", "isolated.py")
    assert run() == ("1", 0)
