"""Simulated artefacts, in µV. With their defaults, the first three are those of docs/accuracy.md."""

import math

import numpy as np
from numpy.random import Generator
from scipy import signal

_BEAT_REACH_S = 0.5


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
