"""Artefacts to add to EEG, in µV. With their defaults, the first three are those of docs/accuracy.md."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

_BEAT_REACH_S = 0.5
_USUAL_FAST_UV = 2.7  # the median size of 8 to 16 Hz in DREAMS


class Lead(NamedTuple):
    """A real ECG or EMG recording."""

    rate_hz: float
    samples: np.ndarray


Leads = dict[str, list[Lead]]  # under "ECG" and "EMG"


def heartbeat(
    count: int,
    rate_hz: float,
    rng: Generator,
    peak_uv: float = 80.0,
    *,
    period_s: float = 0.9,
    jitter_s: float = 0.04,
    width_s: float = 0.016,
    undershoot: float = 0.5,
    skew: float = 0.0,
    t_wave: float = 0.0,
    breathing: float = 0.0,
) -> np.ndarray:
    """QRS spikes in the reference: a Gaussian with side lobes. `breathing` moves their size and pace."""
    intervals_s = rng.normal(period_s, jitter_s, math.ceil(2 * count / rate_hz / period_s) + 1)
    breath = breathing * np.sin(np.cumsum(intervals_s) * 2 * np.pi / 4.3)
    beats_s = np.cumsum(np.maximum(intervals_s * (1 + breath / 2), 0.35))
    reach = np.arange(-round(_BEAT_REACH_S * rate_hz), round(_BEAT_REACH_S * rate_hz))
    places = np.round(beats_s * rate_hz).astype(int)[:, None] + reach
    since_s = places / rate_hz - beats_s[:, None]
    x = since_s / width_s
    shapes = (1 + skew * x - undershoot * x * x) * np.exp(-x * x / 2)
    shapes += t_wave * np.exp(-(((since_s - 0.27) / 0.06) ** 2))
    inside = (places >= 0) & (places < count)
    return np.bincount(places[inside], (-peak_uv * (1 + breath[:, None]) * shapes)[inside], count)


def muscle(
    count: int,
    rate_hz: float,
    rng: Generator,
    uv_per_root_hz: float = 0.7,
    *,
    above_hz: float = 20.0,
    order: int = 2,
) -> np.ndarray:
    """Steady tone: white noise of this density, high-passed."""
    high_pass = signal.butter(order, min(above_hz, 0.45 * rate_hz), "highpass", fs=rate_hz, output="sos")
    return signal.sosfilt(high_pass, rng.standard_normal(count)) * uv_per_root_hz * math.sqrt(rate_hz / 2)


def sweat(
    count: int,
    rate_hz: float,
    rng: Generator,
    rms_uv: float = 80.0,
    *,
    band_hz: tuple[float, float] = (0.05, 0.3),
) -> np.ndarray:
    sway = signal.sosfilt(
        signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos"), rng.standard_normal(count)
    )
    return sway * (rms_uv / sway.std())


def with_loss(samples: np.ndarray, packet: int, share: float, rng: Generator) -> np.ndarray:
    """A copy in which that share of the packets, each of so many samples, is NaN."""
    lost = rng.random(math.ceil(len(samples) / packet)) < share
    return np.where(np.repeat(lost, packet)[: len(samples)], np.nan, samples)


def _between(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _borrowed(lead: Lead, count: int, rate_hz: float, rng: Generator, above_hz: float) -> np.ndarray:
    """From a random start, a little faster or slower, and repeated as needed."""
    ratio = Fraction(rate_hz / lead.rate_hz * _between(rng, 0.8, 1.3)).limit_denominator(40)
    samples = signal.resample_poly(lead.samples - lead.samples.mean(), ratio.numerator, ratio.denominator)
    samples = signal.sosfilt(signal.butter(2, above_hz, "highpass", fs=rate_hz, output="sos"), samples)
    return np.resize(np.roll(samples, rng.integers(len(samples))), count)


def _any_heartbeat(count: int, rate_hz: float, rng: Generator, leads: list[Lead]) -> np.ndarray:
    peak_uv = _between(rng, 15, 180) * rng.choice([-1, 1])
    if leads and rng.random() < 0.25:
        real = _borrowed(leads[rng.integers(len(leads))], count, rate_hz, rng, _between(rng, 1, 6))
        return real * peak_uv / np.percentile(abs(real), 99.7)
    period_s, skew = _between(rng, 0.55, 1.4), rng.normal(0, 0.7)
    return heartbeat(
        count,
        rate_hz,
        rng,
        peak_uv / (1 + 0.4 * abs(skew)),
        period_s=period_s,
        jitter_s=period_s * _between(rng, 0.01, 0.15),
        width_s=_between(rng, 0.009, 0.022),
        undershoot=rng.uniform(0, 1),
        skew=skew,
        t_wave=rng.normal(0, 0.1),
        breathing=rng.uniform(0, 0.25),
    )


def _any_muscle(count: int, rate_hz: float, rng: Generator, leads: list[Lead]) -> np.ndarray:
    density, above_hz = _between(rng, 0.25, 1.8), min(_between(rng, 10, 32), 0.45 * rate_hz)
    tone = muscle(count, rate_hz, rng, density, above_hz=above_hz, order=int(rng.integers(1, 4)))
    if leads and rng.random() < 0.25:
        real = _borrowed(leads[rng.integers(len(leads))], count, rate_hz, rng, above_hz)
        return real * np.median(abs(tone)) / np.median(abs(real))
    # Tone waxes and wanes, with each breath of a snorer for one.
    return tone * np.exp(sweat(count, rate_hz, rng, rng.uniform(0, 0.6) ** 2, band_hz=(0.02, 0.4)))


def _line(count: int, rate_hz: float, rng: Generator) -> np.ndarray:
    """A harmonic of mains, folded down by the sampling."""
    return _between(rng, 0.5, 5) * np.sin(2 * np.pi * rng.uniform(19, 32) / rate_hz * np.arange(count))


def _pops(count: int, rate_hz: float, rng: Generator) -> np.ndarray:
    """An electrode's steps, each of which leaks away."""
    steps = (rng.random(count) < _between(rng, 0.01, 0.1) / rate_hz) * rng.normal(0, 70, count)
    return signal.lfilter([1], [1, -math.exp(-1 / (_between(rng, 0.03, 0.6) * rate_hz))], steps)


def spoil(samples: np.ndarray, rate_hz: float, rng: Generator, leads: Leads) -> np.ndarray:
    """A copy with any mix of artefacts, or none, that changes every quarter of an hour or so."""
    # Sizes go with the EEG's own, since scales and sleepers differ.
    fast = signal.sosfilt(signal.butter(2, (8, 16), "bandpass", fs=rate_hz, output="sos"), samples)
    scale, pieces = np.median(abs(fast)) / _USUAL_FAST_UV, []
    samples = samples / scale
    for piece in np.array_split(samples, math.ceil(len(samples) / rate_hz / _between(rng, 500, 1500))):
        count = len(piece)
        if rng.random() < 0.35:
            piece = piece + _any_heartbeat(count, rate_hz, rng, leads["ECG"])
        if rng.random() < 0.4:
            piece = piece + _any_muscle(count, rate_hz, rng, leads["EMG"])
        if rng.random() < 0.3:
            band_hz = (0.04, _between(rng, 0.15, 0.4))
            piece = piece + sweat(count, rate_hz, rng, _between(rng, 25, 160), band_hz=band_hz)
        if rng.random() < 0.2 and rate_hz > 70:
            piece = piece + _line(count, rate_hz, rng)
        if rng.random() < 0.1:
            piece = piece + _pops(count, rate_hz, rng)
        if rng.random() < 0.15:
            piece = with_loss(
                piece, math.ceil(_between(rng, 0.01, 0.15) * rate_hz), rng.uniform(0, 0.04), rng
            )
        pieces.append(piece)
    return np.concatenate(pieces) * scale
