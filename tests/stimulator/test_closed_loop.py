"""From EEG on LSL, through `run` and the stimulator that it starts, to a captured sound and a pin."""

import numpy as np
import pytest

from rtspindle import events
from rtspindle.sources.simulator import simulate
from tests.support.stimulator import PATIENT, need_sink, simulated_box
from tools.sound_delay import LEVEL_DBFS, RATE_HZ, PacedAmplifier, watch_night


def test_spindles_become_sounds_and_pulses_at_the_right_time_and_level(tmp_path, tmp_path_factory):
    need_sink()
    samples_uv = simulate(90, RATE_HZ, seed=4).samples_uv
    settings = {f"stimulator.{key}": value for key, value in PATIENT.items()}
    settings |= {"input.max_age_s": 1, "protocol.stimulus_code": 77}
    with simulated_box(tmp_path_factory) as box:
        night = watch_night(tmp_path, PacedAmplifier(samples_uv), settings, 2, box)

    onsets = [event.time for event in night.recorded if event.kind == events.SPINDLE_ONSET]
    assert len(night.trials) == 2
    assert all(min(abs(trial.time - onset) for onset in onsets) < 0.001 for trial in night.trials)
    assert [event.trial for event in night.recorded if event.kind == events.DELIVERED] == [1, 2]

    assert [pulse.code for pulse in night.pulses] == [77, 77]
    levels_dbfs = [10 * np.log10(np.mean(sound.samples[sound.samples != 0] ** 2)) for sound in night.sounds]
    assert levels_dbfs == pytest.approx([LEVEL_DBFS] * 2, abs=0.1)
    sound_at = np.array([sound.starts_at for sound in night.sounds])
    delays_s = sound_at - night.pushed_at
    # Of this, 0.1 s is the audio buffer. tools/sound_delay.py measures the delay; this only bounds it.
    assert 0 < delays_s.min() < 0.5
    assert np.abs([pulse.rose_at for pulse in night.pulses] - sound_at).min() < 0.04
