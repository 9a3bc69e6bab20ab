"""Trials with a stated instant, through `rtspindle stimulate` as a process.

A loaded machine misses moments, which must then be dropped. tools/sound_timing.py measures the spread.
"""

import signal
import time

import numpy as np
import pytest
from pylsl import local_clock

from rtspindle import events
from rtspindle.events import Event
from rtspindle.links import publisher
from tests.support import stimulator as support
from tests.support.stimulator import (
    PATIENT,
    CommandingDetector,
    OneBytePort,
    null_sink,
    simulated_box,
    stimulator,
    write_config,
)
from tools.virtual_devices import wait_for

AHEAD_S = 12_345.678


@pytest.fixture
def detector(monkeypatch):
    """As if on another machine."""
    for module in (publisher, support):
        monkeypatch.setattr(module, "local_clock", lambda: local_clock() + AHEAD_S)
    with CommandingDetector() as detector:
        yield detector


def until_delivered(detector, count, lead_s):
    """Each delivered trial's report and its instant on our clock."""
    found = []
    for _ in range(15 * count):
        trial, due_at = detector.timed(lead_s)
        report = detector.report_of(trial)
        if report.kind == events.DELIVERED:
            found.append((report, due_at - AHEAD_S))
            time.sleep(max(0.26 - lead_s, 0))
        else:
            assert report.reason in ("stalled", "short_lead")
        if len(found) == count:
            return found
    raise AssertionError(f"Only {len(found)} were delivered")


def test_sound_and_pulse_come_at_the_instant_on_another_machines_clock(tmp_path, tmp_path_factory, detector):
    with null_sink() as sink, simulated_box(tmp_path_factory) as box:
        devices = {"audio_device": "bedside", "serial_port": box.port, "pulse_delay_ms": 20}
        with stimulator(write_config(tmp_path, stimulator=PATIENT | devices), detector.address, env=sink.env):
            detector.wait_until_ready()
            assert 100 < detector.health["needed_lead_ms"] < 160
            reports, due_at = zip(*until_delivered(detector, 5, 0.3), strict=True)
            sink.catch_up(0.3)
    sounds_at = np.array([sound.starts_at for sound in sink.sounds()])
    assert np.median(np.abs(sounds_at - due_at)) < 0.003
    assert np.array([report.lsl_time for report in reports]) - AHEAD_S == pytest.approx(due_at, abs=0.001)
    assert max(abs(report.details["error_ms"]) for report in reports) <= 0.5
    pulsed_at = [at for report, at in zip(reports, due_at, strict=True) if report.details["pulse"] == "sent"]
    pins_s = np.array([pulse.rose_at for pulse in box.pulses()]) - pulsed_at
    assert 0.019 < pins_s.min() < 0.025


@pytest.fixture
def box_alone(tmp_path, detector):
    with OneBytePort() as port:
        limits = PATIENT | {"serial_port": port.name, "box": "one-byte"}
        with stimulator(write_config(tmp_path, stimulator=limits), detector.address) as process:
            detector.wait_until_ready()
            yield port, process


def test_a_box_alone_meets_30_ms_and_says_what_lead_it_needs(detector, tmp_path):
    with OneBytePort() as port:
        limits = PATIENT | {"serial_port": port.name, "box": "one-byte"}
        with stimulator(write_config(tmp_path, stimulator=limits), detector.address) as process:
            detector.wait_until_ready()
            reports, due_at = zip(*until_delivered(detector, 3, 0.03), strict=True)
            time.sleep(0.1)
            # The samples that decided these were 80 ms old.
            old = [detector.timed(0.03, now=local_clock() + AHEAD_S - 0.08)[0] for _ in range(3)]
            dropped = [detector.report_of(trial) for trial in old]
            wait_for(lambda: detector.health["needed_lead_ms"] > 80, "the heartbeat to tell")
    errors_s = np.array([at for code, at in port.received if code]) - due_at
    assert -0.0005 < errors_s.min() < 0.005
    assert all(0 <= report.details["error_ms"] <= 3 for report in reports)
    assert [report.reason for report in dropped] == ["short_lead"] * 3
    assert all(report.details["needed_lead_ms"] > 80 for report in dropped)
    assert process.output.count("This set-up needs a lead of") == 1
    assert "and has 30 ms" in process.output


def test_what_waits_is_cancelled_and_never_played_late(detector, box_alone):
    port, process = box_alone
    for event in (Event(events.CONTROL, 1.0, state="pause"), Event(events.SESSION, 1.0, state="end")):
        trials = [detector.timed(lead_s)[0] for lead_s in (8, 9)]
        detector.publish(event)
        assert [detector.report_of(trial).reason for trial in trials] == ["cancelled"] * 2

    held, due_at = detector.timed(1)
    assert detector.ask().reason == "rate_ceiling"  # so it is listening while it waits
    process.send_signal(signal.SIGSTOP)
    time.sleep(max(due_at - AHEAD_S + 0.02 - local_clock(), 0))
    process.send_signal(signal.SIGCONT)
    assert detector.report_of(held).reason == "stalled"

    unheard, _ = detector.timed(9)
    details, detector.details = detector.details, None
    assert detector.report_of(unheard).reason == "no_heartbeat"
    detector.details = details
    detector.wait_until_ready()

    last, _ = detector.timed(9)
    assert detector.ask().reason == "rate_ceiling"
    process.terminate()
    assert detector.report_of(last).reason == "cancelled"
    assert process.wait(30) == 0
    assert not port.codes


def test_a_pause_takes_back_a_sound_that_waits(tmp_path, detector):
    config = write_config(tmp_path, stimulator=PATIENT | {"audio_device": "bedside"})
    with null_sink() as sink, stimulator(config, detector.address, env=sink.env):
        detector.wait_until_ready()
        trial, _ = detector.timed(1)
        detector.publish(Event(events.CONTROL, 1.0, state="pause"))
        assert detector.report_of(trial).reason == "cancelled"
        assert detector.report_of(detector.timed(0.03)[0]).details["needed_lead_ms"] > 70
        sink.catch_up(1.2)
    assert not sink.sounds()
