import os
import sys

import pytest

from rtspindle.events import HEARTBEAT, Event
from rtspindle.live.watch import LateWatch, RateWatch, StimulatorWatch
from rtspindle.process.awake import keep_awake
from tests.support.live import wait_until

READY = Event(HEARTBEAT, 0.0, details={"ready": True})
UNPLUGGED = Event(HEARTBEAT, 0.0, details={"ready": False, "problem": "The port is gone."})


def test_a_stimulator_elsewhere_counts_once_heard_and_is_lost_by_silence():
    watch = StimulatorWatch(expected=False)
    assert not watch.in_use
    watch.hear(READY, 10.0)
    assert watch.in_use
    assert [watch.problem(now) for now in (12.0, 13.0)] == [None, "It does not answer."]


def test_one_ready_stimulator_does_not_hide_an_unplugged_one():
    watch = StimulatorWatch(expected=True)
    watch.hear(UNPLUGGED, -0.2)
    watch.hear(READY, -0.1)
    assert watch.problem(-0.1) is None  # as at every start
    for second in range(5):
        watch.hear(UNPLUGGED, second)
        watch.hear(READY, second + 0.5)
        assert watch.problem(second + 0.9) == "The port is gone."
    watch.hear(READY, 5.5)
    assert watch.problem(5.6) is None


def test_a_stimulator_hangs_only_if_it_has_spoken_since_it_started():
    watch = StimulatorWatch(expected=True)
    assert not watch.hangs(100.0)
    watch.hear(UNPLUGGED, 100.0)
    assert [watch.hangs(now) for now in (110.0, 116.0)] == [False, True]
    watch.note_deaths(1)
    assert not watch.hangs(200.0)


def test_only_lasting_lateness_is_a_problem():
    watch = LateWatch(0.25)
    ages_s = [0, 2, 2, 2, 0, 2, 2, 2, 2, 2, 0]
    assert [now for now, age_s in enumerate(ages_s) if watch.problem(age_s, now)] == [9]


@pytest.mark.parametrize(("true_hz", "warnings"), [(251, 0), (256, 1), (125, 1)])
def test_a_wrong_rate_is_told_once_and_a_burst_never(true_hz, warnings):
    watch = RateWatch(250, 0.0, 0.0)
    said = [watch.warning(60 + now * true_hz / 250, now) for now in range(1, 300)]
    assert [f"runs at {true_hz} Hz" in line for line in said if line] == [True] * warnings


def test_a_few_samples_too_few_are_not_blamed_on_the_rate_alone():
    watch = RateWatch(250, 0.0, 0.0)
    (said,) = filter(None, (watch.warning(0.96 * now, now) for now in range(1, 300)))
    assert "96% of the samples" in said and "radio link is losing them" in said


@pytest.mark.skipif(sys.platform != "linux", reason="systemd-inhibit is Linux's")
@pytest.mark.parametrize("granted", [True, False])
def test_sleep_is_inhibited_for_the_session_or_the_user_is_told(tmp_path, monkeypatch, granted):
    lock, program = tmp_path / "lock", tmp_path / "systemd-inhibit"
    program.write_text(
        f'#!/bin/sh\necho "$@" > "{lock}"; cat; rm "{lock}"' if granted else "#!/bin/sh\nexit 1"
    )
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    warnings = []
    with keep_awake(warnings.append):
        wait_until(lambda: warnings or (lock.exists() and "sleep" in lock.read_text()))
    wait_until(lambda: not lock.exists())
    assert bool(warnings) != granted
