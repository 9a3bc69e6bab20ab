import json

import numpy as np
import pandas as pd
import pytest

from rtspindle import Event, InputError
from rtspindle.analysis import Night, Result, features, tf_peaks, topography, ttv
from rtspindle.analysis.stimulation import label_spindles
from rtspindle.sources.simulator import simulate
from rtspindle.tables.events import write_events
from rtspindle.timeline import Trial
from tests.support import files, session
from tests.support.cli import rtspindle
from tests.support.report import write_marks


def test_a_manifest_of_two_groups_with_awkward_names(write_night, tmp_path):
    lines = ["recording\tperson\tgroup"]
    for seed, group in enumerate(["=1+1", "=1+1", "$\\oops{$", "$\\oops{$"]):
        path, _ = write_night(f"n{seed}", seconds=120, seed=seed, labels=("Fz", "Cz", "Pz"))
        lines.append(f"{path.name}\t[red]{seed}\t{group}")
    (tmp_path / "study.tsv").write_text("\n".join(lines) + "\n")
    result = rtspindle("analyze", "topography", "study.tsv", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "100%" in result.stderr
    out = tmp_path / "analyses" / "topography"
    contrasts = pd.read_csv(out / "contrasts.tsv", sep="\t").query("factor == 'group'")
    assert set(zip(contrasts["first"], contrasts["second"], contrasts["people"], strict=True)) == {
        ("'=1+1", "$\\oops{$", 4)
    }
    assert (out / "group_maps.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((out / "analysis.json").read_text())["version"] == 1


def test_refusals_leave_earlier_results_alone(write_night, tmp_path):
    path, _ = write_night(seconds=30)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "roc.tsv").write_text("mine")
    result = rtspindle("analyze", "features", path, "--out", tmp_path / "out")
    assert result.returncode == 1
    assert "nothing is overwritten" in result.stderr
    with pytest.raises(InputError, match="nothing is overwritten"):
        Result("features", {"roc": pd.DataFrame({"auc": [1]})}, {}, []).save(tmp_path / "out")
    assert (tmp_path / "out" / "roc.tsv").read_text() == "mine"


def test_our_own_events_give_the_spindles_and_their_stimulation(write_night, tmp_path):
    path, spindles_s = write_night(seconds=600)
    events = []
    for trial, (start_s, end_s) in enumerate(spindles_s.tolist(), start=1):
        events.append(Event("sham" if trial % 2 else "stimulus", start_s + 0.3, trial=trial))
        events.append(Event("spindle_offset", end_s + 0.2, "Cz", start_s=start_s, duration_s=end_s - start_s))
    write_events(tmp_path / "events.tsv", [*events, Event("dropped", 600.0, trial=2)])
    tables = tf_peaks(Night(path, marks=tmp_path / "events.tsv")).tables
    marks = tables["events"].query("method == 'marks'")
    trials = np.searchsorted(spindles_s[:, 0], marks["onset_s"] - 1e-3) + 1
    assert len(marks) > 0.8 * len(spindles_s)
    assert marks["stimulation"].fillna("").tolist() == [
        "" if n == 2 else "sham" if n % 2 else "stimulus" for n in trials
    ]
    assert set(tables["contrasts"]["factor"]) == {"stimulation"}


def record_with_a_cap(folder, **protocol):
    """A session that detected on Cz alone, while its amplifier sent three channels in millivolts."""
    samples_uv = simulate(300, session.RATE_HZ, 3, 1).samples_uv
    with session.Night(folder, session.eager(sham_fraction=0.5, **protocol), channels=["Cz"]) as night:
        night.recorder.keep_raw(["Fz", "Cz", "Pz"], ["mV"] * 3, session.RATE_HZ)
        night.control("arm")
        night.feed(samples_uv[:, 1:2], raw=(samples_uv / 1000).astype(np.float32))


def test_a_session_gives_its_amplifiers_channels_and_its_trials(tmp_path):
    record_with_a_cap(tmp_path / "session")
    tables = topography(Night(tmp_path / "session")).tables
    assert list(tables["channels"]["electrode"].unique()) == ["Fz", "Cz", "Pz"]
    assert 10 < tables["spindles"]["amplitude_uv"].median() < 200
    assert "stimulation" in set(tables["contrasts"]["factor"])
    result = features(Night(tmp_path / "session", channels="Pz"), detector="mensen")
    assert set(result.tables["time_resolved"]["spindles"]) == {"all", "sham", "stimulus"}
    assert set(result.tables["trials"]["channel"]) == {"Pz"}
    assert "stimulation" in result.figures


def test_a_blinded_session_stays_blinded(tmp_path):
    record_with_a_cap(tmp_path / "session", blinded=True)
    result = ttv(Night(tmp_path / "session"))
    assert set(result.tables["spindles"]["stimulation"].dropna()) == {"trial"}
    assert set(result.tables["rms"]["spindles"]) == {"all"}
    assert any("rtspindle unblind" in note for note in result.notes)


@pytest.mark.parametrize("method", [features, ttv, tf_peaks, topography])
def test_a_mistake_in_the_last_night_is_found_before_any_work(write_night, method):
    path, _ = write_night(seconds=60, labels=("Fz", "Cz", "Pz"))
    shares = []
    with pytest.raises(InputError, match='No channel "Oz"'):
        method([Night(path), Night(path, channels="Oz")], progress=shares.append)
    assert not shares


def played(*decisions):
    return [Trial(decision, "nrem") for decision in decisions]


def test_a_decision_belongs_to_a_spindle_from_a_warnings_lead_to_its_end():
    decisions = [Event("stimulus", 8.7), Event("sham", 18.8), Event("stimulus", 30.9), Event("sham", 41.1)]
    spindles_s = np.arange(10.0, 41, 10)[:, None] + [0, 1]
    assert label_spindles(spindles_s, played(*decisions)).tolist() == [None, "sham", "stimulus", None]


def test_a_decision_labels_one_spindle():
    spindles_s = np.array([[10.0, 10.6], [10.9, 11.5]])
    assert label_spindles(spindles_s, played(Event("stimulus", 10.3))).tolist() == ["stimulus", None]
    assert label_spindles(spindles_s[:0], played(Event("stimulus", 10.3))).tolist() == []


@pytest.mark.parametrize("method", [features, ttv, tf_peaks, topography])
def test_optional_nights_that_cannot_be_read_are_left_out(write_night, tmp_path, method):
    path, _ = write_night(seconds=120, labels=("Fz", "Cz", "Pz"))
    (tmp_path / "empty.edf").touch()
    bad = [Night(tmp_path / "empty.edf", optional=True), Night(path, "absent.txt", name="b", optional=True)]
    result = method([bad[0], Night(path, channels=() if method is topography else "Cz"), bad[1]])
    assert result.unread == ("empty", "b")
    assert any(note.startswith("empty: left out") and "is empty" in note for note in result.notes)
    with pytest.raises(InputError, match=r"empty\.edf is empty.*other 1"):
        method(bad)


def test_the_command_goes_on_past_an_unreadable_recording_and_tells_of_shifted_marks(write_night, tmp_path):
    path, spindles_s = write_night("good", seconds=300)
    write_marks(tmp_path / "good_spindles.tsv", spindles_s + 7)
    (tmp_path / "bad.edf").write_bytes(path.read_bytes()[:100])
    result = rtspindle("analyze", "ttv", tmp_path, tmp_path / "absent.edf", "--out", tmp_path / "out")
    assert result.returncode == 1 and "2 of 3 recordings could not be read" in result.stderr
    assert "bad: left out" in result.stdout and "--mark-offset -7" in result.stdout
    assert set(pd.read_csv(tmp_path / "out" / "rms.tsv", sep="\t")["recording"]) == {"good"}
    assert json.loads((tmp_path / "out" / "analysis.json").read_text())["unread"] == ["bad", "absent"]


@pytest.mark.parametrize(
    ("method", "table"), [(ttv, "spindles"), (tf_peaks, "events"), (topography, "spindles")]
)
def test_lost_packets_cost_few_spindles(tmp_path, method, table):
    samples_uv, counts = simulate(240, 200, 3).samples_uv, []
    for name, samples in (("clean", samples_uv), ("lossy", files.with_lost_packets(samples_uv, 200))):
        content = files.xdf_bytes(
            files.xdf_header(["Fz", "Cz", "Pz"], rate=200),
            files.xdf_samples(samples, np.arange(48_000) / 200),
        )
        counts.append(len(method(Night(files.write(tmp_path, f"{name}.xdf", content))).tables[table]))
    assert counts[1] == pytest.approx(counts[0], rel=0.1)
