import re
import threading
import time
import uuid

import numpy as np
import pylsl
import pytest
from scipy import signal

from rtspindle.stimulator.loopback import arrival_s, is_one_path
from tests.support.cli import rtspindle
from tests.support.stimulator import PATIENT, OneBytePort, null_sink, write_config

RATE = 500
CHUNK = 5
BUFFER_S = 0.2
CABLE_S = 0.04
FILTER_S = 0.025
AMPLIFIER = "Amplifier's delay"


@pytest.mark.parametrize("gain", [1e-3, -1e4])
@pytest.mark.parametrize("delay_s", [0.0123, 0.0871, 0.6])
def test_a_click_is_timed_through_an_amplifiers_filters_at_250_hz(delay_s, gain):
    time_s = np.arange(-1, 1.5, 1 / 10_000)
    click = ((time_s >= delay_s) & (time_s < delay_s + 0.03)).astype(float)
    coupled = signal.sosfilt(signal.butter(1, 5, "highpass", fs=10_000, output="sos"), click)
    noise = np.random.default_rng(0).normal(0, 0.01, 625) + 0.03 * np.sin(2 * np.pi * 50 * time_s[::40])
    recorded = gain * (signal.resample_poly(coupled, 1, 40) + noise + 40)
    assert arrival_s(recorded, 250, 250) == pytest.approx(delay_s, abs=0.001)


def test_noise_a_flat_line_and_missing_samples_are_no_click():
    noise = np.random.default_rng(0).normal(size=(200, 400))
    for recorded in (*noise, np.zeros(400), np.full(400, np.nan), np.arange(400.0)):
        assert arrival_s(recorded, 100, 250) is None


def test_edges_from_elsewhere_are_not_trusted():
    chance = np.random.default_rng(0)
    assert is_one_path(chance.uniform(0.05, 0.15, 28), 30)
    assert not is_one_path(chance.uniform(0, 0.9, 30), 30)
    assert not is_one_path([0.06, 0.07], 30)


class LoopedAmplifier:
    """Holds chunks for BUFFER_S, and stamps them FILTER_S late. The trigger reaches it CABLE_S late."""

    def __init__(self, port, sink=None):
        self.name = f"loop-{uuid.uuid4().hex}"
        info = pylsl.StreamInfo(self.name, "EEG", 3, RATE, "float32", self.name)
        info.set_channel_labels(["Cz", "AUX", "TRIG"])
        self._outlet, self._port, self._sink = pylsl.StreamOutlet(info), port, sink
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._send)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def _send(self):
        times, noise = time.monotonic() + np.arange(CHUNK) / RATE, np.random.default_rng(0)
        while not self._done.wait(times[-1] + BUFFER_S - time.monotonic()):
            chunk = noise.normal(size=(CHUNK, 3))
            for sound in self._sink.sounds(0.5) if self._sink else ():
                chunk[:, 1] -= 500 * ((times >= sound.starts_at) & (times < sound.starts_at + 0.03))
            for code, at in self._port.received:
                chunk[:, 2] += code * ((times >= at + CABLE_S) & (times < at + CABLE_S + 0.01))
            self._outlet.push_chunk(chunk.astype(np.float32), times[-1] + FILTER_S)
            times += CHUNK / RATE


def config_for(folder, port, **more):
    limits = PATIENT | {"serial_port": port.name, "box": "one-byte"} | more
    return write_config(folder, stimulator=limits, output={"zmq": "tcp://127.0.0.1:0"})


def test_a_loop_with_a_known_delay_is_measured(tmp_path):
    with null_sink() as sink, OneBytePort() as port, LoopedAmplifier(port, sink) as amplifier:
        config = config_for(tmp_path, port, audio_device="bedside")
        options = ["--sound-channel", "aux", "--pulse-channel", "TRIG", "--trials", 5]
        result = rtspindle("latency", "--config", config, "--stream", amplifier.name, *options, env=sink.env)
    print(result.stdout)
    assert result.returncode == 0, result.stderr
    rows = re.findall(r"(.+?) +median +(\S+) ms, range (\S+) to", result.stdout)
    median_ms, least_ms = ({row[0]: float(row[column]) for row in rows} for column in (1, 2))
    # Load only adds to a delay, so the quickest trial is the one to compare.
    known_ms = 1000 * BUFFER_S + least_ms["In the stimulator"]
    assert -10 < least_ms["Sample to sound"] - known_ms < 35
    assert -3 < least_ms["Sample to pulse"] - known_ms - 1000 * CABLE_S < 35
    assert median_ms["Pulse after sound"] == pytest.approx(1000 * CABLE_S, abs=20)
    assert f"pulse_delay_ms = {-median_ms['Pulse after sound']:.1f}" in result.stdout
    # The buffer holds samples back, but their timestamps are true. Only the filter's delay is left in them.
    assert median_ms[AMPLIFIER] == pytest.approx(1000 * FILTER_S, abs=6)
    assert f"set delay_ms = {median_ms[AMPLIFIER]:.1f} under [input]" in result.stdout
    assert int(re.search(r"needs a lead of (\d+) ms", result.stdout)[1]) > median_ms["Sample to sound"]


def test_an_input_that_nothing_reaches_gives_no_figure(tmp_path):
    with OneBytePort() as port, LoopedAmplifier(port) as amplifier:
        options = ["--stream", amplifier.name, "--pulse-channel", "Cz", "--trials", 1]
        result = rtspindle("latency", "--config", config_for(tmp_path, port), *options)
    assert result.returncode == 1
    assert 'No pulse stood out on "Cz"' in result.stderr
    assert "median" not in result.stdout
