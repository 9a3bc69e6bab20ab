"""Turns settings, weights and a profile into the engine's starting state."""

import math

import numpy as np

from rtspindle.config.detector import DetectorSettings
from rtspindle.detection import baselines, context, engine, features, loss, onset, quality, warning
from rtspindle.detection.profile import Profile
from rtspindle.detection.weights import OPERATING_POINTS, Weights
from rtspindle.dsp import envelopes, resampler
from rtspindle.dsp.compiling import Record, blank

_METHODS = {"network": engine.NETWORK, "rms": engine.RMS, "demodulation": engine.DEMODULATION}
# In the order of OPERATING_POINTS. 2.33 is the paper's 99th percentile.
_BASELINE_THRESHOLDS = {"rms": (2.2, 2.5, 3.0), "demodulation": (2.0, 2.33, 3.5)}
_NETWORK_RELEASE = 0.5  # of the threshold
_NETWORK_QUIET_STEPS, _BASELINE_QUIET_STEPS = 10, 20  # the baselines' scores dip within a spindle


def logit(probability: float) -> float:
    return math.log(probability / (1 - probability))


def onset_threshold(settings: DetectorSettings, weights: Weights, profile: Profile | None) -> float:
    if settings.threshold is not None:
        return settings.threshold
    point = OPERATING_POINTS.index(settings.operating_point)
    if settings.onset != "network":
        return _BASELINE_THRESHOLDS[settings.onset][point]
    shipped = float(weights["thresholds"][point])
    if profile and profile.threshold_shift:
        return 1 / (1 + math.exp(-logit(shipped) - profile.threshold_shift))
    return shipped


def onset_design(method: str, threshold: float) -> Record:
    design = blank(onset.DESIGN)
    design.threshold = threshold
    design.release = threshold * _NETWORK_RELEASE if method == "network" else threshold
    design.quiet_steps = _NETWORK_QUIET_STEPS if method == "network" else _BASELINE_QUIET_STEPS
    return design


def _fill(target: Record, model: str, weights: Weights) -> None:
    for field in target.dtype.names:
        target[field] = weights[f"{model}.{field}"]


def build_shared(
    rate_hz: float, settings: DetectorSettings, weights: Weights, profile: Profile | None
) -> np.ndarray:
    shared = engine.allocate(engine.SHARED, 1)
    _fill(shared["onset_weights"], "onset", weights)
    _fill(shared["sleep_weights"], "sleep", weights)
    shared["quality"] = quality.design(rate_hz, settings.max_amplitude_uv)
    shared["loss"] = loss.design(rate_hz)
    shared["resampler"] = resampler.design(rate_hz)
    shared["corrections"] = resampler.log_corrections(envelopes.CENTRES_HZ, rate_hz)
    shared["baseline"] = baselines.design(settings.band)
    shared["onset"] = onset_design(settings.onset, onset_threshold(settings, weights, profile))
    shared["method"] = _METHODS[settings.onset]
    shared["block"] = int(engine.BLOCK_S * rate_hz)
    if settings.warning != "off":
        design = shared["warning"]
        _fill(design["model"], settings.warning, weights)
        design["enabled"], design["adapts"] = True, settings.warning == "adaptive"
        design["per_tick"] = settings.warnings_per_min / 60 * context.TICK_S
    return shared


def build_channels(count: int, rate_hz: float, profile: Profile | None) -> np.ndarray:
    channels = engine.allocate(engine.CHANNEL, count)
    channels["number"], channels["phase"] = np.arange(count), -1
    quality.start(channels["quality"])
    resampler.start(channels["resampler"], rate_hz)
    features.start(channels["features"], profile.frequency_hz if profile else None)
    warning.start(channels["warning"])
    if profile and profile.history_applies:
        warning.remember(channels["warning"], profile.history_observed, profile.history_expected)
    return channels
