import contextlib
import time

import numpy as np
import pylsl
import pytest

from rtspindle.config import Settings
from rtspindle.config.input import InputSettings
from rtspindle.config.output import OutputSettings
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.events import Event
from rtspindle.links.client import connect
from rtspindle.links.publisher import Publisher
from rtspindle.live.driver import Driver
from rtspindle.live.feed import Feed
from rtspindle.session.recorder import Recorder
from rtspindle.sources.lsl.amplifier import Connection
from rtspindle.sources.lsl.clock import Chunk
from rtspindle.sources.lsl.converter import Converter
from rtspindle.sources.lsl.streams import Stream
from rtspindle.sources.simulator import simulate
from tests.support.live import read_table, wait_until
from tools.senders import T0, send

SAMPLES = simulate(30).samples_uv


@contextlib.contextmanager
def feeding(folder, max_age_s, converter=Converter):
    """Yields a function that hands over 30 s of samples as fresh, and a subscriber."""
    stream = Stream("amp", "EEG", "", "", "", 250.0, ("Cz",), ("uV",), ("",), 1, None)
    protocol = ProtocolSettings(target="random", random_per_min=20, start_s=0, require_nrem=False)
    output = OutputSettings(zmq="tcp://127.0.0.1:0", markers=False)
    settings = Settings(input=InputSettings(max_age_s=max_age_s), protocol=protocol, output=output)
    stamps = np.arange(len(SAMPLES)) / 250
    with (
        Recorder(folder, settings) as session,
        Publisher(output, session.id) as publisher,
        connect(publisher.address, output) as client,
    ):
        wait_until(lambda: publisher.heartbeat(0.0, None, {}) or client.receive(0.01))
        feed = Feed(Driver(session), publisher, lambda events: None)
        feed.connect(Connection(stream, converter(stream, (), None, SAMPLES, print), 0.0))
        yield (
            lambda: feed.take(Chunk(SAMPLES, stamps, 0.0, 0.0, 0.0, pylsl.local_clock()), 0.0, np.inf),
            client,
        )


def test_a_trial_held_up_after_its_decision_is_recorded_but_never_sent(tmp_path):
    class Slow(Converter):
        def __call__(self, samples):
            time.sleep(1.1)
            return super().__call__(samples)

    with feeding(tmp_path, 1.0, Slow) as (take, client):
        take()
        sent = []
        wait_until(lambda: sent.append(client.receive(60).event.kind) or "dropped" in sent)

    assert "stimulus" not in sent
    rows = read_table(tmp_path)
    trials = [[row["trial"] for row in rows if row["trial_type"] == kind] for kind in ("stimulus", "dropped")]
    assert trials[0] == trials[1] != []


def test_the_backlog_after_the_computer_has_slept_is_late(tmp_path, monkeypatch):
    with feeding(tmp_path, 5.0) as (take, _):
        take()
        monkeypatch.setattr(time, "time", lambda clock=time.time: clock() + 600)
        take()

    rows = [row for row in read_table(tmp_path) if row["trial_type"] in ("stimulus", "withheld")]
    assert any(row["trial_type"] == "stimulus" for row in rows if float(row["onset"]) < 30)
    after = [row for row in rows if float(row["onset"]) > 30]
    assert {row["trial_type"] for row in after} == {"withheld"}
    assert "late" in {row["reason"] for row in after}


@pytest.mark.parametrize(("speed", "delay_ms"), [(1, 0), (1, 25), (10, 25)])
def test_a_trial_is_due_when_its_signal_time_happens_at_the_scalp(tmp_path, speed, delay_ms):
    sent, trials = send("packet jitter", 70, rate=250.0, packet=5, drift=1e-4), []
    arrivals = T0 + (sent.arrivals - T0) / speed
    stream = Stream("amp", "EEG", "", "", "", 250.0, ("Cz",), ("uV",), ("",), 1, None)
    output = OutputSettings(zmq="tcp://127.0.0.1:0", markers=False)
    settings = Settings(input=InputSettings(delay_ms=delay_ms), output=output)

    class Aiming(Driver):
        def process(self, *chunk):
            happened, now_s = super().process(*chunk), self.pipeline.time_s
            if now_s > 40 + len(trials):
                trials.append(Event("sham", now_s, trial=len(trials) + 1, due_s=now_s + 0.06))
                happened.append(trials[-1])
            return happened

    with Recorder(tmp_path, settings) as session, Publisher(output, session.id) as publisher:
        feed = Feed(Aiming(session), publisher, lambda events: None)
        feed.connect(Connection(stream, Converter(stream, (), None, SAMPLES, print), 0.0))
        for pull in sent.pulls():
            chunk = Chunk(
                SAMPLES[pull % len(SAMPLES)], sent.stamps[pull], 0.0, 0.0, 0.0, arrivals.item(pull[0])
            )
            feed.take(chunk, 0.0, np.inf)

    numbers = [round(trial.time * 250) for trial in trials]
    expected = sent.taken[numbers] + 0.06 - delay_ms / 1000 if speed == 1 else arrivals[numbers] + 0.06
    assert len(trials) == 30
    np.testing.assert_allclose([trial.details["due_at"] for trial in trials], expected, rtol=0, atol=0.002)
    if speed == 1:
        np.testing.assert_allclose(
            [trial.lsl_time for trial in trials], sent.taken[numbers], rtol=0, atol=0.002
        )
