import numpy as np
import pytest

from rtspindle import replaying
from rtspindle.errors import InputError
from rtspindle.links.control import parse_command
from rtspindle.pipeline import Pipeline
from rtspindle.session.stored import open_session
from tests.support.cli import rtspindle
from tests.support.files import edf_bytes, signal, write
from tests.support.live import read_table
from tests.support.phase import deep, error, run, shipped, trials
from tests.support.session import RATE_HZ, Night, of_kind, unstamped


def verdicts(events):
    return [event.state for event in of_kind(events, "polarity")]


@pytest.mark.parametrize("name", ["slow-wave", "spindle-phase"])
def test_an_inverted_channel_is_caught_and_gets_no_more_trials(name):
    assert verdicts(run(deep(600), shipped(name))) == ["upright"]
    events = run(-deep(600), shipped(name))
    (verdict,) = of_kind(events, "polarity")
    assert (verdict.state, verdict.channel) == ("inverted", "Cz")
    assert all(trial.time < verdict.time for trial in trials(events))
    assert sum(event.reason == "polarity" for event in events) > 3


@pytest.mark.parametrize("changes", [{}, {"phase__method": "threshold", "phase__per_min": None}])
@pytest.mark.parametrize("name", ["slow-wave", "slow-wave-sham"])
def test_invert_gives_the_night_of_the_upright_channel(name, changes):
    upright = trials(run(deep(), shipped(name, **changes)))
    turned = run(-deep(), shipped(name, input__invert=True, **changes))
    assert verdicts(turned) == ["upright"]
    assert [trial.due_s for trial in trials(turned)] == pytest.approx(
        [trial.due_s for trial in upright], abs=1e-3
    )


def test_other_protocols_neither_check_nor_turn():
    pipeline = Pipeline(RATE_HZ, ["Cz"], shipped("spindle-triggered"), live=False)
    assert not verdicts(pipeline.process(-deep()))
    assert [event.reason for event in pipeline.control("invert")] == ["no_phase"]
    assert (pipeline.status().polarity, pipeline.status().is_turned) == (None, False)


def test_the_check_can_be_overruled_by_the_operator_or_the_settings():
    first, second = np.array_split(-deep(900), 2)
    pipeline = Pipeline(RATE_HZ, ["Cz"], shipped(), live=False)
    assert pipeline.status().polarity == "checking"
    pipeline.process(first)
    assert (pipeline.status().polarity, pipeline.status().armed) == ("inverted", False)
    pipeline.control(parse_command("overrule").action)
    assert pipeline.status().polarity == "overruled"
    assert len(trials(pipeline.process(second))) > 10
    unchecked = run(-deep(900), shipped(phase__check_polarity=False))
    assert verdicts(unchecked) == ["inverted"] and trials(unchecked)[-1].time > 800


def test_a_night_that_is_turned_over_and_resumed_replays_exactly(tmp_path):
    folder, settings = tmp_path / "night", shipped("slow-wave-sham")
    wired = np.array_split(-deep(1200)[:, None], 4)
    with Night(folder, settings, channels=["Cz"]) as first:
        first.control("arm")
        first.feed(wired[0])
    assert verdicts(first.events) == ["inverted"]
    with Night(folder, settings, resume=True, channels=["Cz"]) as second:
        second.feed(wired[1])
        assert not trials(second.events)  # not even while the new detector was making up its mind
        second.control(parse_command("invert").action)
        assert (second.pipeline.status().polarity, second.pipeline.status().is_turned) == ("upright", True)
        second.feed(wired[2])
    with Night(folder, settings, resume=True, channels=["Cz"]) as third:
        third.feed(wired[3])
    assert verdicts(third.events) == ["upright"]
    assert trials(third.events)[0].train == trials(second.events)[-1].train + 1

    recorded = open_session(folder).select().read()[:, 0]
    firsts = {trial.train: trial for trial in reversed(trials(second.events + third.events))}
    met = error(-recorded, list(firsts.values()))
    assert met.trials > 20 and abs(met.mean_deg) < 15
    replayed = replaying.replay(folder, tmp_path / "again", settings)
    assert list(replayed.events) == unstamped(first.events + second.events + third.events)
    with pytest.raises(InputError, match=r"input\.invert"):
        Night(folder, shipped("slow-wave-sham", input__invert=True), resume=True, channels=["Cz"])


def test_a_replay_records_the_verdict_and_takes_invert(tmp_path):
    path = write(tmp_path, "night.edf", edf_bytes([signal("Cz", np.round(-deep()), round(RATE_HZ))]))
    common = ("replay", path, "--config", "slow-wave", "--no-report", "--out")
    for folder, options, verdict in (("a", [], "inverted"), ("b", ["--invert"], "upright")):
        assert rtspindle(*common, tmp_path / folder, *options).returncode == 0
        assert [row["state"] for row in read_table(tmp_path / folder) if row["trial_type"] == "polarity"] == [
            verdict
        ]
    rows = [row for row in read_table(tmp_path / "b") if row["trial_type"] == "stimulus"]
    assert len(rows) > 20 and all(0.06 <= float(row["due_s"]) - float(row["onset"]) < 0.065 for row in rows)
