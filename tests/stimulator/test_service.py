"""`rtspindle stimulate` as a process, between a real publisher and devices that can be watched."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import paho.mqtt.publish
import pytest
from pylsl import local_clock
from scipy.io import wavfile

from rtspindle import events
from rtspindle.events import Event
from tests.support.cli import COMMAND, rtspindle
from tests.support.live import Run, Sender, unique_name
from tests.support.stimulator import (
    PATIENT,
    CommandingDetector,
    OneBytePort,
    null_sink,
    simulated_box,
    stimulator,
    write_config,
)
from tools.broker import Broker
from tools.virtual_devices import RATE_HZ, wait_for

TONE = {"kind": "tone", "frequency_hz": 1000, "duration_s": 0.05}


@pytest.fixture
def sink():
    with null_sink() as sink:
        yield sink


@pytest.fixture
def detector():
    with CommandingDetector() as detector:
        yield detector


@pytest.fixture
def port():
    with OneBytePort() as port:
        yield port


def port_config(folder, port, **limits):
    return write_config(folder, stimulator=PATIENT | {"serial_port": port.name, "box": "one-byte"} | limits)


def steady_dbfs(sound):
    """The median of 5 ms stretches: ramps, or an underrun on a loaded machine, do not move it."""
    samples = sound.samples[sound.samples != 0]
    stretches = samples[: len(samples) // 220 * 220].reshape(-1, 220)
    return 10 * np.log10(np.median(np.mean(stretches**2, axis=1)))


def test_a_blinded_night_of_stimuli_and_shams(tmp_path, tmp_path_factory, sink, detector):
    measured = {"scale": "spl", "zero_dbfs": -95, "device": "bedside, ALSA", "sound": "tone 1000 Hz 0.05 s"}
    levels = {"version": 1, "measurements": [measured | {"measured": "2026-01-01T22:00:00Z"}]}
    (tmp_path / "levels.json").write_text(json.dumps(levels))
    spl = {"sound": "tone", "details": {"level_scale": "spl"}, "rest_s": 0.3}
    with simulated_box(tmp_path_factory) as box:
        devices = {"audio_device": "bedside", "serial_port": box.port, "levels_file": "levels.json"}
        sound = TONE | {"level_scale": "spl", "level_db": 55}
        config = write_config(tmp_path, stimulator=PATIENT | devices, protocol={"blinded": True}, sound=sound)
        with stimulator(config, detector.address, env=sink.env) as process:
            detector.wait_until_ready()
            first = detector.ask(level_db=55, code=5, **spl)
            sham = detector.ask(events.SHAM, level_db=55, code=130, **spl)
            too_loud = [detector.ask(kind, level_db=71, **spl) for kind in (events.STIMULUS, events.SHAM)]
            louder = detector.ask(level_db=70, code=255, **spl)
            wait_for(lambda: len(box.pulses()) == 3, "the pulses")
            sink.catch_up(0.4)
    sounds, pulses = sink.sounds(), box.pulses()

    assert [steady_dbfs(each) for each in sounds] == pytest.approx([-40, -25], abs=0.1)
    assert [np.count_nonzero(each.samples) for each in sounds] == pytest.approx([0.05 * RATE_HZ] * 2, abs=10)
    assert [pulse.code for pulse in pulses] == [5, 130, 255]
    assert [report.reason for report in too_loud] == ["level_ceiling"] * 2
    # The sound leaves 100 ms after the command, so a pulse timed to the command would fail here.
    assert (
        min(abs(pulse.rose_at - each.starts_at) for pulse, each in zip(pulses[::2], sounds, strict=True))
        < 0.03
    )
    assert (
        min(abs(r.lsl_time - each.starts_at) for r, each in zip((first, louder), sounds, strict=True)) < 0.03
    )

    assert (sham.kind, sham.duration_s, sham.code) == (first.kind, first.duration_s, first.code)
    assert sham.details.keys() == first.details.keys()
    assert (sham.details["level_dbfs"], sham.details["pulse"]) == (-40, "sent")
    assert process.output.count("Trial") == 5
    assert not {"sham", "stimulus", "130"} & set(process.output.lower().split())
    assert process.returncode == 0


def test_sound_stops_with_a_pause_the_heartbeats_and_the_card_and_comes_back(tmp_path, sink, detector):
    sound = TONE | {"duration_s": 10}
    limits = PATIENT | {"audio_device": "bedside"}
    config = write_config(tmp_path, stimulator=limits, protocol={"min_interval_s": 10}, sound=sound)

    def falls_silent():
        wait_for(lambda: sink.sounds(0.2), "the sound")
        wait_for(lambda: not sink.sounds(0.2), "silence")

    with stimulator(config, detector.address, env=sink.env):
        detector.wait_until_ready()
        assert detector.ask(sound="tone").kind == events.DELIVERED
        assert detector.ask(sound="tone", rest_s=0.3).reason == "busy"
        detector.publish(Event(events.CONTROL, 1.0, state="pause"))
        wait_for(lambda: sink.sounds() and not sink.sounds(0.2), "silence")

        assert detector.ask(sound="tone").kind == events.DELIVERED
        details, detector.details = detector.details, None
        falls_silent()
        assert detector.ask(sound="tone").reason == "no_heartbeat"
        detector.details = details
        detector.wait_until_ready()

        sink.unplug()
        wait_for(lambda: detector.health["audio"] is False, "the loss to be noticed")
        assert detector.ask(sound="tone").reason == "audio_lost"
        assert sum(len(each.samples) for each in sink.sounds()) < 9 * RATE_HZ
        sink.plug_in()
        detector.wait_until_ready()
        assert not sink.sounds(0.2)
        assert detector.ask(sound="tone").kind == events.DELIVERED
        wait_for(lambda: sink.sounds(0.2), "the sound")
        detector.publish(Event(events.SESSION, 1.0, state="end"))
        wait_for(lambda: not sink.sounds(0.2), "silence")
        assert len(sink.sounds()[-1].samples) < 9 * RATE_HZ


def test_a_sound_that_a_stall_has_broken_does_not_go_on(tmp_path, sink, detector):
    limits = PATIENT | {"audio_device": "bedside", "max_late_ms": 700}
    sound = TONE | {"duration_s": 10}
    config = write_config(tmp_path, stimulator=limits, protocol={"min_interval_s": 10}, sound=sound)
    with stimulator(config, detector.address, env=sink.env) as process:
        detector.wait_until_ready()
        wait_for(lambda: detector.ask(sound="tone").kind == events.DELIVERED, "a delivery")
        wait_for(sink.sounds, "the sound")
        process.send_signal(signal.SIGSTOP)
        sink.catch_up(1.0)
        before = sum(len(each.samples) for each in sink.sounds())
        process.send_signal(signal.SIGCONT)
        detector.wait_until_ready()
        sink.catch_up(0.4)
    # What is let through is the one block that may have been on its way.
    assert sum(len(each.samples) for each in sink.sounds()) - before < 0.11 * RATE_HZ
    assert "ran out of samples" in process.output


def test_an_unplugged_box_silences_the_sound_too_and_nothing_is_made_up_later(
    tmp_path, tmp_path_factory, sink, detector
):
    with simulated_box(tmp_path_factory) as box:
        config = write_config(
            tmp_path, stimulator=PATIENT | {"audio_device": "bedside", "serial_port": box.port}
        )
        with stimulator(config, detector.address, env=sink.env):
            detector.wait_until_ready()
            box.unplug()
            assert detector.ask(code=1).reason == "box_lost"
            detector.wait_until_ready(False)
            assert "Check its cable" in detector.health["problem"]
            assert (detector.health["box"], detector.health["audio"]) == (False, True)
            box.plug_in()
            detector.wait_until_ready()
            assert detector.ask(code=2).details["pulse"] == "sent"
            wait_for(box.pulses, "the pulse")
            sink.catch_up(0.3)
    assert [pulse.code for pulse in box.pulses()] == [2]
    assert len(sink.sounds()) == 1


def test_a_second_stimulator_on_the_same_card_gives_way(tmp_path, sink, detector):
    config = write_config(tmp_path, stimulator=PATIENT | {"audio_device": "bedside"})
    with stimulator(config, detector.address, env=sink.env):
        detector.wait_until_ready()
        second = rtspindle("stimulate", "--config", config, "--connect", detector.address, env=sink.env)
    assert second.returncode == 1
    assert "Another stimulator already plays" in second.stderr


def test_commands_queued_behind_a_stall_are_dropped(tmp_path, port, detector):
    with stimulator(port_config(tmp_path, port, max_late_ms=500), detector.address) as process:
        detector.wait_until_ready()
        process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOWAIT)
        for code in (1, 2, 3):
            detector.publish(detector.command(code=code))
        time.sleep(0.7)
        process.send_signal(signal.SIGCONT)
        wait_for(lambda: len(detector.reports) == 3, "three reports")
        assert [report.reason for report in detector.reports] == ["late"] * 3
        assert detector.ask(code=4).kind == events.DELIVERED
    assert [byte for byte, _ in port.received] == [0, 4, 0]
    assert "Stimulus 4: delivered" in process.output
    assert "1 delivered, 3 dropped" in process.output


def test_garbage_repeats_retained_commands_and_a_broker_restart_give_no_stimulus(tmp_path, port):
    with Broker(tmp_path) as broker, CommandingDetector(broker.url) as detector:

        def inject(*payloads, retain=False):
            messages = [("rtspindle/stimulus", payload, 1, retain) for payload in payloads]
            paho.mqtt.publish.multiple(messages, hostname="127.0.0.1", port=broker.port)

        def fresh(**fields):
            command = detector.command(session=detector.session, details={"sent_at": local_clock()}, **fields)
            return events.encode(command)

        inject(fresh(code=9), retain=True)
        with stimulator(port_config(tmp_path, port), detector.address) as process:
            detector.wait_until_ready()
            good = json.loads(fresh(code=8))
            changes = [{"version": 2}, {"code": 256}, {"code": -1}, {"code": "1"}, {"trial": None}]
            changes += [{"session": "other"}, {"details": None}, {"details": {"sent_at": 10**400}}]
            changes += [{"details": {"sent_at": local_clock() + 60}}, {"kind": "heartbeat"}]
            junk = [b"", b"\xff\xfe", b"[]", b"1", b"[" * 50_000, np.random.default_rng(0).bytes(4096)]
            inject(*junk, *(json.dumps(good | change) for change in changes))
            twice = fresh(code=1)
            inject(twice, twice)
            wait_for(lambda: any(report.reason == "repeated" for report in detector.reports), "the repeat")

            broker.kill()
            detector.publish(detector.command(code=7))
            time.sleep(2.1)
            broker.start()
            detector.wait_until_ready()
            detector.publish(detector.command(code=2))
            wait_for(lambda: 2 in port.codes, "the last pulse")
    assert port.codes == [1, 2]
    assert "Trial 1: dropped (retained)" in process.output  # no heartbeat had said whether it is blinded


def test_it_ends_with_its_parent_and_keeps_off_the_terminal(tmp_path, port, detector):
    with stimulator(port_config(tmp_path, port), detector.address, "--with-parent") as process:
        detector.wait_until_ready()
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), process.stdin.fileno())
        assert process.wait(30) == 0
    assert process.output == ""
    wait_for(lambda: detector.health["problem"] == "The stimulator was stopped.", "its last word")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "No device is named"),
        (("--serial-port", "unplugged"), 'Cannot open serial port "unplugged"'),
        (("--audio-device", "headphones"), 'No sound output "headphones". This computer has'),
    ],
)
def test_it_never_falls_back_on_another_device(options, message, sink, tmp_path):
    result = rtspindle("stimulate", *options, env=sink.env, cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert result.returncode == 1
    assert message in result.stderr


def test_devices_are_listed_by_the_names_that_select_them(sink):
    assert "\n  bedside, ALSA\n" in rtspindle("stimulate", "--list-devices", env=sink.env).stdout


def modulated(hz):
    return {"kind": "modulated_noise", "duration_s": 0.2, "modulation_hz": hz}


def cues(folder, pitch):
    folder.mkdir()
    wavfile.write(folder / "cat.wav", 8000, np.cos(pitch * np.arange(1600)))
    return {"kind": "cues", "cue_files": [str(folder / "cat.wav")]}


@pytest.mark.parametrize("differing", ["rate", "cue"])
def test_a_sound_that_differs_from_the_detectors_is_refused(tmp_path, sink, differing):
    ours, theirs = (
        (modulated(12), modulated(15))
        if differing == "rate"
        else (cues(tmp_path / "a", 1), cues(tmp_path / "b", 2))
    )
    config = write_config(
        tmp_path, stimulator=PATIENT | {"audio_device": "default"}, **{"protocol.sound": ours}
    )
    (tmp_path / "detector").mkdir()
    detectors = write_config(
        tmp_path / "detector",
        protocol={"target": "random", "random_per_min": 20, "require_nrem": False},
        **{"protocol.sound": theirs},
    )
    name = unique_name()
    sender = Sender(name)
    with (
        Run(tmp_path, "--stream", name, "--arm", "--config", detectors) as run,
        stimulator(config, run.address, env=sink.env) as process,
    ):
        sender.begin()
        sender.stream_until(lambda: run.seen("dropped", reason="unknown_sound"))
        run.stop()
    assert not run.seen("delivered")
    assert "Give both the same [protocol.sound]" in process.output


def test_a_sound_that_cannot_be_checked_is_played_with_a_warning(tmp_path, sink, detector):
    config = write_config(tmp_path, stimulator=PATIENT | {"audio_device": "default"})
    with stimulator(config, detector.address, env=sink.env) as process:
        detector.wait_until_ready()
        assert detector.ask().kind == "delivered"
    assert process.output.count("cannot be checked") == 1


def test_a_frozen_terminal_does_not_stop_it(tmp_path, detector, port):
    config = write_config(tmp_path, stimulator=PATIENT | {"serial_port": port.name, "box": "one-byte"})
    termios = pytest.importorskip("termios")
    keyboard, terminal = os.openpty()
    termios.tcflow(terminal, termios.TCOOFF)  # as Ctrl-S does
    command = [*COMMAND, "stimulate", "--config", config, "--connect", detector.address]
    with subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal) as process:
        try:
            detector.wait_until_ready()
            assert [detector.ask(rest_s=0.3).kind for _ in range(3)] == ["delivered"] * 3
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)
