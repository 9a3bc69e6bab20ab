import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.events import HEARTBEAT, STIMULUS, Event
from rtspindle.stimulator.gate import Gate, Refused


class Link:
    """A sender whose clock is `ahead_s` ahead of ours. Arguments are times on our clock."""

    def __init__(self, ahead_s=5e5, drift=0.0, **limits):
        self.gate = Gate(StimulatorSettings(**limits))
        self.ahead_s, self.drift, self.trials = ahead_s, drift, itertools.count(1)

    def _details(self, sent):
        return {"sent_at": sent * (1 + self.drift) + self.ahead_s}

    def beat(self, *times, delay_s=0.001, session="a"):
        for sent in times:
            self.gate.hear(Event(HEARTBEAT, 0, session=session, details=self._details(sent)), sent + delay_s)

    def ask(self, sent, delay_s=0.001, trial=None, session="a", retained=False, lead_s=None):
        details = self._details(sent)
        if lead_s is not None:
            details["due_at"] = self._details(sent + lead_s)["sent_at"]
        command = Event(STIMULUS, 0, session=session, trial=trial or next(self.trials), details=details)
        try:
            self.gate.count(self.gate.admit(command, sent + delay_s, retained=retained))
        except Refused as refusal:
            return refusal.reason
        return "given"


@given(ahead_s=st.floats(-2e9, 2e9), drift=st.floats(-150e-6, 150e-6))
def test_lateness_needs_no_agreement_between_clocks(ahead_s, drift):
    link = Link(ahead_s, drift)
    link.beat(*range(3000))
    assert link.ask(2999.2, delay_s=0.11) == "late"
    assert link.ask(2999.5, delay_s=0.09) == "given"


def test_nothing_is_given_before_two_heartbeats_or_3_s_after_the_last():
    link = Link()
    assert link.ask(0) == "no_heartbeat"
    link.beat(1)
    assert link.ask(1.5) == "no_heartbeat"
    link.beat(2)
    assert [link.ask(4.9), link.ask(6.5)] == ["given", "no_heartbeat"]
    link.beat(7)
    assert link.ask(7.5) == "given"


@pytest.mark.parametrize("heard_before", [False, True])
def test_a_backlog_is_not_taken_for_the_present(heard_before):
    link = Link(min_interval_s=0.25)
    if heard_before:
        link.beat(0, 1)
    for sent in range(2, 60):
        link.beat(sent, delay_s=60 - sent)
        assert link.ask(sent + 0.001, delay_s=60 - sent) != "given"
    link.beat(60, 61)
    assert link.ask(61.5) == "given"


def test_a_link_that_stays_slow_does_not_become_the_norm():
    link = Link()
    link.beat(0, 1)
    link.beat(*range(2, 600), delay_s=0.5)
    assert link.ask(599.5, delay_s=0.5) == "late"


def test_messages_sent_while_this_computer_slept_are_stale():
    link = Link()
    link.beat(0, 1)
    # Our clock stood still at 1.1 s, and the socket kept what came meanwhile.
    for sent in range(2, 30):
        assert link.ask(sent - 0.5, delay_s=1.6 - sent) != "given"
        link.beat(sent, delay_s=1.1 - sent)


def test_it_recovers_after_the_sender_has_slept():
    link = Link()
    link.beat(0, 1)
    link.ahead_s -= 600
    link.beat(*range(602, 605))
    assert link.ask(604.5) == "no_heartbeat"
    link.beat(*range(605, 616))
    assert link.ask(615.5) == "given"


def test_repeated_older_and_retained_commands_are_dropped():
    link = Link(min_interval_s=0.25)
    link.beat(0, 1)
    answers = [link.ask(1 + step / 2, trial=trial) for step, trial in enumerate([5, 5, 4, 6])]
    assert answers == ["given", "repeated", "repeated", "given"]
    assert link.ask(3.5, trial=7, retained=True) == "retained"


def test_two_detectors_silence_it_until_one_stops():
    link = Link()
    link.beat(0, 1)
    assert link.ask(1.2, session="b") == "no_heartbeat"
    link.beat(1.3, 2.3, session="b")
    assert [link.ask(2.4), link.ask(2.5, session="b")] == ["two_sessions"] * 2
    link.beat(3.3, 4.3, session="b")
    assert link.ask(4.5, session="b", trial=1) == "given"


def test_stray_heartbeats_do_not_displace_the_detector():
    link = Link()
    link.beat(0, 1)
    for number in range(500):
        link.beat(1.1, session=str(number))
    assert link.ask(1.5) == "given"


@given(st.lists(st.floats(0.01, 2.5), min_size=60, max_size=200))
def test_the_rate_ceilings_hold_whatever_is_asked(steps):
    link = Link(min_interval_s=1.0, max_per_min=5)
    link.beat(-1, 0)
    given_at = []
    for now in itertools.accumulate(steps):
        link.beat(now)
        allowed = all(now - at >= 1 for at in given_at) and sum(now - at < 60 for at in given_at) < 5
        on_the_edge = any(abs(now - at - edge) < 1e-6 for at in given_at for edge in (1, 60))
        answer = link.ask(now)
        assert on_the_edge or answer == ("given" if allowed else "rate_ceiling")
        given_at += [now] * (answer == "given")


def test_the_ceilings_go_by_when_sounds_start():
    link = Link(min_interval_s=1.0, drift=100e-6)
    link.beat(*range(10))
    assert link.ask(9.1, lead_s=0.02) == "given"
    assert link.ask(9.9, lead_s=0.22) == "given"  # sent 0.8 s later, and due just 1 s later
    assert link.ask(11.0, lead_s=0.1) == "rate_ceiling"
    assert link.ask(11.05) == "rate_ceiling"


@pytest.mark.parametrize("due_at", [None, "soon", True, 1e300, 5e5 + 60, 5e5 - 60])
def test_a_timed_trial_without_a_sound_instant_is_not_played_now_instead(due_at):
    link = Link()
    link.beat(0, 1)
    details = {"sent_at": 5e5 + 1.5, "due_at": due_at}
    with pytest.raises(Refused, match="malformed"):
        link.gate.admit(
            Event(STIMULUS, 0, session="a", trial=1, due_s=0.06, details=details), 1.5, retained=False
        )
