"""Phase-locked protocols on simulated sleep, with the shipped weights."""

from functools import cache

import numpy as np

from rtspindle.config.loading import load_settings, with_overrides
from rtspindle.pipeline import Pipeline
from rtspindle.scoring import phase
from rtspindle.scoring.reduced import Reduced
from rtspindle.sources.simulator import simulate
from tests.support.session import RATE_HZ, TRIALS, of_kind


def shipped(name="slow-wave", **changes):
    """`phase__lead_ms` is lead_ms under [protocol.phase]. Other tables are named in full."""
    keys = {key.replace("__", "."): value for key, value in changes.items()}
    is_own = lambda key: key.startswith(("input.", "stimulator.", "detector."))  # noqa: E731
    given = {key if is_own(key) else f"protocol.{key}": value for key, value in keys.items()}
    return with_overrides(load_settings(name), given)


@cache
def _deep(seconds, rate_hz, seed):
    return simulate(seconds, rate_hz, 1, seed, "N3").samples_uv[:, 0]


def deep(seconds=420, rate_hz=RATE_HZ, seed=2):
    return _deep(seconds, rate_hz, seed).copy()


def run(samples_uv, settings, rate_hz=RATE_HZ):
    return Pipeline(rate_hz, ["Cz"], settings, live=False).process(samples_uv)


def trials(events):
    return of_kind(events, *TRIALS)


def dues(events):
    return np.array([trial.due_s for trial in trials(events)])


def error(samples_uv, events, target_deg=0, band_hz=phase.SLOW_BAND_HZ, rate_hz=RATE_HZ):
    waves = phase.waves_at(Reduced(samples_uv, rate_hz), dues(events), band_hz)
    return phase.circular(phase.errors_deg(phase.phases_deg(waves), target_deg))
