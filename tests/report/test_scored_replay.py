from datetime import time

import edfio
import pytest

from rtspindle.annotations.options import AnnotationOptions
from rtspindle.report.scored_replay import prepare
from rtspindle.sources.opening import open_recording
from rtspindle.sources.simulator import simulate
from tests.support.report import RMS

STAGES = [(0, 30, "Sleep stage W"), (30, 60, "Sleep stage 2")]


@pytest.fixture
def summary_of(tmp_path):
    def summary(annotations, hypnogram=None, **options):
        signal = edfio.EdfSignal(simulate(90, 100).samples_uv[:, 0], 100, label="Cz", physical_dimension="uV")
        edfio.Edf([signal], annotations=[edfio.EdfAnnotation(*one) for one in annotations]).write(
            tmp_path / "night.edf"
        )
        selection = open_recording(tmp_path / "night.edf").select()
        job = prepare(selection, AnnotationOptions(**options), (), hypnogram)
        return job.summarize(tmp_path, job.run(tmp_path, RMS), None, False)

    return summary


def test_a_recordings_own_stages_are_used_and_its_spindles_only_offered(summary_of):
    summary = summary_of([*STAGES, (40, 1, "Spindle")])
    assert {name: one["minutes"] for name, one in summary["stages"].items()} == {"Wake": 0.5, "N2": 1}
    assert summary["score"] is None
    assert "stages annotated" in summary["notes"][0] and "--marks" in summary["notes"][1]


def test_stimulus_markers_are_not_taken_for_stages(summary_of):
    assert summary_of([(5, 0, "S  1"), (20, 0, "S  2"), (21, 0, "R")])["stages_from"] == "detector"


def test_a_given_hypnogram_wins(summary_of, tmp_path):
    (tmp_path / "stages.txt").write_text("R\nR\nR\n")
    assert list(summary_of(STAGES, tmp_path / "stages.txt")["stages"]) == ["REM"]


def test_unusable_stages_beside_a_good_signal_do_not_stop_the_replay(summary_of):
    summary = summary_of([*STAGES, (30, 60, "Sleep stage R")])
    assert summary["stages_from"] == "detector"
    assert "are not used" in summary["notes"][0] and "overlaps" in summary["notes"][0]


def test_a_corrected_start_reaches_the_summary(summary_of):
    assert summary_of(STAGES, start=time(23, 25))["recording"]["start"].endswith("T23:25:00")
