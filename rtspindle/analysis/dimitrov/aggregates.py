"""Spectrograms for the figures: one stretch as an example, and those around the events' central troughs."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rtspindle.scoring.offline.multitaper import STEP, spectrogram
from rtspindle.scoring.offline.peaks import SIGMA_HZ, SPECTRUM_HZ
from rtspindle.scoring.offline.signals import DETECTION_RATE_HZ, PreparedSignal, band_pass, overlap_counts

OFFSETS_S = np.arange(-30, 31) * STEP / DETECTION_RATE_HZ
FREQUENCIES_HZ = np.arange(SPECTRUM_HZ[0] + 0.5, SPECTRUM_HZ[1], 0.5)
_MOST_EVENTS = 300  # of one class in one recording; it bounds the memory that a median needs
_EXAMPLE_S = 30.0


class Example(NamedTuple):
    name: str
    signal: PreparedSignal
    start_s: float
    end_s: float
    events_s: dict[str, np.ndarray]
    peaks_s: np.ndarray


class Aggregates:
    def __init__(self) -> None:
        self.example: Example | None = None
        self._spectrograms: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)

    def add(
        self, name: str, signal: PreparedSignal, events_s: dict[str, np.ndarray], peaks_s: np.ndarray
    ) -> None:
        sigma_uv = band_pass(signal, *SIGMA_HZ)
        for method, spindles_s in events_s.items():
            matched = overlap_counts(spindles_s, peaks_s) > 0
            alone_s = peaks_s[overlap_counts(peaks_s, spindles_s) == 0]
            for kind, own_s in (
                ("both", spindles_s[matched]),
                ("peak", alone_s),
                ("spindle", spindles_s[~matched]),
            ):
                spread = own_s[:: len(own_s) // _MOST_EVENTS + 1]
                self._spectrograms[method, kind] += [
                    _around_trough(signal, sigma_uv, *event) for event in spread
                ]
        if self.example is None and len(peaks_s):
            shown_s = events_s["wamsley"] if len(events_s["wamsley"]) else peaks_s
            start_s = max(0.0, shown_s[len(shown_s) // 2, 0] - _EXAMPLE_S / 2)
            self.example = Example(name, signal, start_s, start_s + _EXAMPLE_S, events_s, peaks_s)

    def median_db(self, method: str, kind: str) -> np.ndarray | None:
        """Times x frequencies."""
        spectrograms = self._spectrograms[method, kind]
        return 10 * np.log10(np.median(spectrograms, axis=0)) if spectrograms else None


def _around_trough(signal: PreparedSignal, sigma_uv: np.ndarray, start_s: float, end_s: float) -> np.ndarray:
    first = int(start_s * signal.rate_hz)
    trough = first + sigma_uv[first : int(end_s * signal.rate_hz) + 1].argmin()
    frequencies_hz, power = spectrogram(
        signal, trough + np.round(OFFSETS_S * signal.rate_hz).astype(int), SPECTRUM_HZ
    )
    return power[:, np.searchsorted(frequencies_hz, FREQUENCIES_HZ)]
