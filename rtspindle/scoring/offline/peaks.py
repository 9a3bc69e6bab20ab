"""TFσ peaks: prominence along frequency, then along time, then two-class k-means."""

from typing import NamedTuple

import numpy as np
from scipy import signal as dsp
from scipy.cluster.vq import kmeans2

from rtspindle.progress import Progress, silent
from rtspindle.scoring.offline.multitaper import RESOLUTION_HZ, STEP, spectrogram
from rtspindle.scoring.offline.signals import PreparedSignal, moving_mean

SIGMA_HZ = (10.0, 16.0)
SPECTRUM_HZ = (5.0, 21.0)  # the searched band and one spectral resolution each side
_SEARCHED_HZ = (9.0, 17.0)
_SMOOTHING_S = 0.3
_SHORTEST_S = 0.3
_WINDOWS_AT_ONCE = 2000


class Peaks(NamedTuple):
    """Local maxima of the spectrogram, in time order."""

    time_s: np.ndarray
    intervals_s: np.ndarray  # at half prominence
    prominence_db: np.ndarray
    duration_s: np.ndarray
    frequency_hz: np.ndarray
    bandwidth_hz: np.ndarray


class _Maxima(NamedTuple):
    place: np.ndarray
    prominence: np.ndarray
    left: np.ndarray
    right: np.ndarray


def find_candidates(signal: PreparedSignal, searched: np.ndarray, progress: Progress = silent) -> Peaks:
    steps_hz = signal.rate_hz / STEP
    searched_steps = searched[::STEP]
    steps = np.flatnonzero(searched_steps)
    traces = np.zeros((3, len(searched_steps)))
    for first in range(0, len(steps), _WINDOWS_AT_ONCE):
        batch = steps[first : first + _WINDOWS_AT_ONCE]
        traces[:, batch] = frequency_step(*spectrogram(signal, batch * STEP, SPECTRUM_HZ))
        progress(first / len(steps))
    prominence, frequency_hz, bandwidth_hz = traces
    smooth = moving_mean(prominence, _SMOOTHING_S, steps_hz)
    maxima = _maxima(np.where(searched_steps, smooth, np.inf), prominence > 0)
    duration_s = (maxima.right - maxima.left) / steps_hz
    peaks = Peaks(
        maxima.place / steps_hz,
        np.column_stack([maxima.left, maxima.right]) / steps_hz,
        10 * np.log10(maxima.prominence),
        duration_s,
        frequency_hz[maxima.place],
        bandwidth_hz[maxima.place],
    )
    return Peaks(*(column[duration_s >= _SHORTEST_S] for column in peaks))


def frequency_step(frequencies_hz: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Prominence, frequency and bandwidth of each spectrum's most prominent peak; zeros where it has none."""
    walled = np.pad(power.astype(float), [(0, 0), (0, 1)], constant_values=np.inf)
    in_band = np.append((frequencies_hz >= _SEARCHED_HZ[0]) & (frequencies_hz <= _SEARCHED_HZ[1]), False)
    maxima = _maxima(walled.ravel(), np.tile(in_band, len(power)))
    rows, columns = np.divmod(maxima.place, walled.shape[1])
    order = np.lexsort((-maxima.prominence, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]
    bandwidth_hz = (maxima.right - maxima.left) * (frequencies_hz[1] - frequencies_hz[0])
    traces = np.zeros((3, len(power)))
    traces[:, rows[best]] = maxima.prominence[best], frequencies_hz[columns[best]], bandwidth_hz[best]
    return traces


def is_tf_sigma(peaks: Peaks) -> np.ndarray:
    """Which candidates fall in the more prominent of two clusters, and in the sigma band."""
    resolved = peaks.bandwidth_hz >= RESOLUTION_HZ / 2
    prominence_db = peaks.prominence_db[resolved]
    if len(np.unique(prominence_db)) < 2:
        return np.zeros_like(resolved)
    mean_db = prominence_db.mean()
    first_guess = [
        prominence_db[prominence_db < mean_db].mean(),
        prominence_db[prominence_db >= mean_db].mean(),
    ]
    centres_db, _ = kmeans2(prominence_db, np.array(first_guess), iter=100, minit="matrix")
    return resolved & (peaks.prominence_db > centres_db.mean()) & in_sigma(peaks.frequency_hz)


def in_sigma(frequency_hz: np.ndarray) -> np.ndarray:
    return (frequency_hz >= SIGMA_HZ[0]) & (frequency_hz <= SIGMA_HZ[1])


def most_prominent(peaks: Peaks, intervals_s: np.ndarray) -> np.ndarray:
    """For each interval, the index of the most prominent peak within it, or -1."""
    first, past = np.searchsorted(peaks.time_s, intervals_s.T)
    best = np.where(past > first, first, -1)
    for offset in range(1, (past - first).max(initial=0)):
        rows = np.flatnonzero(first + offset < past)
        rows = rows[peaks.prominence_db[first[rows] + offset] > peaks.prominence_db[best[rows]]]
        best[rows] = first[rows] + offset
    return best


def _maxima(values: np.ndarray, wanted: np.ndarray) -> _Maxima:
    """Peaks with their edges at half prominence. An infinite value is a wall that no peak reaches over."""
    index = dsp.find_peaks(values)[0]
    index = index[wanted[index] & np.isfinite(values[index])]
    bases = dsp.peak_prominences(values, index)
    _, _, left, right = dsp.peak_widths(values, index, prominence_data=bases)
    return _Maxima(index, bases[0], left, right)
