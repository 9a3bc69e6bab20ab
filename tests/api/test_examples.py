"""The examples, as a user runs them: copied out of the checkout, with no arguments."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import rtspindle
from tests.support.rules import EXAMPLES

SAYS = {
    "score_a_night.py": r"all: F1 0\.[89]",
    "protocol_grid.py": r"precise +30 s +\d\d +min_interval",
    "isolated_spindles.py": r"stimuli \d\d",
    "own_device.py": r"Trial \d at .* fire",
    "average_with_mne.py": r"'stimulus': \d\d, 'sham': \d\d",
}
PICTURES = {"score_a_night.py": 1, "average_with_mne.py": 2}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_it_runs_on_simulated_sleep_with_public_names_only(name, tmp_path):
    source = (EXAMPLES / name).read_text("utf-8")
    used = re.findall(r"rtspindle(?:\.| import )(\w+)", source)
    assert used and set(used) <= set(rtspindle.__all__) and not re.search(r"\._[a-z]", source)
    shutil.copy(EXAMPLES / name, tmp_path)
    environment = os.environ | {"PYTHONPATH": str(EXAMPLES.parent), "MPLBACKEND": "agg"}
    result = subprocess.run(
        [sys.executable, name], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    assert re.search(SAYS[name], result.stdout), result.stdout
    assert len(list(tmp_path.glob("*.png"))) == PICTURES.get(name, 0)
    for folder in tmp_path.glob("sessions/*"):
        assert "delivered" in rtspindle.read_session(folder, report=False).trials["outcome"]
