"""Reads a forecaster's outputs: the wave at any horizon, and when it will pass a phase.

At each of four horizons the network gives a vector and a log size, and a cubic joins them. The vector's
angle is the phase, beyond a steady turn at the band's usual frequency. Its length is the concentration of
a von Mises distribution, so the network states its own certainty.
"""

import math
from typing import NamedTuple

import numpy as np

from rtspindle.detection.phase.aim import CERTAIN_WITHIN_DEG
from rtspindle.dsp.compiling import Record, kernel, record
from rtspindle.dsp.resampler import RATE_HZ

KNOTS = 4
REAL, IMAG, LOG_SIZE = range(0, 3 * KNOTS, KNOTS)  # where each set of outputs starts
GAIN, GENUINE = 3 * KNOTS, 3 * KNOTS + 1  # the log of a factor on all vectors; the logit that it is sleep EEG
OUTPUTS, LARGEST_GAIN = GENUINE + 1, 2.0


class Band(NamedTuple):
    usual_hz: float
    quickest_hz: float  # the forecast rests for as long as even such a wave could not reach the aim
    reach_s: float  # the last horizon
    overshoot_deg: float  # a phase that news has moved this far into the past is still worth taking


SLOW_WAVE, SPINDLE = Band(1.0, 4.0, 0.3, 12.0), Band(13.0, 50.0, 0.15, 10.0)
_MOST_IDLE_TICKS = 7
_REARMING = math.radians(25)  # so that one wave is passed once, however the forecast wavers

_CONCENTRATION_STEP, _CONCENTRATIONS = 0.25, 80
_ERRORS = np.radians(np.arange(0.5, 180))
_DENSITIES = np.exp(np.outer(np.arange(_CONCENTRATIONS + 1) * _CONCENTRATION_STEP, np.cos(_ERRORS)))
_CERTAINTIES = _DENSITIES[:, : round(CERTAIN_WITHIN_DEG)].sum(axis=1) / _DENSITIES.sum(axis=1)

DESIGN = record(target="f8", turn_per_s="f8", reach_s="f8", overshoot="f8", quickest_turn="f8")
STATE = record(idle_ticks="i8", is_armed="?")


def fill(design: Record, band: Band, phase_deg: float) -> None:
    design["target"], design["overshoot"] = math.radians(phase_deg), math.radians(band.overshoot_deg)
    design["turn_per_s"], design["reach_s"] = 2 * math.pi * band.usual_hz, band.reach_s
    design["quickest_turn"] = 2 * math.pi * band.quickest_hz / RATE_HZ


@kernel
def _between(outputs: Record, first: int, share: float) -> float:
    """Lagrange's cubic through four evenly spaced knots, at this share of the way."""
    x = 3 * share
    ends = (x - 1) * (x - 2) * (x * outputs[first + 3] - (x - 3) * outputs[first]) / 6
    return ends + x * (x - 3) * ((x - 2) * outputs[first + 1] - (x - 1) * outputs[first + 2]) / 2


@kernel
def _wrapped(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@kernel
def phase_at(design: Record, outputs: Record, horizon_s: float) -> float:
    share = horizon_s / design.reach_s
    angle = math.atan2(_between(outputs, IMAG, share), _between(outputs, REAL, share))
    return angle + design.turn_per_s * horizon_s


@kernel
def concentration_at(design: Record, outputs: Record, horizon_s: float) -> float:
    share = horizon_s / design.reach_s
    real, imag = _between(outputs, REAL, share), _between(outputs, IMAG, share)
    return math.sqrt(real * real + imag * imag) * math.exp(
        min(max(outputs[GAIN], -LARGEST_GAIN), LARGEST_GAIN)
    )


@kernel
def log_size_at(design: Record, outputs: Record, horizon_s: float) -> float:
    """Over the usual size of the bank."""
    return _between(outputs, LOG_SIZE, horizon_s / design.reach_s)


@kernel
def certainty(concentration: float) -> float:
    place = min(concentration / _CONCENTRATION_STEP, _CONCENTRATIONS - 1.0)
    below = int(place)
    return _CERTAINTIES[below] + (place - below) * (_CERTAINTIES[below + 1] - _CERTAINTIES[below])


@kernel
def crossing(
    design: Record, state: Record, outputs: Record, reference: float, soonest_s: float, window_s: float
) -> float:
    """How long after the horizon `soonest_s` the wave passes the target, or -1 if not within the window.

    The forecast's phases count from `reference`.
    """
    first = phase_at(design, outputs, soonest_s)
    error = _wrapped(first + reference - design.target)
    distance = -error if error < 0 else 2 * math.pi - error
    state.idle_ticks = min(int(distance / design.quickest_turn), _MOST_IDLE_TICKS)
    state.is_armed |= error < -_REARMING
    if not state.is_armed:
        return -1.0
    turn = _wrapped(phase_at(design, outputs, soonest_s + window_s) - first)
    if error + turn < 0:
        return -1.0
    state.is_armed = False
    return max(-error / turn, 0.0) * window_s if turn > 0 and error <= design.overshoot else -1.0
