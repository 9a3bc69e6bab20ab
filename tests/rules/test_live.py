"""Real processes: an amplifier, `run`, and its rule."""

import subprocess
import time

import psutil

import rtspindle
from rtspindle.live import rule as live_rule
from rtspindle.live.rule import LiveRule
from rtspindle.rules.calling import RuleFile
from rtspindle.rules.host import RuleProcess
from tests.rules.test_blocks import pipeline
from tests.support.cli import COMMAND
from tests.support.cli import rtspindle as command
from tests.support.live import Run, Sender, read_table, unique_name, wait_until
from tests.support.report import write_night
from tests.support.rules import EXAMPLES, OPEN_GATES, decisions, write_rule
from tests.support.session import eeg

OPEN = "[input]\nmax_age_s = 5\n[protocol]\n" + "\n".join(f"{k} = {v}".lower() for k, v in OPEN_GATES.items())


def trials(folder):
    rows = [row for row in read_table(folder) if row["trial_type"] in ("stimulus", "sham")]
    return [(row["trial"], row["trial_type"], row["onset"], row["due_s"]) for row in rows]


def test_the_example_rule_gives_the_same_trials_live_as_in_replay_and_the_session_replays_without_it(
    tmp_path,
):
    rule, name, edf = EXAMPLES / "isolated_spindles.py", unique_name(), tmp_path / "night.edf"
    assert len(rule.read_text().splitlines()) < 30
    write_night(edf, 200, seed=2)
    config = "[input]\nmax_age_s = 5\n[protocol]\nsham_fraction = 0.5\nseed = 7\nmin_interval_s = 8\n"
    with Run(tmp_path, "--stream", name, "--rule", rule, "--arm", "--seconds", 199, config=config) as run:
        play = [*COMMAND, "play", edf, "--name", name, "--speed", "40", "--wait"]
        with subprocess.Popen(play, stdout=subprocess.DEVNULL):
            run.finish()
    options = ("--no-report", "--out")
    command("replay", edf, "--rule", rule, "--config", tmp_path / "config.toml", *options, tmp_path / "file")
    live = trials(run.folder)
    assert live == [one for one in trials(tmp_path / "file") if float(one[2]) < 199]
    assert len(live) > 5 and {one[1] for one in live} == {"stimulus", "sham"}
    assert [message["trial"] for message in run.seen("stimulus")] == [
        int(one[0]) for one in live if one[1] == "stimulus"
    ]
    assert all("due_at" in message["details"] for message in run.seen("stimulus"))
    recorded = rtspindle.read_session(run.folder, report=False).events
    assert decisions(rtspindle.replay(run.folder, report=False).events) == decisions(recorded)
    assert [path.read_text() for path in run.folder.glob("rule-*.txt")] == [rule.read_text()]


def test_a_rule_that_raises_gives_an_alarm_and_a_resume_without_it_says_so(tmp_path):
    source = """
        def propose(block):
            if block.time_s > 21.5:
                raise KeyError("Fz")
            return [block.time_s, block.time_s + 1]
        """
    name = unique_name()
    sender = Sender(name)
    with Run(tmp_path, "--stream", name, "--arm", "--rule", write_rule(tmp_path, source), config=OPEN) as run:
        sender.begin()
        (lost,) = sender.stream_until(lambda: run.seen("link", text="rule", state="down"))
        sender.stream_until(lambda: run.seen("heartbeat", lost["time"] + 1.5))
        health = run.health
        run.stop()
    assert "my_rule.py, line 3" in lost["reason"] and "KeyError: 'Fz'" in lost["reason"]
    assert f"LOST the rule. {lost['reason']}" in run.output
    assert (health["links"]["rule"], health["problems"]["rule"]) == (False, lost["reason"])
    assert (
        run.seen("stimulus")
        and not run.seen("stimulus", lost["time"])
        and run.seen("withheld", reason="rule")
    )
    night = rtspindle.read_session(run.folder, report=False)
    assert night.summary["recording"]["duration_s"] > lost["time"] + 1.4
    assert lost["reason"] in [event.reason for event in night.events]

    with Run(tmp_path, "--stream", name, "--resume") as resumed:
        sender.stream_until(lambda: resumed.seen("link", text="rule", state="down"))
        resumed.stop()
    assert "NOTHING WILL BE PROPOSED" in resumed.output and not resumed.seen("stimulus")
    recorded = rtspindle.read_session(run.folder, report=False).events
    assert decisions(rtspindle.replay(run.folder, report=False).events) == decisions(recorded)


def test_detection_goes_on_while_a_rule_hangs_and_the_rule_does_not_outlive_a_killed_run(tmp_path):
    source = """
        import time
        def propose(block):
            while block.time_s > 5:
                time.sleep(1)
        """
    name = unique_name()
    sender = Sender(name)
    with Run(tmp_path, "--stream", name, "--arm", "--rule", write_rule(tmp_path, source), config=OPEN) as run:
        sender.begin()
        (lost,) = sender.stream_until(lambda: run.seen("link", text="rule", state="down"))
        assert "line 4 (`time.sleep(1)`): the rule hangs" in lost["reason"]
        assert run.seen("signal", 5, state="good")[0]["seq"] < lost["seq"]
        children = psutil.Process(run.process.pid).children()
    wait_until(lambda: not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in children))
    assert children


def test_a_rule_that_cannot_load_ends_the_run_before_it_has_a_folder(tmp_path):
    result = command(
        "run", "--rule", write_rule(tmp_path, "def propose(block:"), "--out", tmp_path / "session"
    )
    assert result.returncode == 1 and "my_rule.py, line 1" in result.stderr
    assert not (tmp_path / "session").exists()


SLOW_FOR_A_WHILE = """
    import time
    def propose(block):
        time.sleep(0.11 * (1 < block.time_s < 1.7) + 99 * (block.time_s > 40))
        return block.time_s
    """


def test_a_slow_rule_counts_again_once_it_keeps_up_and_one_that_hangs_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(live_rule, "HUNG_S", 0.2)
    ours, seen = pipeline(), {}
    with RuleProcess(RuleFile.read(write_rule(tmp_path, SLOW_FOR_A_WHILE)), 0.06, print) as process:
        process.await_ready()
        rule = LiveRule(process, max_age_s=60)
        for chunk in eeg(60)[:8020].reshape(-1, 20, 2):
            ours.process(chunk)
            rule.send(ours.take_batches(), time.monotonic(), time.monotonic() + 60)
            while not (proposals := rule.collect(time.monotonic())) and "stopped" not in (rule.problem or ""):
                time.sleep(0.0005)
            seen[round(ours.time_s, 1)] = [one.is_late for one in proposals], rule.problem
    assert seen[1.2] == ([True], None)
    assert all(
        seen[time_s][0] == [True] and "keeps taking too long" in seen[time_s][1] for time_s in (1.6, 3, 11)
    )
    assert ([False], None) in [one for time_s, one in seen.items() if time_s > 11]
    assert "line 3" in rule.problem and "It is stopped" in rule.problem
