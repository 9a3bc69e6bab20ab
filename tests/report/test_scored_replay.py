from datetime import time

import edfio
import pytest

from rtspindle.annotations.options import AnnotationOptions, TriggerFiles
from rtspindle.errors import InputError
from rtspindle.report.scored_replay import prepare
from rtspindle.report.wording import summary_lines
from rtspindle.sources.opening import open_recording
from rtspindle.sources.simulator import simulate
from tests.support.files import write
from tests.support.report import RMS, write_marks, write_night

STAGES = [(0, 30, "Sleep stage W"), (30, 60, "Sleep stage 2")]


@pytest.fixture
def summary_of(tmp_path):
    def summary(annotations, hypnogram=None, **options):
        signal = edfio.EdfSignal(simulate(90, 100).samples_uv[:, 0], 100, label="Cz", physical_dimension="uV")
        edfio.Edf([signal], annotations=[edfio.EdfAnnotation(*one) for one in annotations]).write(
            tmp_path / "night.edf"
        )
        selection = open_recording(tmp_path / "night.edf").select()
        job = prepare(selection, RMS, AnnotationOptions(**options), (), hypnogram)
        return job.assess(tmp_path, job.run(tmp_path, RMS), None, False).figures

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


def test_other_systems_are_scored_by_the_same_rule_beside_ours(tmp_path):
    selection, spindles = write_night(tmp_path / "night.edf", 300)
    write_marks(tmp_path / "marks.tsv", spindles)
    rows = [f"{start + 0.25},stim" for start in spindles[::2, 0]] + ["0.5,stim", "7,lights"]
    theirs = write(tmp_path, "_$x$.csv", "\n".join(["time,event", *rows]))
    out, marks = tmp_path / "out", [tmp_path / "marks.tsv"]
    with pytest.raises(InputError, match=r"stim, lights.*--trigger-label"):
        prepare(selection, RMS, AnnotationOptions(), marks, None, TriggerFiles([theirs]))
    job = prepare(selection, RMS, AnnotationOptions(), marks, None, TriggerFiles([theirs], "stim"))
    summary = job.assess(out, job.run(out, RMS), None, True).figures
    (other,) = summary["score"]["other_systems"]
    hits = len(spindles[::2])
    assert (other["onsets"]["hits"], other["onsets"]["triggers"]) == (hits, hits + 1)
    assert other["onsets"]["median_delay_s"] == pytest.approx(0.25, abs=1e-3)
    assert sum(one["hits"] for one in other["by_stage"].values()) == hits
    assert "Beside other systems" in (out / "report.html").read_text("utf-8")
    assert "The triggers in _$x$.csv, scored alike:" in summary_lines(summary)
