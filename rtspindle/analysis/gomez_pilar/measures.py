"""The ten features of Gomez-Pilar 2021 (section 2.3). Each row of `windows` is one stretch of EEG."""

import numba
import numpy as np
from scipy import fft
from scipy import signal as dsp

RATE_HZ = 256.0  # the paper's; SE, LZC, SampEn and CTM all change with the rate
BROADBAND_HZ = (1.0, 30.0)
WINDOW = 128  # half a second
FFT_POINTS = 4096
_SIGMA_HZ = (11.0, 16.0)
_TOLERANCE_SD = 0.25
_CTM_RADIUS = 0.1
_SHORT_WINDOWS = 4
_BATCH = 200  # windows; their spectra then stay in the cache

LABELS = {
    "sigma_rp": "Sigma RP",
    "sigma_se": "Sigma SE",
    "se": "SE",
    "mf_hz": "MF (Hz)",
    "ple": "PLE",
    "lzc": "LZC",
    "sampen": "SampEn",
    "ctm": "CTM",
    "acw_s": "ACW (s)",
    "ttv": "TTV",
}


def measure(windows: np.ndarray, rate_hz: float, highest_hz: float) -> dict[str, np.ndarray]:
    """The nine features that one trial has. The windows are cut from z-scored trials."""
    batches = [
        _measure_batch(
            np.ascontiguousarray(windows[first : first + _BATCH], dtype=float), rate_hz, highest_hz
        )
        for first in range(0, len(windows), _BATCH)
    ]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _measure_batch(windows: np.ndarray, rate_hz: float, highest_hz: float) -> dict[str, np.ndarray]:
    return {
        **spectral_features(*normalised_spectrum(windows, rate_hz), highest_hz),
        "lzc": lempel_ziv_complexity(windows),
        "sampen": sample_entropy(windows),
        "ctm": central_tendency(windows),
        "acw_s": autocorrelation_window(windows) / rate_hz,
    }


def normalised_spectrum(windows: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    frequencies_hz, density = dsp.welch(windows, rate_hz, "hamming", WINDOW, nfft=FFT_POINTS, detrend=False)
    return frequencies_hz, density / density.sum(axis=1, keepdims=True)


def spectral_features(
    frequencies_hz: np.ndarray, spectrum: np.ndarray, highest_hz: float
) -> dict[str, np.ndarray]:
    broad = (frequencies_hz >= BROADBAND_HZ[0]) & (frequencies_hz <= min(BROADBAND_HZ[1], highest_hz))
    frequencies_hz, spectrum = frequencies_hz[broad], spectrum[:, broad]
    sigma = (frequencies_hz >= _SIGMA_HZ[0]) & (frequencies_hz <= _SIGMA_HZ[1])
    logarithm = np.log(np.maximum(spectrum, np.finfo(float).tiny))
    entropy = -spectrum * logarithm / np.log(FFT_POINTS)
    area = spectrum.cumsum(axis=1)
    log_hz = np.log(frequencies_hz) - np.log(frequencies_hz).mean()
    return {
        "sigma_rp": spectrum[:, sigma].sum(axis=1),
        "sigma_se": entropy[:, sigma].sum(axis=1),
        "se": entropy.sum(axis=1),
        "mf_hz": frequencies_hz[(area >= area[:, -1:] / 2).argmax(axis=1)],
        "ple": np.abs(logarithm @ log_hz / (log_hz @ log_hz)),
    }


def lempel_ziv_complexity(windows: np.ndarray) -> np.ndarray:
    length = windows.shape[1]
    return _count_phrases(windows >= np.median(windows, axis=1, keepdims=True)) * np.log2(length) / length


@numba.njit(cache=True)
def _count_phrases(sequences: np.ndarray) -> np.ndarray:
    """Each phrase is the longest stretch that can be copied from an earlier start, and one symbol more."""
    counts = np.zeros(len(sequences))
    for row, symbols in enumerate(sequences):
        start = 0
        while start < len(symbols):
            longest = 0
            for earlier in range(start):
                copied = 0
                while start + copied < len(symbols) and symbols[earlier + copied] == symbols[start + copied]:
                    copied += 1
                longest = max(longest, copied)
            start += longest + 1
            counts[row] += 1
    return counts


@numba.njit(cache=True)
def sample_entropy(windows: np.ndarray) -> np.ndarray:
    """With m = 1. NaN where no two pairs of samples match."""
    entropy = np.full(len(windows), np.nan)
    for row, samples in enumerate(windows):
        tolerance = _TOLERANCE_SD * samples.std()
        singles = pairs = 0
        for i in range(len(samples) - 1):
            for j in range(i):
                alike = abs(samples[i] - samples[j]) < tolerance
                singles += alike
                pairs += alike & (abs(samples[i + 1] - samples[j + 1]) < tolerance)
        if pairs:
            entropy[row] = -np.log(pairs / singles)
    return entropy


def central_tendency(windows: np.ndarray) -> np.ndarray:
    steps = np.diff(windows, axis=1)
    return (np.hypot(steps[:, 1:], steps[:, :-1]) < _CTM_RADIUS).mean(axis=1)


def autocorrelation_window(windows: np.ndarray) -> np.ndarray:
    """The full width of the autocorrelation at half its maximum, in samples."""
    length = windows.shape[1]
    spectra = fft.rfft(windows - windows.mean(axis=1, keepdims=True), 2 * length)
    correlation = fft.irfft(np.abs(spectra) ** 2)[:, :length]
    correlation /= correlation[:, :1]
    lag, rows = (correlation < 0.5).argmax(axis=1), np.arange(len(windows))
    above, below = correlation[rows, lag - 1], correlation[rows, lag]
    return 2 * (lag - (0.5 - below) / (above - below))


def trial_to_trial_variability(trials: np.ndarray, onset: int) -> np.ndarray:
    """Equation 8: the SD across trials at each sample, relative to that at the onset."""
    spread = trials.std(axis=0)
    return spread / spread[onset] - 1


def single_trial_variability(windows: np.ndarray) -> np.ndarray:
    """TTV's analogue in one trial: the RMS change of the SD from the window's first quarter on."""
    spread = np.stack([part.std(axis=1) for part in np.array_split(windows, _SHORT_WINDOWS, axis=1)], axis=1)
    return root_mean_square(spread[:, 1:] / spread[:, :1] - 1)


def root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt((values**2).mean(axis=-1))
