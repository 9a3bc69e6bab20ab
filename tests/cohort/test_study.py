import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from distributed import Client, LocalCluster

from rtspindle.annotations.marks import read_marks
from rtspindle.annotations.options import AnnotationOptions
from rtspindle.cohort import study, workers
from rtspindle.cohort.discovery import find_entries
from rtspindle.cohort.grid import build_grid
from rtspindle.cohort.task import run_task
from rtspindle.errors import InputError
from rtspindle.scoring.hits import OnsetScore, score_onsets
from rtspindle.tables.events import read_events
from tests.support.cli import COMMAND, free_port, rtspindle
from tests.support.live import wait_until
from tests.support.report import RMS, read_cohort_table, write_marks, write_night

GRID = (
    "--grid",
    "detector.onset=rms",
    "--grid",
    "detector.threshold=2,3",
    "--grid",
    "protocol.require_nrem=false",
)


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Two nights with marks, one without, and a file that is no recording."""
    folder = tmp_path_factory.mktemp("nights")
    for seed, name in enumerate(("=1+1", "b", "c")):
        _, spindles = write_night(folder / f"{name}.edf", seed=seed, labels=("@Cz" if seed else "Cz",))
        if name != "c":
            write_marks(folder / f"{name}_spindles.tsv", spindles)
    (folder / "bad.edf").write_text("not a recording")
    return folder


@pytest.fixture(scope="module")
def local(nights, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    return out, rtspindle("cohort", nights, *GRID, "--channel", 1, "--jobs", 2, "--out", out)


def tasks_for(source, out, settings=RMS, **annotations):
    options = {
        "channels": ["1"],
        "annotations": AnnotationOptions(**annotations),
        "reference": "demodulation",
    }
    return study.plan(find_entries(source), build_grid(settings, []), out, **options)


def test_one_bad_file_does_not_stop_the_rest(local):
    out, result = local
    rows = read_cohort_table(out)
    assert [row["status"] for row in rows] == ["ok", "ok", "failed", "ok"] * 2
    assert "bad.edf is not an EDF" in rows[2]["error"]
    assert result.returncode == 1
    assert "2 of 8 runs failed" in result.stderr
    assert len(list((out / "runs").iterdir())) == 6


def test_pooled_figures_are_those_of_the_events_and_keep_marks_apart_from_agreement(local):
    out, _ = local
    pools = json.loads((out / "cohort.json").read_bytes())["pools"]
    assert [(pool["reference_kind"], pool["recordings"]) for pool in pools] == [("marks", 2)] * 2 + [
        ("detector", 1)
    ] * 2
    total = OnsetScore()
    for row in read_cohort_table(out)[:2]:
        onsets = [
            event.time
            for event in read_events(out / row["folder"] / "events.tsv")
            if event.kind == "spindle_onset"
        ]
        score = score_onsets(onsets, read_marks(row["marks"]).intervals)
        assert float(row["f1"]) == pytest.approx(score.f1, abs=1e-6)
        total += score
    assert pools[0]["onsets"]["f1"]["value"] == pytest.approx(total.f1, abs=1e-6)
    assert pools[0]["onsets"]["median_delay_s"] == pytest.approx(total.median_delay_s, abs=1e-5)
    assert pools[0]["onsets"]["triggers"] > pools[1]["onsets"]["triggers"] > 0


def test_pooled_trials_are_those_of_the_runs(local):
    trials = json.loads((local[0] / "cohort.json").read_bytes())["pools"][0]["trials"]
    inside = []
    for row in read_cohort_table(local[0])[:2]:
        marks = read_marks(row["marks"]).intervals
        events = list(read_events(local[0] / row["folder"] / "events.tsv"))
        inside += [any(a - 0.1 <= e.time < b for a, b in marks) for e in events if e.kind == "stimulus"]
    assert trials["count"] == len(inside) > 0
    assert trials["inside_spindle"]["value"] == pytest.approx(sum(inside) / len(inside), abs=1e-6)


def test_no_cell_of_the_table_is_a_formula(local):
    rows = read_cohort_table(local[0])
    assert (rows[0]["name"], rows[1]["channel"]) == ("'=1+1", "'@Cz")
    assert not [cell for row in rows for cell in row.values() if cell.startswith(("=", "+", "@"))]


def test_a_rerun_does_only_what_failed(local, nights, tmp_path):
    out = shutil.copytree(local[0], tmp_path / "moved")
    written = {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*")}
    result = rtspindle("cohort", nights, *GRID, "--channel", 1, "--jobs", 1, "--out", out)
    assert "2 runs to do; 6 already done" in result.stdout
    assert {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*")} == written
    assert read_cohort_table(out) == read_cohort_table(local[0])


def test_whatever_changes_a_result_changes_its_folder(nights, tmp_path):
    source = shutil.copytree(nights, tmp_path / "nights")

    def folders(**options):
        return [task.folder for task in tasks_for(source, tmp_path, **options)]

    before = folders()
    assert folders() == before
    assert not set(before) & set(folders(span=(0, 60)))
    assert not set(before) & set(folders(settings=build_grid(RMS, ["detector.threshold=4"])[0].settings))
    write_marks(source / "b_spindles.tsv", [(5, 6)])
    write_night(source / "c.edf", seed=9)
    assert [old == new for old, new in zip(before, folders(), strict=True)] == [True, False, True, False]


def test_a_two_worker_dask_cluster_gives_the_same_table(local, nights, tmp_path):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **loopback) as cluster,
        Client(cluster) as client,
    ):
        result = rtspindle(
            "cohort", nights, *GRID, "--channel", 1, "--dask", cluster.scheduler_address, "--out", tmp_path
        )
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert read_cohort_table(tmp_path) == read_cohort_table(local[0]), result.stderr
    assert len(executed) == 2
    assert min(executed.values()) > 0
    assert sum(executed.values()) == 8


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.3)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
        next(workers.run_on_cluster([], address, print))


def test_a_worker_that_cannot_see_the_results_folder_says_so(nights, tmp_path):
    assert "drive that all share" in run_task(tasks_for(nights, tmp_path / "elsewhere")[0])
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("report.html", "mine", "nothing is overwritten"), ("cohort.json", '{"version": 2}', "newer rtspindle")],
)
def test_a_folder_with_other_results_is_left_alone(nights, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        study.run_cohort(nights, tasks_for(nights, tmp_path), jobs=1, cluster=None, tell=print)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: content}


@pytest.fixture
def stuck(nights, tmp_path):
    """A cohort, and its only worker, which waits for its first file: a pipe that nobody writes to."""
    if sys.platform == "win32":
        pytest.skip("Needs named pipes")
    os.mkfifo(tmp_path / "a.edf")
    (tmp_path / "list.csv").write_text(f"recording\na.edf\n{nights / '=1+1.edf'}\n")
    command = [*COMMAND, "cohort", tmp_path / "list.csv", "--jobs", "1", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        pipe = []

        def worker_reads():
            with suppress(OSError):
                pipe.append(os.open(tmp_path / "a.edf", os.O_WRONLY | os.O_NONBLOCK))
            return pipe

        try:
            wait_until(worker_reads)
            (worker,) = [
                one for one in psutil.Process(process.pid).children() if "spawn_main" in str(one.cmdline())
            ]
            yield process, worker
        finally:
            process.kill()
            for end in pipe:
                os.close(end)


def test_a_worker_s_death_fails_only_its_own_recording(stuck, tmp_path):
    process, worker = stuck
    worker.kill()
    assert "a FAILED: Its worker died" in process.communicate(timeout=180)[0]
    assert [row["status"] for row in read_cohort_table(tmp_path / "out")] == ["failed", "ok"]


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_command(stuck, name):
    process, worker = stuck
    process.send_signal(getattr(signal, name))
    # The pipes close only when every process that holds them has ended.
    _, errors = process.communicate(timeout=180)
    assert "Traceback" not in errors
    assert ("the same command goes on" in errors) == (name == "SIGINT")
    with suppress(psutil.NoSuchProcess):
        wait_until(lambda: worker.status() == psutil.STATUS_ZOMBIE)
