import json
from datetime import time

import edfio
import numpy as np
import pytest

from rtspindle.config.loading import load_settings, shipped_configs
from rtspindle.errors import InputError
from rtspindle.pipeline import Pipeline
from rtspindle.replaying import replay
from rtspindle.sources.simulator import simulate
from rtspindle.tables.events import read_events
from tests.support.cli import rtspindle
from tests.support.session import RATE_HZ, TRIALS, eager, of_kind, record_night

NIGHT = simulate(900, RATE_HZ, seed=2)


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    path = tmp_path_factory.mktemp("night") / "[red]night.edf"
    edfio.Edf([edfio.EdfSignal(NIGHT.samples_uv[:, 0], RATE_HZ, label="Cz", physical_dimension="uV")]).write(
        path
    )
    return path


def test_a_file_gives_what_the_engine_gives_for_its_samples(edf, tmp_path):
    shares = []
    result = replay(edf, tmp_path, eager(), progress=shares.append)
    expected = Pipeline(RATE_HZ, ["Cz"], eager(), live=False).process(edfio.read_edf(edf).signals[0].data)
    assert [(event.time, event.kind) for event in result.events] == [
        (event.time, event.kind) for event in expected
    ]
    assert (
        len(of_kind(list(read_events(tmp_path / "events.tsv")), "stimulus"))
        == len(of_kind(expected, "stimulus"))
        > 20
    )
    assert shares == sorted(shares) and shares[0] < shares[-1] == pytest.approx(1)


def test_clock_times_follow_the_files_start_and_missing_cues_are_named(edf, tmp_path):
    settings = eager(start_clock="23:30:00", sound__kind="cues", sound__cue_files=["absent.wav"])
    result = replay(edf, tmp_path, settings, start=time(23, 25))
    assert [(event.time, event.state) for event in of_kind(result.events, "control")] == [(300, "arm")]
    assert "absent.wav" in result.notes[-1]


def test_an_interrupted_replay_leaves_nothing_and_a_finished_one_is_not_overwritten(edf, tmp_path):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replay(edf, tmp_path / "out", eager(), progress=interrupt)
    assert not list(tmp_path.iterdir())
    replay(edf, tmp_path / "out", eager())
    with pytest.raises(InputError, match="nothing is overwritten"):
        replay(edf, tmp_path / "out", eager())


@pytest.mark.parametrize("name", shipped_configs())
def test_each_shipped_protocol_stimulates_real_sleep(data, tmp_path, name):
    settings = load_settings(name)
    events = replay(data / "dreams" / "excerpt1.edf", tmp_path, settings).events
    assert len(of_kind(events, "stimulus")) >= 5
    assert bool(of_kind(events, "sham")) == (settings.protocol.sham_fraction > 0)
    firsts_s = {trial.train or trial.trial: trial.time for trial in reversed(of_kind(events, *TRIALS))}
    assert np.diff(sorted(firsts_s.values())).min() > 2.5 - 1e-6


def test_the_command_scores_against_marks_and_touches_no_device(edf, tmp_path):
    rows = "".join(f"{start},{end - start}\n" for start, end in NIGHT.spindles)
    (tmp_path / "marks.csv").write_text(f"onset,duration\n{rows}")
    (tmp_path / "study.toml").write_text(
        '[protocol]\nrequire_nrem = false\n[stimulator]\nserial_port = "absent"\n'
    )
    options = ["--marks", "marks.csv", "--config", "study.toml", "--onset", "rms", "--no-report"]
    result = rtspindle("replay", edf, *options, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert all(word in result.stdout for word in ("F1", "precision", "recall", "delay", "[red]night"))
    assert "100%" in result.stderr
    out = tmp_path / "replays" / "[red]night"
    tables = {f"{name}.{end}" for name in ("events", "spindles", "trials") for end in ("tsv", "json")}
    assert {path.name for path in out.iterdir()} == {*tables, "summary.json"}
    assert json.loads((out / "summary.json").read_text())["settings"]["detector"]["onset"] == "rms"
    assert of_kind(list(read_events(out / "events.tsv")), "stimulus")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--marks", "absent.csv"], "absent.csv"),
        (["--operating-point", "best"], "precise"),
        (["--profile", "absent.json"], "absent.json"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(edf, tmp_path, options, message):
    result = rtspindle("replay", edf, *options, cwd=tmp_path)
    assert (result.returncode, message in result.stderr) == (1, True)
    assert not list(tmp_path.iterdir())


def test_a_protocols_missing_channel_is_blamed_on_the_settings(edf, tmp_path):
    with pytest.raises(InputError, match=r'No channel "C3".*the channels in the settings'):
        replay(edf, tmp_path, eager(channel="C3"), channels=["Cz"])
    with pytest.raises(InputError, match=r'No channel "C3".*Choose one with --channel'):
        replay(edf, tmp_path, eager(), channels=["C3"])


def test_the_commands_unblind_replay_and_export_a_session(tmp_path):
    folder = tmp_path / "night"
    truth = [event.kind for event in record_night(folder, eager(blinded=True, sham_fraction=0.5))]
    seen = (folder / "events.tsv").read_bytes()
    assert rtspindle("unblind", folder, "--no-report").returncode == 0
    assert (folder / "events-blinded.tsv").read_bytes() == seen
    assert rtspindle("replay", folder, "--no-report", "--out", tmp_path / "out").returncode == 0
    assert [event.kind for event in read_events(folder / "events.tsv")] == truth
    assert ["session", *(event.kind for event in read_events(tmp_path / "out" / "events.tsv"))] == truth
    assert rtspindle("export", folder, "--channel", "cz").returncode == 0
    texts = [annotation.text for annotation in edfio.read_edf(folder / "recording.edf").annotations]
    assert texts.count("sham/pink_noise") == truth.count("sham") > 0
