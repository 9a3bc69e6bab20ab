import re

import pytest

from rtspindle.config.loading import load_settings, shipped_configs
from rtspindle.errors import InputError


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ('target = "peak"', "target"),
        ('target = "warning"\ndelay_s = 1', "delay_s"),
        ('target = "random"\nrandom_per_min = 30', "random_per_min must be under 24"),
        ('backup_channel = "C4"', "backup_channel"),
        ("start_s = 5\nstart_clock = 23:00:00", "start_clock"),
        ("start_s = 50\nstop_s = 40", "stop_s"),
        ("block_on_s = 60", "block_off_s"),
        ("blinded = true\nblock_on_s = 60\nblock_off_s = 30", "blinded"),
        ("nrem_s = nan", "nrem_s"),
        ("sound.duration_s = 3", "min_interval_s"),
        ("sound.ramp_s = 0.03", "ramp_s"),
        ('sound.kind = "cues"', "cue_files"),
        ("sound.level_db = 50", "level_scale"),
        ("sound.max_level_db = -50", "max_level_db"),
    ],
)
def test_an_impossible_protocol_is_refused_by_key(tmp_path, lines, named):
    (tmp_path / "study.toml").write_text(f"[protocol]\n{lines}\n")
    with pytest.raises(InputError, match=named):
        load_settings(tmp_path / "study.toml")


def test_spindle_triggered_is_every_eligible_onset():
    protocol = load_settings("spindle-triggered").protocol
    assert (protocol.target, protocol.delay_s, protocol.min_interval_s) == ("onset", 0, 2.5)
    assert (protocol.sham_fraction, protocol.block_on_s) == (0, None)
    assert protocol.max_per_min >= 60 / 2.5


@pytest.mark.parametrize("name", shipped_configs())
def test_a_shipped_protocol_names_no_device_and_keeps_within_the_stimulators_limits(name):
    settings = load_settings(name)
    protocol, stimulator = settings.protocol, settings.stimulator
    assert not stimulator.names_device
    assert protocol.sound.level_range_db[1] <= stimulator.max_level_dbfs
    assert protocol.min_interval_s >= stimulator.min_interval_s
    assert protocol.max_per_min <= stimulator.max_per_min


@pytest.mark.parametrize("name", ["spindle-triggered", "spindle-triggered-sham", "pre-spindle"])
def test_the_commented_examples_work(tmp_path, name):
    text = re.sub(r"(?m)^# ((?!start_s)\w+ = )", r"\1", shipped_configs()[name].read_text())
    (tmp_path / "study.toml").write_text(text)
    assert load_settings(tmp_path / "study.toml").stimulator.names_device
