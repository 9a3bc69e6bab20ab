import json
import subprocess
import sys

import numpy as np
import pytest

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.marks import Marks
from rtspindle.config.loading import with_overrides
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.replaying import replay
from rtspindle.report.summary import assess, summarize
from rtspindle.report.wording import summary_lines
from rtspindle.scoring.figures import read_summary
from rtspindle.scoring.offline.detectors import DETECTORS
from rtspindle.scoring.reference import DETECTOR_NAMES
from rtspindle.sources.recording import Selection
from tests.support.report import RMS, write_night
from tests.support.session import asleep, eager

STAGES = Hypnogram([(0, 120), (120, 480), (480, 540)], ["W", "N2", "R"])
MARKS = Marks(np.array([(start, start + 1.0) for start in (130, 200, 300, 400, 479.8)]))


def at(kind, *times, channel="Cz", **fields):
    return [Event(kind, time, channel, **fields) for time in times]


@pytest.fixture(scope="module")
def selection(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("night") / "night.edf", 600, labels=("Cz", "Pz"))[0]


@pytest.fixture
def summary_of(tmp_path, selection):
    def summary(events, settings=RMS, **options):
        return summarize(tmp_path, [*asleep(), *events], selection, settings, report=False, **options)

    return summary


def test_scores_by_stage_are_as_counted_by_hand(summary_of, tmp_path):
    onsets = at("spindle_onset", 10, 20, 30, 130.4, 200.6, 250, 480.3, 500, 570)
    elsewhere = at("spindle_onset", 300.5, channel="Pz")
    warnings = at("spindle_warning", 50, 129.5, 150, 299, 350)
    summary = summary_of(onsets + elsewhere + warnings, marks=MARKS, hypnogram=STAGES)
    score = summary["score"]
    assert {
        name: (one["spindles"], one["triggers"], one["hits"]) for name, one in score["by_stage"].items()
    } == {
        "Wake": (0, 3, 0),
        "N2": (5, 4, 3),
        "REM": (0, 1, 0),
        "Unstaged": (0, 1, 0),
    }
    assert [score["by_stage"][name]["false_per_min"] for name in ("Wake", "REM")] == [1.5, 1.0]
    assert score["onsets"]["f1"]["low"] < score["onsets"]["f1"]["value"] == pytest.approx(6 / 14, abs=1e-6)
    assert score["onsets"]["delays_s"] == [0.4, 0.6, 0.5]
    assert (score["warnings"]["warnings"], score["warnings"]["right"]) == (4, 2)
    assert score["warnings"]["times_chance"]["value"] == pytest.approx(0.5 / (5 / 360))
    assert [channel["f1"] for channel in summary["channels"]] == pytest.approx([6 / 14, 2 / 6], abs=1e-6)
    assert json.loads((tmp_path / "summary.json").read_text(encoding="utf-8")) == summary
    assert "precision 0.333, recall 0.600, median delay 0.500 s" in "\n".join(summary_lines(summary))


def test_the_trigger_channel_is_the_one_scored(summary_of):
    summary = summary_of(at("spindle_onset", 300.5, channel="Pz"), eager(channel="pz"), marks=MARKS)
    assert (summary["recording"]["channel"], summary["score"]["onsets"]["hits"]) == ("Pz", 1)


def trials(kind, *times_s, **fields):
    return [Event(kind, time_s, "Cz", trial=int(time_s), **fields) for time_s in times_s]


def test_stimuli_are_counted_inside_spindles_and_by_why_they_were_withheld(summary_of):
    events = trials("stimulus", 130.5, 200.5, 210, 220, 230) + trials("sham", 300.5)
    events += trials("dropped", 210, reason="late")
    events += at("withheld", 10, 20, reason="sleep_state") + at("withheld", 131, reason="min_interval")
    stimulation = summary_of(events, eager(), marks=MARKS)["stimulation"]
    shares = {kind: one["inside_spindle"]["value"] for kind, one in stimulation["trials"].items()}
    assert shares == {"stimulus": 0.5, "sham": 1.0}
    assert stimulation["inside_by_chance"] == pytest.approx(5.5 / 600, abs=1e-6)
    assert stimulation["withheld"] == {"sleep_state": 2, "min_interval": 1}
    assert stimulation["dropped"] == {"late": 1}


def test_a_gap_is_not_scored_time_and_its_marks_are_not_misses(summary_of):
    summary = summary_of([Event("gap", 190, duration_s=60.0)], marks=MARKS)
    assert (summary["score"]["onsets"]["minutes"], summary["score"]["onsets"]["spindles"]) == (9, 4)
    assert "Left out, for starting in a gap: 1 mark." in summary["notes"]


def test_marks_that_stop_early_are_pointed_out_until_a_span_is_given(summary_of):
    onsets, marks = at("spindle_onset", 130.5, 200.5, *range(300, 600, 30)), Marks(MARKS.intervals[:2])
    whole, part = summary_of(onsets, marks=marks), summary_of(onsets, marks=marks, span=(0, 210))
    assert [note for note in whole["notes"] if "stop at 201 s" in note and note.endswith("--span 0-210")]
    assert whole["score"]["onsets"]["precision"]["value"] == pytest.approx(2 / 12, abs=1e-6)
    assert not [note for note in part["notes"] if "--span" in note]
    assert part["score"]["onsets"]["precision"]["value"] == 1


def test_a_span_beyond_the_recording_is_refused(summary_of):
    with pytest.raises(InputError, match="holds none of the recording's 600 s"):
        summary_of([], marks=MARKS, span=(700, 800))


@pytest.mark.parametrize("name", DETECTORS)
def test_each_offline_detector_can_be_the_reference(summary_of, selection, name):
    spindles = DETECTORS[name](selection.read()[:, 0].astype(np.float32), selection.rate_hz, STAGES)
    summary = summary_of(at("spindle_onset", *spindles[:, 0] + 0.2), reference=name, hypnogram=STAGES)
    assert summary["score"]["span_s"] == [0, 540]
    assert summary["score"]["onsets"]["hits"] > 5
    assert summary["score"]["onsets"]["recall"]["value"] == 1
    assert f"Agreement with an offline detector, {DETECTOR_NAMES[name]}" in "\n".join(summary_lines(summary))


def test_a_reference_found_in_pieces_equals_one_found_at_once(tmp_path):
    long, _ = write_night(tmp_path / "long.edf", 3700)
    spindles = DETECTORS["demodulation"](long.read()[:, 0].astype(np.float32), long.rate_hz, None)
    onsets = at("spindle_onset", *spindles[:, 0] + 0.2)
    figures = summarize(tmp_path, onsets, long, RMS, reference="demodulation", report=False)["score"][
        "onsets"
    ]
    assert figures["hits"] == figures["spindles"] == len(spindles) > 200


def test_without_a_report_or_marks_no_sample_is_read(summary_of, monkeypatch):
    monkeypatch.delattr(Selection, "blocks")
    summary = summary_of(at("spindle_onset", 10, 20), eager(), hypnogram=STAGES)
    assert summary["score"] is None
    assert summary["stages"]["Wake"]["onsets_per_min"] == 1


def test_without_a_report_or_marks_scipy_and_matplotlib_stay_unloaded(tmp_path):
    write_night(tmp_path / "night.edf")
    script = f"""
import pathlib, sys
from rtspindle.config.loading import load_settings
from rtspindle.events import Event
from rtspindle.sources.opening import open_recording
from rtspindle.report.summary import assess, summarize
from rtspindle.report.wording import summary_lines
selection = open_recording({str(tmp_path / "night.edf")!r}).select()
events, settings = [Event("stimulus", 5.0), Event("stimulus", 95.0)], load_settings("spindle-triggered")
print(*summary_lines(summarize(pathlib.Path({str(tmp_path)!r}), events, selection, settings, report=False)))
# numba, which every replay has loaded, imports SciPy's empty top level.
print([name for name in ("scipy.signal", "scipy.special", "matplotlib", "jinja2") if name in sys.modules])
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "stimuli 2" in printed
    assert printed.endswith("[]\n")


def test_the_sweep_passes_through_the_run_s_own_score(tmp_path):
    night, spindles = write_night(tmp_path / "night.edf", 200)
    settings = with_overrides(RMS, {"detector.threshold": 2.5})
    events = replay(night, tmp_path, settings).events
    score = summarize(tmp_path, events, night, settings, marks=Marks(spindles), span=(0, 150))["score"]
    (same,) = [row for row in score["thresholds"] if row["threshold"] == 2.5]
    assert same["f1"] == score["onsets"]["f1"]["value"] > 0.5
    assert same["median_delay_s"] == score["onsets"]["median_delay_s"]
    assert score["thresholds"][0]["triggers"] > score["thresholds"][-1]["triggers"]


def test_control_characters_do_not_reach_the_terminal(summary_of):
    lines = summary_lines(summary_of([], notes=["\x1b[2Jred\nalert"]))
    assert "Note:  [2Jred alert" in lines


def test_a_newer_summary_is_refused(summary_of, tmp_path):
    summary = summary_of([])
    assert read_summary(tmp_path).version == 1
    (tmp_path / "summary.json").write_text(json.dumps({**summary, "version": 2}))
    with pytest.raises(InputError, match="newer rtspindle"):
        read_summary(tmp_path)


def test_with_no_folder_the_figures_tables_and_picture_are_still_to_be_had(summary_of, selection):
    events = at("spindle_onset", 10, 20) + trials("stimulus", 20)
    assessment = assess(None, [*asleep(), *events], selection, eager(), report=False)
    assert assessment.figures == summary_of(events, eager())
    assert [len(rows) for _, rows in assessment.tables.values()] == [2, 1]
    assert "Every event" in [axes.get_title("left") for axes in assessment.glance().axes]


def test_a_failed_rule_is_told_in_the_morning(summary_of):
    down, up = (
        Event("link", 61, state="down", text="rule", reason="Too slow."),
        Event("link", 70, state="up", text="rule"),
    )
    assert (
        summary_of([down])["notes"][-1]
        == "The rule failed at 0:01:01, and gave nothing from then on. Too slow."
    )
    assert (
        "2 times, last at 0:01:01, and gave nothing until 0:01:10"
        in summary_of([down, down, up])["notes"][-1]
    )
