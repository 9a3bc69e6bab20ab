"""The live driver and its record, with a rule whose answers are held up at random."""

import numpy as np
import pytest

import rtspindle
from rtspindle.live.driver import Driver
from rtspindle.rules.calling import Caller
from rtspindle.rules.host import aimed_by_rule
from rtspindle.session.format import Control, Proposal
from rtspindle.session.recorder import Recorder
from tests.support.rules import decisions, write_rule
from tests.support.session import CHANNELS, RATE_HZ, eager, eeg, unstamped

SETTINGS = aimed_by_rule(eager(sham_fraction=0.5, seed=3, block_on_s=7, block_off_s=7, min_interval_s=0.5))


def propose(block):
    """Now at a high sample, and ahead at a low one."""
    return (
        {True: block.time_s, False: block.time_s + 0.777}[block.samples_uv[-1, 0] > 0]
        if abs(block.samples_uv[-1, 0]) > 30
        else None
    )


class HeldUpNight:
    def __init__(self, recorder, seed, rate_hz=RATE_HZ):
        self.driver, self.random = Driver(recorder, 0.1), np.random.default_rng(seed)
        self.events, self.answers = [], []
        self.keep(self.driver.start(rate_hz, CHANNELS, "amplifier"))
        self.obey("arm")

    def keep(self, events):
        self.driver.recorder.record(events)
        self.events += events

    def obey(self, action):
        self.keep(self.driver.obey(Control(action)))

    def feed(self, samples, *, is_rough=False):
        random, pipeline = self.random, self.driver.pipeline
        for chunk in np.array_split(samples, np.sort(random.integers(len(samples), size=len(samples) // 25))):
            stale_s = (
                pipeline.time_s + random.uniform(-0.3, 0.3) if is_rough and random.random() < 0.3 else None
            )
            self.keep(self.driver.process(chunk, np.zeros(len(chunk)), stale_s))
            self.answers += [
                one for batch in pipeline.take_batches() for one in Caller(propose, "").answers(batch, 0.06)
            ]
            self.follow(
                random.integers(len(self.answers) + 1), may_wait=not is_rough or random.random() > 0.05
            )
            if is_rough and random.random() < 0.04:
                self.obey(
                    str(random.choice(["pause", "resume", "resume", "rule_lost", "rule_back", "rule_back"]))
                )

    def follow(self, count, *, may_wait=True):
        come, self.answers = self.answers[:count], self.answers[count:]
        until_s = (
            self.answers[0].time_s - 1 / self.driver.pipeline.rate_hz if self.answers and may_wait else np.inf
        )
        self.keep(
            self.driver.decide(until_s, [Proposal(one.time_s, s) for one in come for s in one.moments_s])
        )


@pytest.mark.parametrize("seed", range(3))
def test_trials_do_not_depend_on_when_the_rule_answered(tmp_path, seed):
    with Recorder(tmp_path / "session", SETTINGS) as recorder:
        night = HeldUpNight(recorder, seed)
        night.feed(eeg(60))
        night.follow(len(night.answers))
    config = tmp_path / "session"
    prompt = rtspindle.replay(config, rule=propose, report=False)
    assert decisions(night.events) == decisions(prompt.events) and len(prompt.trials) > 20
    assert [event.time for event in night.events] != [event.time for event in prompt.events]


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_night_replays_exactly_without_its_rule(tmp_path, seed):
    folder, events = tmp_path / "session", []
    for resume in (False, True):
        with Recorder(folder, SETTINGS, resume=resume) as recorder:
            night = HeldUpNight(recorder, seed)
            for rate_hz in (None, 250.0):
                night.feed(eeg(40), is_rough=True)
                night.keep(night.driver.gap(0.33, rate_hz))
            night.feed(eeg(40, 250.0), is_rough=True)
        events += night.events
    assert rtspindle.replay(folder, report=False).events == unstamped(events)
    assert {"stimulus", "sham", "late"} <= {one[4] or one[0] for one in decisions(events)}
    times_s = [event.time for event in events if event.kind in ("stimulus", "sham")]
    assert np.diff(times_s).min() >= 0.5 - 1e-6
    shut = (
        rtspindle.read_session(folder, report=False)
        .to_data_frame("events")
        .query("state in ('pause', 'resume')")
    )
    for time_s in times_s:
        assert (
            shut[shut.onset < time_s - 1e-6].state.tolist()[-1:] != ["pause"]
            or (abs(shut.onset - time_s) < 1e-6).any()
        )


def test_a_session_is_rehearsed_under_other_gates_from_its_proposals_and_runs_no_code(tmp_path):
    folder = tmp_path / "session"
    with Recorder(folder, SETTINGS) as recorder:
        night = HeldUpNight(recorder, 0)
        night.feed(eeg(60))
        night.follow(len(night.answers))
    write_rule(folder, "raise SystemExit('it ran')", "rule.py")
    slower = {"protocol.min_interval_s": 5, "protocol.rule_lead_ms": 200}
    recorded, anew = (
        rtspindle.replay(folder, overrides=slower, rule=rule, report=False) for rule in (None, propose)
    )
    assert recorded.events == anew.events and 3 < len(recorded.trials) < 11


def test_a_rule_file_starts_afresh_at_a_new_rate(tmp_path):
    with Recorder(tmp_path / "session", SETTINGS) as recorder:
        night = HeldUpNight(recorder, 0)
        night.feed(eeg(20))
        night.keep(night.driver.gap(1.0, 250.0))
        night.feed(eeg(20, 250.0))
    source = """
        blocks = []
        def propose(block):
            blocks.append(block)
            return block.time_s if len(blocks) == 150 else None
        """
    replayed = rtspindle.replay(tmp_path / "session", rule=write_rule(tmp_path, source), report=False)
    assert replayed.trials["onset"] == pytest.approx([14.995, 35.996])
