import random
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtspindle.errors import InputError
from rtspindle.stimulator.levels import read_measurements
from rtspindle.stimulator.threshold import find_threshold
from tests.support.cli import COMMAND, rtspindle
from tests.support.stimulator import PATIENT, OneBytePort, null_sink, write_config


@given(true_dbfs=st.floats(-105, -21), seed=st.integers())
def test_the_staircase_ends_within_a_step_above_the_threshold_and_never_passes_the_ceiling(true_dbfs, seed):
    def listener(level_dbfs):
        assert level_dbfs is None or level_dbfs <= -21
        return level_dbfs is not None and level_dbfs >= true_dbfs

    assert 0 <= find_threshold(listener, -60, -21, random.Random(seed)) - true_dbfs <= 5


def test_an_uncertain_listener_is_measured_well():
    chance = random.Random(0)

    def listener(level_dbfs):
        return level_dbfs is not None and level_dbfs + chance.gauss(0, 3) > -78

    errors = np.array([find_threshold(listener, -60, -20, chance) + 78 for _ in range(200)])
    assert np.mean(np.abs(errors) <= 5) > 0.8


@pytest.mark.parametrize(
    ("listener", "message"),
    [
        (lambda level: False, "was not heard"),
        (lambda level: level is not None, "still heard"),
        (lambda level: level is None or level > -90, "Silence was heard"),
    ],
)
def test_answers_that_give_no_threshold_are_named(listener, message):
    with pytest.raises(InputError, match=message):
        find_threshold(listener, -60, -20, random.Random(31))


def test_a_whole_check_with_a_meter_and_a_listener_at_the_sink(tmp_path):
    """The earphones give 100 dB SPL at full scale, and the listener hears from 33 dB SPL."""
    with null_sink() as sink:
        limits = PATIENT | {"audio_device": "bedside", "levels_file": "levels.json"}
        sound = {"kind": "tone", "level_scale": "threshold", "level_db": 12}
        config = write_config(tmp_path, stimulator=limits, sound=sound)
        heard = 0

        def new_spl():
            nonlocal heard
            sink.catch_up(0.25)
            sounds = sink.sounds()
            fresh, heard = sounds[heard:], len(sounds)
            return 100 + 20 * np.log10(np.abs(fresh[-1].samples).max() / np.sqrt(2)) if fresh else 0

        replays = iter("yn")
        answers = {
            "Did it come from": lambda: "y" if new_spl() == pytest.approx(60, abs=0.1) else "n",
            "Reading in dB SPL": lambda: f"{new_spl():.1f} dB".replace(".", ","),
            "participant is ready": lambda: (new_spl(), "y")[1],
            "Heard?": lambda: "y" if new_spl() >= 33 else "n",
            "at that level": lambda: next(replays),
        }
        command = [*COMMAND, "stimulate", "--test", "--config", config]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=sink.env, bufsize=0, **pipes) as process:
            said = line = ""
            while character := process.stdout.read(1).decode():
                said, line = said + character, line + character
                if line.lower().endswith(("n]: ", "again): ", "ready: ")):
                    answer = next((each() for cue, each in answers.items() if cue in line), "y")
                    process.stdin.write(f"{answer}\n".encode())
                    line = ""
        assert process.returncode == 0, said
        assert new_spl() == pytest.approx(35 + 12, abs=0.1)
    zeros = {each.scale: each.zero_dbfs for each in read_measurements(tmp_path / "levels.json")}
    assert zeros == {"spl": -100, "threshold": -65}
    assert "-53.0 dBFS, 47.0 dB SPL, 12.0 dB above threshold" in said


def test_the_wiring_check_pulses_each_line_and_fails_on_a_no(tmp_path):
    with OneBytePort() as port:
        config = write_config(tmp_path, stimulator=PATIENT | {"serial_port": port.name, "box": "one-byte"})
        result = rtspindle("stimulate", "--test", "--config", config, input="y\nn\n")
    assert port.codes == [1, 2, 4, 8, 16, 32, 64, 128]
    assert result.returncode == 1
    assert "trigger wiring is at fault" in result.stderr
