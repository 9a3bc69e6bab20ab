"""The page's histogram, from the real pipeline's heartbeats and telemetry, against the report's."""

from unittest.mock import Mock

import msgspec
import numpy as np
import pandas as pd
import pytest

from rtspindle.events import Event
from rtspindle.links.messages import Heartbeat
from rtspindle.live.display import Display
from rtspindle.monitor.board import Board
from rtspindle.monitor.phases import BLINDED_BATCH
from rtspindle.report.summary import summarize_session
from rtspindle.sources.simulator import simulate
from tests.support.report import deep_sleep, shipped
from tests.support.session import Night, of_kind


def as_sent(message):
    return msgspec.json.decode(msgspec.json.encode(message, enc_hook=np.ndarray.tolist))


def watch(folder, settings, samples_uv, rate_hz):
    """The board after the night, its phase panel after each second, and the events."""
    board, panels, heard = Board("session", lambda: 0.0), [], 0
    with Night(folder, settings, rate_hz=rate_hz, channels=("Cz",)) as night:
        display = Display(night.driver, Mock())
        night.control("arm")
        for second, part in enumerate(np.split(samples_uv, len(samples_uv) // rate_hz)):
            if second == 100:
                night.gap(1.3)
            night.feed(part)
            beat = Heartbeat(links={"amplifier": True})
            display.complete(beat)
            beating = Event("heartbeat", night.pipeline.time_s, details=as_sent(beat))
            for event in [beating, *night.events[heard:]]:
                board.hear(msgspec.structs.replace(event, seq=0))
            heard = len(night.events)
            board.hear_telemetry(as_sent(display.telemetry(night.pipeline, 0)))
            panels.append(board.parts(0.0, None)["phase"])
    return board, panels, night.events


@pytest.mark.parametrize(("config", "rate_hz", "sign"), [("slow-wave", 128, -1), ("spindle-phase", 250, 1)])
def test_each_trial_s_phase_is_the_report_s(tmp_path, config, rate_hz, sign):
    samples_uv = deep_sleep(200, rate_hz) if config == "slow-wave" else simulate(200, rate_hz).samples_uv
    drifting_uv = sign * samples_uv + np.linspace(5000, 6000, len(samples_uv))[:, None]
    board, panels, _ = watch(tmp_path, shipped(config, input__invert=sign < 0), drifting_uv, rate_hz)
    summarize_session(tmp_path, report=False)
    table = pd.read_csv(tmp_path / "trials.tsv", sep="\t", index_col="trial")
    clear = table.query("due_s < 197 and (due_s < 96 or due_s > 105.4)")
    assert list(board.phases.waves) == clear.index.tolist()
    theirs = np.exp(1j * np.radians(clear["phase_deg"].to_numpy()))
    assert abs(np.angle(sign * np.array(list(board.phases.waves.values())) / theirs, deg=True)).max() < 2
    met = panels[-1]["met"]["stimulus"]
    assert met["count"] == sum(met["histogram"]) == len(clear) > 10
    assert met["mean_deg"] == pytest.approx(np.angle(theirs.mean(), deg=True), abs=1.5)


def test_blinded_the_histogram_never_moves_by_one_trial(tmp_path):
    settings = shipped("slow-wave", protocol__blinded=True, protocol__sham_fraction=0.5)
    _, panels, events = watch(tmp_path, settings, deep_sleep(240), 100)
    assert len(of_kind(events, "stimulus", "sham")) > BLINDED_BATCH
    shown = {(kind, met["count"]) for panel in panels for kind, met in panel["met"].items()}
    assert {(kind, count % BLINDED_BATCH) for kind, count in shown} == {("trial", 0)}
