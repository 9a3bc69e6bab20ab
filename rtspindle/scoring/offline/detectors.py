"""The papers' four offline detectors, on one channel. They need only the core dependencies.

Each takes samples in µV (NaN in gaps), their rate and a hypnogram or None, and returns starts and ends in
seconds (n x 2). With a hypnogram, only N2 and N3 are searched.
"""

from collections.abc import Callable

import numpy as np

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.scoring.offline import demodulation, peaks, wamsley
from rtspindle.scoring.offline import mensen as detection
from rtspindle.scoring.offline.artefacts import without_artefacts
from rtspindle.scoring.offline.signals import PreparedSignal, lies_within, prepare

OfflineDetector = Callable[[np.ndarray, float, Hypnogram | None], np.ndarray]
_LEAST_SEARCHED_S = 2.0


def by_demodulation(
    samples_uv: np.ndarray,
    rate_hz: float,
    hypnogram: Hypnogram | None = None,
    band_hz: tuple[float, float] = demodulation.FULL_BAND_HZ,
) -> np.ndarray:
    signal = prepare(samples_uv, rate_hz)
    searched = signal.in_stages(hypnogram)
    if _too_little(signal, searched):
        return np.empty((0, 2))
    return demodulation.find_spindles(signal, searched, band_hz)


def by_wamsley(samples_uv: np.ndarray, rate_hz: float, hypnogram: Hypnogram | None = None) -> np.ndarray:
    signal = without_artefacts(samples_uv, rate_hz)
    searched, n2 = signal.in_stages(hypnogram), signal.in_stages(hypnogram, ("N2",))
    if _too_little(signal, searched):
        return np.empty((0, 2))
    statistic = wamsley.wavelet_statistic(signal, searched if _too_little(signal, n2) else n2)
    found_s = wamsley.find_spindles(statistic, signal.rate_hz)
    return found_s[lies_within(found_s, searched, signal.rate_hz)]


def by_tf_sigma(samples_uv: np.ndarray, rate_hz: float, hypnogram: Hypnogram | None = None) -> np.ndarray:
    signal = without_artefacts(samples_uv, rate_hz)
    searched = signal.in_stages(hypnogram)
    if _too_little(signal, searched):
        return np.empty((0, 2))
    candidates = peaks.find_candidates(signal, searched)
    found_s = candidates.intervals_s[peaks.is_tf_sigma(candidates)]
    return found_s[np.argsort(found_s[:, 0])]


def by_mensen(samples_uv: np.ndarray, rate_hz: float, hypnogram: Hypnogram | None = None) -> np.ndarray:
    signal = prepare(samples_uv, rate_hz)
    searched = signal.in_stages(hypnogram)
    if _too_little(signal, searched):
        return np.empty((0, 2))
    return detection.find_spindles(signal, [searched])


def _too_little(signal: PreparedSignal, searched: np.ndarray) -> bool:
    return bool(searched.sum() < _LEAST_SEARCHED_S * signal.rate_hz)


DETECTORS: dict[str, OfflineDetector] = {
    "demodulation": by_demodulation,
    "wamsley": by_wamsley,
    "tf-sigma": by_tf_sigma,
    "mensen": by_mensen,
}
