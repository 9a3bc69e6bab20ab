import pytest

from rtspindle.sources.simulator import simulate
from tests.support.report import write_recording


@pytest.fixture
def write_night(tmp_path):
    """Writes simulated sleep as an EDF file, and gives its path and the planted spindles."""

    def write(name="night", seconds=300, rate_hz=100, seed=0, labels=("Cz",)):
        samples_uv, spindles_s = simulate(seconds, rate_hz, len(labels), seed)
        write_recording(tmp_path / f"{name}.edf", samples_uv, labels, rate_hz)
        return tmp_path / f"{name}.edf", spindles_s

    return write
