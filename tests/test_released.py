"""What each release stored still opens, whole, and all that it offered is still there.

tools/freeze_release.py wrote each folder of tests/released, with that release's own code.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest

import rtspindle as package
from rtspindle.config.loading import load_settings
from rtspindle.config.sound import SoundSettings
from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.session.stored import open_session
from rtspindle.stimulator.levels import Levels
from tests.support.cli import COMMAND, rtspindle
from tests.support.live import unique_name
from tools.interface import describe_interface

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
TRIALS = ["stimulus", "sham", "trial"]
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def copy(release, name, tmp_path):
    return shutil.copytree(release / name, tmp_path / name)


def table(path):
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def succeed(*arguments):
    result = rtspindle(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def keys(value, path=""):
    inner = (
        value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    )
    return {path}.union(*(keys(item, f"{path}/{key}") for key, item in inner))


def test_every_command_option_name_and_field_is_still_there(release):
    assert set(json.loads((release / "interface.json").read_text())) - set(describe_interface()) == set()


def test_its_configs_load_and_give_stimuli(release, tmp_path):
    for path in sorted((release / "configs").iterdir()):
        assert load_settings(path).protocol is not None
    config = release / "configs" / "spindle-triggered.toml"
    succeed("replay", release / "nights/simulated.edf", "--config", config, "--no-report", "--out", tmp_path)
    assert summary(tmp_path)["stimulation"]["trials"]["stimulus"]["count"] >= 10


def test_its_levels_file_keeps_its_scales_and_its_ceiling(release):
    levels = Levels.load(release / "levels.json", "USB Audio, ALSA", SoundSettings())
    assert (levels.to_dbfs(60, "spl"), levels.to_dbfs(10, "threshold")) == (-45, -70)
    assert levels.ceiling(StimulatorSettings())[0] == -35


def test_its_profile_loads_and_says_what_no_longer_applies(release, tmp_path):
    night, weights = release / "nights/simulated.edf", Path(package.__file__).parent / "detection/weights.npz"
    said = succeed("replay", night, "--profile", release / "profile.json", "--no-report", "--out", tmp_path)
    assert summary(tmp_path)["channels"][0]["onsets"] >= 15
    is_other_model = weights.read_bytes() != (release / "finished/weights.npz").read_bytes()
    assert ("made with another model" in said) == is_other_model


@pytest.mark.parametrize("name", ["finished", "blinded", "killed", "resumed"])
def test_a_session_reports_and_exports_what_it_recorded(release, name, tmp_path):
    folder, recorded = copy(release, name, tmp_path), table(release / name / "events.tsv")
    counts = recorded["trial_type"].value_counts()
    succeed("report", folder)
    now = summary(folder)
    assert now["channels"][0]["onsets"] == counts["spindle_onset"] == len(table(folder / "spindles.tsv"))
    trials = {kind: counts[kind] for kind in TRIALS if kind in counts}
    assert {kind: one["count"] for kind, one in now["stimulation"]["trials"].items()} == trials
    outcomes = table(folder / "trials.tsv")["outcome"].value_counts()
    assert [outcomes.get(kind) for kind in ("delivered", "dropped")] == [
        counts.get("delivered"),
        counts.get("dropped"),
    ]
    if (release / name / "summary.json").exists():
        assert keys(summary(release / name)) - keys(now) == set()
    assert (folder / "events.tsv").read_bytes() == (release / name / "events.tsv").read_bytes()

    succeed("export", folder, "--out", tmp_path / "night.edf")
    exported = edfio.read_edf(tmp_path / "night.edf")
    onsets = [each.onset for each in exported.annotations if each.text == "spindle_onset"]
    assert onsets == pytest.approx(
        recorded.query("trial_type == 'spindle_onset'")["onset"].astype(float).tolist()
    )
    original = edfio.read_edf(release / "nights/simulated.edf").signals[0].data
    assert exported.signals[0].data[:3000] == pytest.approx(original[:3000], abs=0.05)


@pytest.mark.parametrize("name", ["finished", "blinded", "killed", "resumed"])
def test_a_session_replays_and_says_that_the_engine_is_another(release, name, tmp_path):
    said = succeed("replay", release / name, "--no-report", "--out", tmp_path)
    assert "The session ran on rtspindle" in said
    assert any("The session ran on rtspindle" in note for note in summary(tmp_path)["notes"])
    then, now = (
        table(folder / "events.tsv")["trial_type"].value_counts() for folder in (release / name, tmp_path)
    )
    assert abs(now["spindle_onset"] - then["spindle_onset"]) <= 2
    assert ("trial" in now) == (name == "blinded")


def test_a_blinded_session_unblinds_by_its_own_threshold_and_settings(release, tmp_path):
    folder = copy(release, "blinded", tmp_path)
    # As if a later release had other thresholds, and no longer allowed this interval.
    np.savez(
        folder / "weights.npz", **dict(np.load(folder / "weights.npz")) | {"thresholds": [0.1, 0.2, 0.3]}
    )
    manifest = json.loads((folder / "session.json").read_text())
    manifest["settings"]["protocol"]["min_interval_s"] = 0.01
    (folder / "session.json").write_text(json.dumps(manifest))
    succeed("unblind", folder)
    before, after = table(release / "blinded/events.tsv"), table(folder / "events.tsv")
    assert after["onset"].tolist() == before["onset"].tolist()
    assert list(after.columns[: len(before.columns)]) == list(before.columns)
    assert set(after["trial_type"][before["trial_type"] == "trial"]) == {"stimulus", "sham"}
    assert (summary(folder)["score"]["threshold"], summary(folder)["score"]["thresholds"]) == (0.2, [])
    assert set(table(folder / "trials.tsv")["trial_type"]) == {"stimulus", "sham"}
    succeed("replay", folder, "--no-report", "--out", tmp_path / "again")


@pytest.mark.parametrize("name", ["killed", "resumed"])
def test_a_session_resumes_where_it_was(release, name, tmp_path):
    folder, stream = copy(release, name, tmp_path), unique_name()
    moment = open_session(folder).outline.ended_unix_s + 60
    with_clock = (
        f"import time; real = time.time; shift = {moment} - real(); time.time = lambda: real() + shift\n"
        "from rtspindle.cli import main; main()"
    )
    play = [*COMMAND, "play", release / "nights/simulated.edf", "--name", stream, "--speed", "20", "--wait"]
    with subprocess.Popen(play, stdout=subprocess.DEVNULL) as player:
        run = ["run", "--resume", "--out", folder, "--stream", stream, "--seconds", "150", "--no-report"]
        done = subprocess.run(
            [sys.executable, "-c", with_clock, *run], capture_output=True, text=True, timeout=180
        )
        player.kill()
    assert done.returncode == 0, done.stderr
    before, after = table(release / name / "events.tsv"), table(folder / "events.tsv")
    assert after[before.columns][: len(before)].equals(before)
    numbers = after[after["trial_type"].isin(TRIALS)]["trial"].astype(int).tolist()
    assert numbers == list(range(1, len(numbers) + 1))
    assert len(numbers) > before["trial_type"].isin(TRIALS).sum()
    assert "and goes on with rtspindle" in done.stdout
    assert "and goes on with rtspindle" in after.query("state == 'resume'")["text"].iloc[-1]
    assert any("was resumed on rtspindle" in note for note in summary(folder)["notes"])


def test_a_cohort_is_run_again_beside_its_old_results(release, tmp_path):
    out = copy(release, "cohort", tmp_path)
    old_runs = {path: path.read_bytes() for path in out.glob("runs/*/*")}
    assert "1 run to do" in succeed(
        "cohort", release / "nights", "--config", "spindle-triggered", "--out", out
    )
    assert all(path.read_bytes() == content for path, content in old_runs.items())
    assert set(table(release / "cohort/cohort.tsv").columns) <= set(table(out / "cohort.tsv").columns)
