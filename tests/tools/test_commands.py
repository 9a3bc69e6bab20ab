import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from tools.evaluation.robustness import agreement

ROOT = Path(__file__).parents[2]


def tool(name, *arguments):
    command = [sys.executable, "-m", f"tools.{name}", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def figures(output, row):
    line = next(line for line in output.splitlines() if line.startswith(f"| {row} |"))
    return [float(re.match(r"[\d.]+", cell.strip())[0]) for cell in line.split("|")[2:-1]]


def test_the_shipped_networks_meet_their_targets_on_the_dreams_download_alone(data, tmp_path):
    shutil.copytree(data / "dreams", tmp_path / "DatabaseSpindles")
    result = tool("evaluate", tmp_path, "onsets", "sleep", "ablations", "--plots", tmp_path / "plots")
    assert result.returncode == 0, result.stderr
    f1, _, _, delay_s = figures(result.stdout, "balanced")
    assert f1 >= 0.70 and delay_s <= 0.55
    f1, _, _, delay_s = figures(result.stdout, "fast")
    assert f1 >= 0.609 and delay_s <= 0.48
    _, precision, recall, _ = figures(result.stdout, "precise")
    assert precision >= 0.8 and recall >= 0.45
    assert figures(result.stdout, "rms")[0] >= 0.52
    assert figures(result.stdout, "stimulus")[1] >= 70
    assert (tmp_path / "plots" / "f1-delay.png").exists()


def test_training_without_its_data_says_what_is_missing(data, tmp_path):
    result = tool("train", data / "dreams", "--out", tmp_path / "weights.npz")
    assert result.returncode == 1
    assert "model-labelled" in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_benchmark_runs_its_rows_beside_their_peers(data):
    result = tool("benchmark", "step", "zmq", "--quick", "--data", data)
    assert result.returncode == 0, result.stdout
    assert "(SciPy)" in result.stdout and "(bare relay)" in result.stdout


def test_agreement_counts_both_ways():
    assert agreement([np.array([1.0, 2.0])], [np.array([1.06, 2.07, 5.0, 9.0])]) == (0.5, 0.25)
