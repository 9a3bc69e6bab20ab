import time

import paho.mqtt.publish
import pytest
from pylsl import local_clock

import rtspindle
from rtspindle import Event, InputError, Subscriber
from rtspindle.events import encode
from rtspindle.links.control import Command
from tests.support.live import BUSY_PROTOCOL, Run, Sender, unique_name, wait_until
from tests.support.wire import ScriptedDetector
from tools.broker import Broker

# Wide enough for a loaded machine, where the test is not of these limits.
LIMITS = {"stimulator": {"min_interval_s": 0.25, "max_per_min": 240, "max_late_ms": 1000}}


@pytest.fixture
def detector():
    with ScriptedDetector({}) as detector:
        yield detector


def ready(detector, **options):
    subscriber = Subscriber(detector.address, **{"config": LIMITS, "reports": True} | options)
    wait_until(lambda: subscriber.problem is None and detector.health.get("ready"))
    return subscriber


def trial(number, kind="stimulus", ahead_s=None):
    timed = {} if ahead_s is None else {"due_s": 5 + ahead_s, "details": {"due_at": local_clock() + ahead_s}}
    return Event(kind, 5.0, "Cz", trial=number, **timed)


def outcomes(detector, count):
    wait_until(lambda: len(detector.reports) >= count, lambda: detector.reports)
    return [(report.trial, report.reason or report.kind) for report in detector.reports]


def test_a_sham_is_answered_and_never_given_unless_asked_for(detector):
    with ready(detector) as subscriber, ready(detector, shams=True, reports=False) as onlooker:
        detector.publish(trial(1, "sham"))
        assert onlooker.receive(30).kind == "sham"
        wait_until(lambda: subscriber.receive(0.05) is None and detector.reports)
        time.sleep(0.3)
        detector.publish(trial(2))
        subscriber.dropped(subscriber.receive(30), "jammed")
        onlooker.delivered(onlooker.receive(30))
        assert outcomes(detector, 2) == [(1, "delivered"), (2, "jammed")]
    wait_until(lambda: detector.health["ready"] is False)
    assert len(detector.reports) == 2


def test_a_trial_that_waited_for_a_slow_program_is_dropped_as_late(detector, caplog):
    with ready(detector, config={"stimulator": {"max_late_ms": 50}}) as subscriber:
        detector.publish(trial(1))
        assert outcomes(detector, 1) == [(1, "late")]
        assert subscriber.receive() is None
    assert "Trial 1 was dropped (late)" in caplog.text


def test_nothing_is_given_without_heartbeats_and_it_recovers(detector):
    with ready(detector) as subscriber:
        detector.publish(trial(1, ahead_s=9))
        detector.details = None
        wait_until(lambda: subscriber.problem)
        detector.publish(trial(2))
        assert outcomes(detector, 2) == [(1, "no_heartbeat"), (2, "no_heartbeat")]
        assert subscriber.receive() is None and not subscriber.state_stage("N2")
        detector.details = {}
        wait_until(lambda: subscriber.problem is None)
        detector.publish(trial(3))
        assert subscriber.receive(30).trial == 3


def test_a_timed_trial_is_given_the_devices_delay_before_its_moment(detector):
    with ready(detector, delay_ms=100) as subscriber:
        for number in range(1, 30):  # a loaded machine may miss a moment, and must then drop the trial
            detector.publish(sent := trial(number, ahead_s=0.4))
            if given := subscriber.receive(0.3):
                break
        assert local_clock() > sent.details["due_at"] - 0.1 - 0.002
        subscriber.delivered(given)
        report = wait_until(lambda: [one for one in detector.reports if one.kind == "delivered"])[0]
        assert report.trial == number and -2 < report.details["error_ms"] < 90


def test_a_moment_that_cannot_be_met_or_is_paused_is_dropped(detector):
    with ready(detector, delay_ms=300) as subscriber:
        detector.publish(trial(1, ahead_s=0.1), trial(2, ahead_s=9), Event("control", 5.0, state="pause"))
        assert outcomes(detector, 2) == [(1, "short_lead"), (2, "cancelled")]
        assert detector.reports[0].details["needed_lead_ms"] > 300
        detector.publish(trial(3, ahead_s=1.0))  # and nobody is there to take it
        assert outcomes(detector, 3)[2] == (3, "stalled")
        assert subscriber.receive() is None


def test_over_mqtt_a_retained_or_repeated_trial_is_not_given(tmp_path, caplog):
    with Broker(tmp_path) as broker, ScriptedDetector({}, mqtt=broker.url) as detector:

        def inject(number, times=1, retain=False):
            event = Event(
                "stimulus", 5.0, trial=number, session=detector.session, details={"sent_at": local_clock()}
            )
            messages = [("rtspindle/stimulus", encode(event), 1, retain)] * times
            paho.mqtt.publish.multiple(messages, hostname="127.0.0.1", port=broker.port)

        inject(1, retain=True)
        with ready(detector) as subscriber:
            inject(2, times=2)
            assert subscriber.receive(30).trial == 2
            assert (
                outcomes(detector, 1) == [(2, "repeated")] and "Trial 1 was dropped (retained)" in caplog.text
            )
            assert subscriber.receive() is None


def test_a_stated_stage_is_a_command_and_a_wrong_one_is_refused(detector):
    with ready(detector) as subscriber:
        assert subscriber.state_stage("N3", 45)
        assert wait_until(lambda: detector.reports) == [Command("stage", stage="N3", duration_s=45)]
        for wrong in (("deep",), ("N2", 1e6), ("N2", "long")):
            with pytest.raises(InputError, match="A stage is one of N2, N3"):
                subscriber.state_stage(*wrong)
        with pytest.raises(InputError, match="just given"):
            subscriber.delivered(trial(1))


def test_a_real_run_records_what_the_device_did_and_withholds_once_it_has_gone(tmp_path):
    name, fired = unique_name(), []
    sender = Sender(name)
    with Run(tmp_path, "--stream", name, "--arm", config=BUSY_PROTOCOL + "sham_fraction = 0.3") as run:
        with Subscriber(run.address, config=LIMITS, reports=True) as subscriber:
            sender.begin()

            def serve():
                if given := subscriber.receive():
                    fired.append(given.trial)
                    subscriber.delivered(given)
                return len(fired) >= 3

            sender.stream_until(serve)
            assert subscriber.state_stage("N3")
            sender.stream_until(lambda: run.seen("control", state="stage", text="N3"))
        sender.stream_until(lambda: run.seen("withheld", reason="stimulator"))
        run.stop()
    trials = rtspindle.read_session(run.folder, report=False).trials
    delivered = trials[(trials["outcome"] == "delivered") & (trials["trial_type"] == "stimulus")]
    assert delivered["trial"].tolist() == fired
    assert (delivered["sound_s"] >= delivered["decided_s"]).all()
