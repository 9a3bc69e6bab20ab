import json

import edfio
import numpy as np
import pytest

from rtspindle import Detector, InputError
from rtspindle.config.detector import DetectorSettings
from rtspindle.detection.profile import load_profile, save_profile
from rtspindle.detection.weights import model_name
from rtspindle.scoring.calibration import calibrate
from rtspindle.sources.recording import Block
from rtspindle.sources.simulator import simulate
from tests.support.cli import rtspindle
from tests.support.engine import of_kind, onset_times, steps
from tests.support.session import RATE_HZ as SESSION_RATE_HZ
from tests.support.session import Night, eager, eeg

RATE_HZ = 100.0
STORED_IN_FORMAT_1 = {
    "version": 1,
    "spindles": 400,
    "frequency_hz": 12.4,
    "threshold_shift": 0.0,
    "history_observed": [0, 1, 4, 10, 60, 20, 20, 25, 30, 40, 50, 60, 40, 40],
    "history_expected": [1, 4, 8, 12, 15, 20, 25, 30, 35, 45, 55, 70, 40, 40],
}


@pytest.fixture(scope="module")
def night():
    return simulate(900, RATE_HZ)


def learn(samples, rate_hz=RATE_HZ, marks=None):
    return calibrate([Block(0.0, 0.0, samples)], rate_hz, marks)


def stored(tmp_path, **changes):
    path = tmp_path / "profile.json"
    path.write_text(json.dumps(STORED_IN_FORMAT_1 | changes))
    return DetectorSettings(profile=str(path))


def write_edf(path, samples):
    edfio.Edf([edfio.EdfSignal(samples[:, 0], RATE_HZ, label="Cz", physical_dimension="uV")]).write(path)


def test_it_finds_the_spindle_frequency(night):
    usual, slower = (learn(night.samples_uv, rate_hz).frequency_hz for rate_hz in (RATE_HZ, 0.93 * RATE_HZ))
    assert usual == pytest.approx(13.1, abs=0.3)
    assert slower == pytest.approx(0.93 * usual, abs=0.15)


def test_blocks_and_gaps_keep_marks_in_their_place(night):
    samples, marks = night.samples_uv, night.spindles
    whole = learn(samples, marks=marks)
    blocks = [Block(at / RATE_HZ, 0.0, samples[at : at + 7000]) for at in range(0, len(samples), 7000)]
    assert calibrate(blocks, RATE_HZ, marks) == whole
    broken = [Block(0.0, 0.0, samples[:10_000]), Block(130.0, 30.0, samples[13_000:])]
    assert calibrate(broken, RATE_HZ, marks).frequency_hz == pytest.approx(whole.frequency_hz, abs=0.1)


def test_a_strict_scorer_raises_the_threshold(night, tmp_path):
    rows = steps(night.samples_uv, RATE_HZ)
    peaks = np.array([rows["score"][round(a * 50) : round(b * 50)].max() for a, b in night.spindles])
    strict = learn(night.samples_uv, marks=night.spindles[peaks > np.quantile(peaks, 0.6)])
    assert learn(night.samples_uv).threshold_shift == 0 < strict.threshold_shift
    save_profile(tmp_path / "strict.json", strict)
    assert load_profile(tmp_path / "strict.json") == strict


def test_each_part_of_a_stored_profile_reaches_the_engine(night, tmp_path):
    samples = night.samples_uv

    def rows(**changes):
        return steps(samples[:6000], RATE_HZ, settings=stored(tmp_path, **changes))

    assert not np.array_equal(rows()["score"], rows(frequency_hz=14.5)["score"])
    flat = rows(history_observed=STORED_IN_FORMAT_1["history_expected"])["warning_probability"]
    assert np.array_equal(rows()["warning_probability"], flat)  # the timing is of another model's onsets
    assert (rows(version=2, model=model_name())["warning_probability"] / (flat + 1e-9)).max() > 2
    strict = Detector(RATE_HZ, 1, stored(tmp_path, threshold_shift=2.0)).process(samples)
    assert min(event.probability for event in of_kind(strict, "spindle_onset")) > 0.95
    assert len(onset_times(samples, RATE_HZ, stored(tmp_path))) > len(of_kind(strict, "spindle_onset"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "Upgrade rtspindle"),
        ({"frequency_hz": 130}, "frequency_hz"),
        ({"history_observed": [-1]}, "history_observed"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_a_bad_profile_names_its_fault(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        Detector(RATE_HZ, 1, stored(tmp_path, **changes))


def test_too_little_to_learn_from_is_refused(night):
    with pytest.raises(InputError, match="longer stretch"):
        learn(night.samples_uv[:3000])
    with pytest.raises(InputError, match="Only 3 marks"):
        learn(night.samples_uv, marks=night.spindles[:3])
    with pytest.raises(InputError, match="hardly agree"):
        learn(night.samples_uv, marks=night.spindles + 2.2)


def test_the_command_writes_a_profile_that_replay_loads_and_never_overwrites_it(night, tmp_path):
    recording, profile = tmp_path / "night.edf", tmp_path / "new" / "p.json"
    write_edf(recording, night.samples_uv)
    first = rtspindle("calibrate", recording, "--out", profile)
    assert first.returncode == 0, first.stderr
    assert f"Spindles: {load_profile(profile).spindles} " in first.stdout
    before = profile.read_bytes()
    second = rtspindle("calibrate", recording, "--out", profile)
    assert (second.returncode, profile.read_bytes()) == (1, before)
    assert "already exists" in second.stderr
    replayed = rtspindle("replay", recording, "--profile", profile, "--no-report", "--out", tmp_path / "out")
    assert replayed.returncode == 0, replayed.stderr


def test_a_session_is_calibrated_on_its_trigger_channel(tmp_path):
    samples = eeg(150) * [0, 1]
    with Night(tmp_path / "night", eager(channel="C3")) as session:
        session.feed(samples)
    result = rtspindle("calibrate", "night", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    expected = learn(samples[:, 1:], SESSION_RATE_HZ)
    assert load_profile(tmp_path / "night-profile.json").spindles == expected.spindles
