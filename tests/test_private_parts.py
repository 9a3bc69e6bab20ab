"""Where we lean on another library's private parts, an upgrade that moves them fails here, by name."""

import subprocess
import sys

import pytest

from rtspindle import Detector, InputError
from rtspindle.stimulator.audio import restart_portaudio


def test_numba_loads_the_cached_engine_without_its_compiler():
    Detector(100, 1)
    script = "import sys, rtspindle; rtspindle.Detector(100, 1); sys.exit('numba.np.linalg' in sys.modules)"
    assert not subprocess.run([sys.executable, "-c", script]).returncode, (
        "see dsp/compiling.py: starts are slower"
    )


def test_sounddevice_can_restart_portaudio():
    try:
        assert restart_portaudio(), (
            "see stimulator/audio.py: a card that is plugged in again may not be found"
        )
    except InputError as error:
        pytest.skip(str(error))
