import importlib
import json
import pkgutil
import subprocess
import sys
from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest

import rtspindle
from rtspindle import InputError, read_session, replay
from rtspindle.sources.simulator import simulate
from tests.support.cli import rtspindle as command
from tests.support.files import edf_bytes, signal, timekeeping, write
from tests.support.report import write_marks, write_night
from tests.support.session import eager, record_night

RATE_HZ = 100
SAMPLES, TRUTH = simulate(240, RATE_HZ, channels=2)
TRUTH = TRUTH.round(3)
STAGES = ["W", "N2", "N2", "N2", "N3", "N3", "N2", "N2"]
SHAMS = "spindle-triggered-sham"


def make_raw(date=None):
    info = mne.create_info(["Cz", "C3"], RATE_HZ, "eeg")
    return mne.io.RawArray(SAMPLES.T * 1e-6, info, verbose="error").set_meas_date(date)


def on_array(**options):
    return replay(SAMPLES, RATE_HZ, ["Cz", "C3"], **{"report": False} | options)


def scores(night):
    return night.to_data_frame("scores").round(4)


def test_it_gives_what_the_command_writes_and_writes_only_where_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_marks(tmp_path / "marks.tsv", write_night(tmp_path / "night.edf", 240)[1])
    (tmp_path / "stages.txt").write_text("\n".join(STAGES))
    before = set(tmp_path.iterdir())
    files = {"config": SHAMS, "marks": "marks.tsv", "hypnogram": "stages.txt"}
    night = replay("night.edf", **files)
    assert set(tmp_path.iterdir()) == before
    printed = command(
        "replay", "night.edf", *(f"--{key}={value}" for key, value in files.items()), "--out", "theirs"
    )
    assert printed.stdout.splitlines()[:3] == str(night).splitlines()[:3]
    assert night.summary == json.loads((tmp_path / "theirs" / "summary.json").read_text())
    for name in ("events", "spindles", "trials"):
        written = pd.read_csv(f"theirs/{name}.tsv", sep="\t", na_values="n/a")
        ours = night.to_data_frame(name).map(lambda cell: np.nan if cell == "" else cell)
        assert len(ours) > 10
        pd.testing.assert_frame_equal(
            *(one.drop(columns="details", errors="ignore") for one in (ours, written)),
            check_dtype=False,
            atol=1e-6,
        )
    assert night.scores["stage"].tolist() == ["all", "Wake", "N2", "N3"]
    assert night.scores["f1"][0] == night.summary["score"]["onsets"]["f1"]["value"] > 0.8
    assert night._repr_png_().startswith(b"\x89PNG")
    replay("night.edf", **files, report=False, out="ours")
    assert (tmp_path / "ours" / "events.tsv").read_bytes() == (
        tmp_path / "theirs" / "events.tsv"
    ).read_bytes()
    with pytest.raises(InputError, match=r"nothing is overwritten. Give a new folder with `out`"):
        replay("night.edf", out="ours")


def test_settings_as_a_file_a_dict_or_overrides_are_the_same(tmp_path):
    (tmp_path / "own.toml").write_text(
        "[protocol]\nmin_interval_s = 20\nstages = ['N2']\nsham_fraction = 0.5"
    )
    keys = {"min_interval_s": np.int64(20), "stages": ("N2",), "sham_fraction": np.float32(0.5)}
    from_file = on_array(config=tmp_path / "own.toml").events
    assert on_array(config={"protocol": keys}).events == from_file
    assert on_array(overrides={f"protocol.{key}": value for key, value in keys.items()}).events == from_file
    assert 3 < sum(event.kind in ("stimulus", "sham") for event in from_file) < 12
    assert on_array().events == rtspindle.detect(SAMPLES, RATE_HZ, ["Cz", "C3"]).events


def test_marks_and_stages_score_alike_in_every_form(tmp_path):
    write_marks(tmp_path / "marks.tsv", TRUTH)
    (tmp_path / "stages.txt").write_text("\n".join(STAGES))
    expected = scores(on_array(marks=tmp_path / "marks.tsv", hypnogram=tmp_path / "stages.txt"))
    starts_s, ends_s = TRUTH.T
    both = mne.Annotations(starts_s, ends_s - starts_s, "spindle") + mne.Annotations(
        30 * np.arange(8), 30, STAGES
    )
    for marks, hypnogram in [
        (TRUTH, STAGES),
        (TRUTH.tolist(), np.array([0, 2, 2, 2, 3, 3, 2, 2])),
        (list(TRUTH), pd.Series(STAGES)),
        ([TRUTH[::2], TRUTH[1::2]], pd.DataFrame({"onset": 30 * np.arange(8), "stage": STAGES})),
        (pd.DataFrame({"Start": starts_s, "End": ends_s, "Channel": "Cz"}), both),
        (both, both),
    ]:
        night = on_array(marks=marks, hypnogram=hypnogram, options={"stage_codes": "aasm"})
        pd.testing.assert_frame_equal(scores(night), expected)


def test_our_own_table_serves_as_marks_and_times_as_another_systems_triggers():
    own = on_array().spindles
    night = on_array(marks=own, triggers=own["detected_s"][own["channel"] == "Cz"][::2])
    ours, theirs = night.scores[night.scores["stage"] == "all"]
    assert (
        ours["f1"] > 0.95
        and theirs["system"] == "`triggers`"
        and theirs["recall"] == pytest.approx(0.5, abs=0.06)
    )


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
def test_a_cropped_raw_is_scored_annotated_and_cut_on_the_right_samples(date):
    raw = make_raw(date)
    raw.set_annotations(
        mne.Annotations(
            np.r_[TRUTH[:, 0], 30 * np.arange(8)],
            np.r_[np.diff(TRUTH)[:, 0], [30] * 8],
            ["spindle"] * len(TRUTH) + STAGES,
        )
    )
    raw.crop(33)
    night = replay(raw, channels="Cz", config=SHAMS, marks=raw.annotations, report=False)
    assert night.scores["f1"][0] > 0.8 and night.scores["minutes"][night.scores["stage"] == "N3"] == 1
    assert "Wake" not in night.scores["stage"]
    samples = 3300 + np.round(night.trials["onset"] * RATE_HZ).astype(int)
    events, names = mne.events_from_annotations(
        raw.copy().set_annotations(night.to_annotations()), verbose="error"
    )
    assert events[events[:, 2] != names["spindle"], 0].tolist() == samples.tolist()
    raw.crop(10)  # and again, after the replay
    epochs = night.to_epochs(tmin=0, tmax=0.1, baseline=None, verbose="error")
    np.testing.assert_allclose(epochs.get_data(units="uV")[:, :, 0], SAMPLES[samples])
    assert (
        epochs["sham"].metadata.trial.tolist()
        == night.trials["trial"][night.trials["trial_type"] == "sham"].tolist()
    )


def test_a_file_with_a_pause_gives_epochs_and_annotations_that_fit_mnes_reading_of_it(tmp_path):
    stored = SAMPLES[:, 0].round()
    content = edf_bytes([signal("Cz", stored), timekeeping([*range(100), *range(600, 740)])], kind="EDF+D")
    night = replay(write(tmp_path, "night.edf", content), report=False)
    joined = np.round(night.to_annotations().onset * RATE_HZ).astype(int)
    epochs = night.to_epochs("spindles", 0, 0.1, baseline=None, verbose="error")
    assert night.spindles["onset"].max() > 600
    np.testing.assert_allclose(epochs.get_data(units="uV")[:, 0, 0], stored[joined], atol=1e-6)
    whole_s = [onset_s for onset_s in night.spindles["onset"] if onset_s % 600 >= 40]
    assert (
        night.to_epochs("spindles", -40, 0, baseline=None, verbose="error").metadata.onset.tolist() == whole_s
    )
    assert 0 < len(whole_s) < len(epochs)


@pytest.mark.parametrize("blinded", [False, True])
def test_a_session_opens_as_it_was_recorded_and_blinding_holds(tmp_path, blinded):
    recorded = record_night(tmp_path, eager(sham_fraction=0.5, blinded=blinded))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    night, kinds = read_session(tmp_path), {"trial"} if blinded else {"stimulus", "sham"}
    assert [event.lsl_time for event in night.events] == [event.lsl_time for event in recorded]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before and night.summary["recording"][
        "live"
    ]
    for shown in (night, replay(tmp_path, overrides={"protocol.blinded": False}, report=False)):
        assert set(shown.trials["trial_type"]) == set(shown.to_epochs(verbose="error").event_id) == kinds
        assert set(shown.to_annotations().description) == kinds | {"spindle"}
        assert {event.kind for event in shown.events if event.trial} == kinds


def test_simulated_sleep_is_scored_against_its_own_spindles():
    sleep = rtspindle.simulate(120, seed=3)
    night = replay(sleep, report=False)
    assert night.scores["spindles"][0] == len(sleep.spindles) and "Simulated" in str(night)


def test_an_empty_night_has_empty_tables_of_the_usual_columns():
    empty, usual = replay(np.zeros(3000), RATE_HZ, report=False), on_array(config=SHAMS, marks=TRUTH)
    for name in ("spindles", "trials", "scores"):
        assert (
            not len(empty.to_data_frame(name))
            and getattr(empty, name).dtype.names == getattr(usual, name).dtype.names
        )
    assert not len(empty.to_annotations()) and empty._repr_png_()
    with pytest.raises(InputError, match=r"no trials.*needs a protocol"):
        empty.to_epochs()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": {"protocol": {"min_intervall_s": 3}}}, 'Did you mean "min_interval_s"'),
        ({"config": 3}, "a dict of its tables"),
        ({"overrides": {"protocol.target": "rule"}}, "Name the rule with `rule`"),
        ({"marks": [[30, 1.0]]}, "not a duration"),
        ({"marks": [[30, 31], [40]]}, "rows of a start and an end"),
        ({"marks": [[30, np.nan]]}, "rows of a start and an end"),
        ({"marks": TRUTH, "reference": "wamsley"}, "`marks` and `reference`"),
        ({"hypnogram": [0, 2, 2, 2, 3, 3, 2, 2]}, r'`options\["stage_codes"\]`'),
        ({"hypnogram": STAGES * 6}, r'`options\["epoch_s"\]`'),
        ({"hypnogram": []}, "holds no stages"),
        ({"options": {"stage_code": "aasm"}}, "There is no option"),
        ({"options": {"mark_times": "hours"}}, "Use one of: s, ms"),
        ({"options": {"epoch_s": "30"}}, "cannot be '30'"),
    ],
)
def test_bad_input_names_the_remedy_in_pythons_words(arguments, message):
    with pytest.raises(InputError, match=message):
        on_array(**arguments)


def test_no_module_can_take_a_public_names_place():
    modules = {module.name for module in pkgutil.iter_modules(rtspindle.__path__)}
    assert not modules & set(rtspindle.__all__)
    importlib.import_module("rtspindle.cli.replay")
    assert rtspindle.replay is replay


def test_tables_need_no_pandas_and_a_subscriber_no_compiler():
    script = """
import sys
sys.modules.update(pandas=None, mne=None)
import rtspindle
rtspindle.Subscriber
assert "numba" not in sys.modules
night = rtspindle.replay(rtspindle.simulate(90), config="spindle-triggered", report=False)
print(len(night.trials))
night.to_data_frame("trials")
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert int(result.stdout) > 2 and "pip install pandas" in result.stderr
