"""A many-channel night with planted spindles, since there is no real high-density one to test on."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import edfio
import mne
import numpy as np
import pandas as pd
from scipy import fft

from rtspindle.analysis import Night

RATE_HZ = 100
LATE_POSTERIOR_GAIN = 1.3
LATE_FRONTAL_SHIFT_HZ = 0.5
_SOURCES = {"frontal": ((0.0, 0.72, 0.69), 12.0), "posterior": ((0.0, -0.72, 0.69), 13.5)}  # at Fz and Pz
_KINDS = {"frontal": ["frontal"], "posterior": ["posterior"], "co-occurring": ["frontal", "posterior"]}
_SPREAD_RADIANS = 0.5
_BACKGROUND_SOURCES = 24
_WAKE_S = 60


class Planted(NamedTuple):
    night: Night
    spindles: pd.DataFrame  # start_s, end_s, type
    power_maps: pd.DataFrame  # electrodes x the two sources, on the average reference


def simulate_night(
    folder: Path,
    seed: int,
    cycle_min: float,
    *,
    effect: bool = False,
    cap: str = "biosemi64",
    broken: Sequence[str] = (),
    group: str | None = None,
    gain: float = 1.0,
) -> Planted:
    """Two cycles of N2 with a minute awake between. With `effect`, the second's spindles differ."""
    generator = np.random.default_rng(seed)
    positions = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    directions = np.array([point / np.linalg.norm(point) for point in positions.values()])
    cycle_s = round(cycle_min * 60)
    samples_uv = _background(generator, directions, (2 * cycle_s + _WAKE_S) * RATE_HZ)
    maps = {name: _blob(directions, np.array(centre)) for name, (centre, _) in _SOURCES.items()}
    typical_uv, rows = gain * generator.lognormal(np.log(25), 0.1), []
    for late, first_s in enumerate((0, cycle_s + _WAKE_S)):
        for start_s in np.arange(first_s + 2, first_s + cycle_s - 6, 6.0):
            start_s, kind = start_s + generator.uniform(0, 3), generator.choice(list(_KINDS))
            length, peak_uv = (
                round(generator.uniform(1.0, 1.8) * RATE_HZ),
                generator.lognormal(np.log(typical_uv), 0.2),
            )
            for source in _KINDS[kind]:
                changed = bool(effect and late)
                hertz = generator.normal(_SOURCES[source][1], 0.3) + LATE_FRONTAL_SHIFT_HZ * (
                    changed and source == "frontal"
                )
                size_uv = peak_uv * (LATE_POSTERIOR_GAIN if changed and kind == "posterior" else 1)
                phase = 2 * np.pi * (hertz * np.arange(length) / RATE_HZ + generator.random())
                first = round(start_s * RATE_HZ)
                samples_uv[:, first : first + length] += np.outer(
                    maps[source], size_uv * np.hanning(length) * np.sin(phase)
                )
            rows.append({"start_s": start_s, "end_s": start_s + length / RATE_HZ, "type": kind})
    for name in broken:
        samples_uv[list(positions).index(name)] = generator.normal(0, 200, samples_uv.shape[1])
    night = _write(folder / f"person{seed}", samples_uv, list(positions), cycle_s, group)
    power_maps = pd.DataFrame(
        {name: (gains - gains.mean()) ** 2 for name, gains in maps.items()}, list(positions)
    )
    return Planted(night, pd.DataFrame(rows), power_maps)


def _blob(directions: np.ndarray, centre: np.ndarray) -> np.ndarray:
    angles = np.arccos(np.clip(directions @ centre / np.linalg.norm(centre), -1, 1))
    return np.exp(-((angles / _SPREAD_RADIANS) ** 2) / 2)


def _background(generator: np.random.Generator, directions: np.ndarray, length: int) -> np.ndarray:
    """Sources whose power falls with frequency, each spread over a patch of scalp, and sensor noise."""
    centres = directions[generator.choice(len(directions), _BACKGROUND_SOURCES)]
    spectra = fft.rfft(generator.standard_normal((len(centres), length)))
    sources = fft.irfft(spectra / np.maximum(fft.rfftfreq(length, 1 / RATE_HZ), 1), length)
    mixing = np.column_stack([_blob(directions, centre) for centre in centres])
    mixing *= 18 / (np.linalg.norm(mixing, axis=1, keepdims=True) * sources.std())
    return mixing @ sources + generator.standard_normal((len(directions), length), dtype=np.float32)


def _write(stem: Path, samples_uv: np.ndarray, labels: list[str], cycle_s: int, group: str | None) -> Night:
    signals = [
        edfio.EdfSignal(row, RATE_HZ, label=label, physical_dimension="uV")
        for row, label in zip(samples_uv, labels, strict=True)
    ]
    edfio.Edf(signals).write(stem.with_suffix(".edf"))
    stages = f"0\t{cycle_s}\tN2\n{cycle_s}\t{_WAKE_S}\tW\n{cycle_s + _WAKE_S}\t{cycle_s}\tN2\n"
    stem.with_suffix(".tsv").write_text(f"onset\tduration\tstage\n{stages}")
    return Night(stem.with_suffix(".edf"), stem.with_suffix(".tsv"), group=group)
