"""The engine alone: one live step beside SciPy, and a whole night beside YASA."""

import statistics
import time
from collections.abc import Callable

import numpy as np
from scipy import signal

from rtspindle import Detector
from rtspindle.errors import InputError
from tools.benchmarks.common import Bench, Figure

_ROUNDS = 5


class _SciPyFeatures:
    """RP, SE and running TTV, streamed the plain way. It runs no model."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        bands = ((1, 4), (4, 8), (11, 16), (1, 30))
        self._filters = [signal.butter(2, band, "bandpass", fs=rate_hz, output="sos") for band in bands]
        self._memory = [np.zeros((2, 2)) for _ in bands]
        self._recent = np.ones((len(bands), round(1.4 * rate_hz)))

    def process(self, chunk: np.ndarray) -> tuple[float, float, np.ndarray]:
        self._recent = np.roll(self._recent, -len(chunk), axis=1)
        for band, sections in enumerate(self._filters):
            filtered, self._memory[band] = signal.sosfilt(sections, chunk[:, 0], zi=self._memory[band])
            self._recent[band, -len(chunk) :] = filtered
        window, short = round(0.5 * self._rate_hz), round(0.4 * self._rate_hz)
        hz, power = signal.welch(self._recent[-1, -window:], self._rate_hz, "hamming", window, nfft=256)
        sigma = power[(hz >= 11) & (hz <= 16)] / power.sum()
        ttv = self._recent[:, -short:].std(axis=1) / (self._recent[:, :short].std(axis=1) + 1e-9) - 1
        return sigma.sum(), -(sigma * np.log(sigma)).sum(), ttv


def _median_seconds(*tasks: Callable[[], object], rounds: int) -> list[float]:
    """The tasks take turns, so that they share whatever else the machine is doing."""
    seconds: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, own in zip(tasks, seconds, strict=True):
            began = time.perf_counter()
            task()
            own.append(time.perf_counter() - began)
    return [statistics.median(own) for own in seconds]


def step(bench: Bench) -> list[Figure]:
    rate_hz = 250.0
    night = bench.eeg(3 * 3600, rate_hz)
    chunks = list(night[-round(60 * rate_hz) :].reshape(-1, 5, 1))  # a minute of sleep, as LSL delivers it
    detector, peer = Detector(rate_hz, 1), _SciPyFeatures(rate_hz)
    detector.process(night)
    ours, theirs = _median_seconds(
        lambda: [detector.process(chunk) for chunk in chunks],
        lambda: [peer.process(chunk) for chunk in chunks],
        rounds=1 if bench.quick else _ROUNDS,
    )
    scale = 1e6 / len(chunks)
    return [
        Figure(
            "One 20 ms step",
            ours * scale,
            theirs * scale,
            "µs",
            "SciPy",
            "50 times faster",
            theirs >= 50 * ours,
        )
    ]


def night(bench: Bench) -> list[Figure]:
    try:
        import yasa
    except ImportError:
        raise InputError('This row needs YASA. Install it with: pip install ".[bench]"') from None
    rate_hz = 256.0
    samples = bench.eeg(3600 if bench.quick else 8 * 3600, rate_hz)[:, 0].astype(np.float64)
    Detector(rate_hz, 1)
    ours, theirs = _median_seconds(
        lambda: Detector(rate_hz, 1).process(samples),
        lambda: yasa.spindles_detect(samples, rate_hz, verbose="error"),
        rounds=1 if bench.quick else _ROUNDS,
    )
    return [Figure("8 h at 256 Hz", ours, theirs, "s", "YASA", "2 times faster", theirs >= 2 * ours)]


ROWS = {"step": step, "night": night}
