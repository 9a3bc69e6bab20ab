"""What a report says of an ordinary night: its stages, lost samples, level and log."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rtspindle.report.log import log_lines
from rtspindle.report.summary import summarize_session
from rtspindle.report.wording import summary_lines
from rtspindle.timeline import Timeline
from tests.support.session import RATE_HZ, Night, eager, eeg, of_kind


def test_a_released_session_s_sleep_is_not_given_a_stage(tmp_path):
    released = min((Path(__file__).parents[1] / "released").iterdir())
    summary = summarize_session(shutil.copytree(released / "finished", tmp_path / "night"), report=False)
    minutes = summary["detector_stages"]["minutes"]
    assert minutes["N2 or N3"] == summary["stages"]["N2 or N3"]["minutes"] > 1
    assert minutes["N2"] == minutes["N3"] == 0


def test_a_night_with_a_stager_a_staircase_and_lost_packets_is_told_in_a_few_lines(tmp_path):
    stairs = {"staircase__trials_per_step": 1, "staircase__arousal_within_s": 1, "sound__max_level_db": -10}
    settings = eager(target="random", random_per_min=15, start_s=0, **stairs)
    samples_uv = eeg(150).copy()
    samples_uv[np.arange(len(samples_uv)) % 500 >= 490, 0] = np.nan
    with Night(tmp_path, settings) as night:
        for epoch, part in enumerate(np.split(samples_uv, 30)):
            night.control("stage", text="N3" if epoch < 20 else "REM", duration_s=10)
            night.feed(part)
        night.control("note", text="lights on")
        night.control("level", level_db=-50)
        night.control("level", level_db=0)  # which is refused
    summary = summarize_session(tmp_path)

    assert summary["detector_stages"]["stated_minutes"] == pytest.approx(
        {"N3": 100 / 60, "REM": 50 / 60}, abs=1 / RATE_HZ
    )
    assert [channel["lost_share"] for channel in summary["channels"]] == pytest.approx([0.02, 0], abs=0.002)
    level = summary["stimulation"]["level"]
    for trial in of_kind(night.events, "stimulus"):
        assert level["levels_db"][np.searchsorted(level["times_s"], trial.time + 1e-5) - 1] == trial.level_db
    assert (level["by_operator"], level["levels_db"][-1]) == (1, -50)
    assert level["by_staircase"] > 12
    said = "\n".join(summary_lines(summary))
    assert "The level began at -40 dBFS and ended at -50" in said
    assert f'Note: Channel "Cz" lost {summary["channels"][0]["lost_share"]:.1%} of its samples' in said

    log = [line.text for line in log_lines(Timeline(night.events))]
    assert len(log) < 10
    assert {"Note: lights on", "The stage was stated 30 times, until 0:02:24. Each is in events.tsv"} < {*log}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "% of samples lost and bridged" in page
    assert "overruled it: 100 s of N3, 50 s of REM." in page
