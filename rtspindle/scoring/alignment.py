"""Whether marks, stages or triggers would fit the signal far better at another offset.

Only the signal is asked, never the detector. The thresholds were set on the recordings that
tools/offsets.py measures them on, and docs/files.md has its figures.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.marks import Marks
from rtspindle.annotations.triggers import Triggers
from rtspindle.intervals import contains
from rtspindle.scoring.reduced import LONGEST_NIGHT_S, Reduced

_MARK_STEP_S, _MARK_WINDOW_S, _MARK_TREND_S = 0.1, 0.5, 30.0
_SIGMA_AND_FLANKS_HZ = ((11, 17), (4, 9), (19, 25))
_STAGE_STEP_S, _STAGE_TREND_S = 5.0, 245.0
_STAGE_BANDS_HZ = ((0.5, 2), (2, 4), (4, 8), (8, 11), (11, 16), (16, 24))
# How each stage raises or lowers those bands, roughly, as the scoring rules describe them.
_STAGE_SPECTRA = {
    "W": (-1.0, -1.0, -1.0, 1.5, -0.3, 1.5),
    "N1": (-0.5, -0.5, 0.0, -0.3, -0.5, 0.3),
    "N2": (0.5, 0.5, 0.5, 0.0, 0.7, -0.5),
    "N3": (1.5, 1.0, 0.7, 0.0, 0.3, -0.8),
    "R": (-0.7, -0.7, -0.3, -0.5, -1.0, 0.0),
}
_FEWEST_MARKS, _FEWEST_STAGE_CHANGES = 5, 4
_LEAST_Z = 4.5
_MOST_SHARE_AS_GIVEN = 0.6  # of the best fit
_MOST_SHARE_ELSEWHERE = 0.8  # with a second peak as high, we could not say which offset
_AROUND_TRIGGER_S = (-0.4, 0.4)
_LONGEST_DELAY_S = 2.0  # a smaller offset of triggers may be the other system's own delay
_FLAT_UV2 = 1e-8


def offset_notes(
    signal: Reduced, marks: Marks | None, hypnogram: Hypnogram | None, triggers: Sequence[Triggers] = ()
) -> list[str]:
    notes = []
    if marks is not None or triggers:
        sigma = sigma_prominence(signal)
    if marks is not None:
        shifts_s = [mark_shift_s(sigma, intervals) for intervals in marks.by_file]
        for name, shift_s in zip(marks.files, shifts_s, strict=False):
            if shift_s is not None:
                alike = all(other is not None and abs(other - shift_s) < 0.5 for other in shifts_s)
                notes.append(_note("mark", name, shift_s, marks.offset_s, alike))
    for one in triggers:
        shift_s = mark_shift_s(sigma, one.times_s[:, None] + _AROUND_TRIGGER_S)
        if shift_s is not None and abs(shift_s) > _LONGEST_DELAY_S:
            notes.append(_note("trigger", one.name, shift_s, one.offset_s, len(triggers) == 1))
    if hypnogram is not None and (shift_s := stage_shift_s(band_powers(signal), hypnogram)) is not None:
        notes.append(_note("stage", hypnogram.file or "the hypnogram", shift_s, hypnogram.offset_s, True))
    return notes


def _note(kind: str, name: str, shift_s: float, given_s: float, suits_all_files: bool) -> str:
    option = f"--{kind}-offset {round(given_s + shift_s, 3):g}"
    return (
        f"The {kind}s in {name} fit the signal far better about {abs(shift_s):g} s "
        f"{'later' if shift_s > 0 else 'earlier'}. Check where their time starts. "
        + (f"To move them, give {option}." if suits_all_files else f"Given alone, {option} moves them.")
    )


def sigma_prominence(signal: Reduced) -> np.ndarray:
    """How far sigma stands above its flanks, and above the half minute around. NaN without signal."""
    sigma, low, high = _log_power(signal, _MARK_STEP_S, _MARK_WINDOW_S, _SIGMA_AND_FLANKS_HZ).T
    return _detrended(sigma - np.log(np.exp(low) + np.exp(high)) / 2, _MARK_TREND_S / _MARK_STEP_S)


def band_powers(signal: Reduced) -> np.ndarray:
    return _log_power(signal, _STAGE_STEP_S, _STAGE_STEP_S, _STAGE_BANDS_HZ)


def mark_shift_s(sigma: np.ndarray, intervals: np.ndarray) -> float | None:
    """The seconds to add, where that is far better than none."""
    present = np.isfinite(sigma)
    marked = contains(intervals, (np.arange(len(sigma)) + 0.5) * _MARK_STEP_S)
    count = np.count_nonzero(np.diff(marked.astype(int)) > 0)
    if count < _FEWEST_MARKS or not present.any() or not (spread := sigma[present].std()):
        return None
    # Within one mark the values are alike, so each mark counts as one observation.
    steps = np.maximum(_at_every_shift(present, marked), 1) * marked.sum() / count
    z = _at_every_shift(np.nan_to_num(sigma) / spread, marked) / np.sqrt(steps)
    shift = _far_better(z, peak_steps=round(3 / _MARK_STEP_S))
    return None if shift is None else round(shift * _MARK_STEP_S, 1)


def stage_shift_s(powers: np.ndarray, hypnogram: Hypnogram) -> float | None:
    """The changes of stage find the offset, and the stages as a whole must then fit better too."""
    present = np.isfinite(powers).all(axis=1)
    stages = hypnogram.stage_at((np.arange(len(powers)) + 0.5) * _STAGE_STEP_S)
    expected = np.full(powers.shape, np.nan)
    for stage, spectrum in _STAGE_SPECTRA.items():
        expected[stages == stage] = spectrum
    changes = np.abs(np.diff(expected[:, 0], prepend=np.nan)) > 0
    if changes.sum() < _FEWEST_STAGE_CHANGES or present.sum() * _STAGE_STEP_S < _STAGE_TREND_S:
        return None
    powers = np.clip(powers, *np.percentile(powers[present], [1, 99], axis=0))
    fit = np.zeros(2 * len(powers) - 1)
    for bands in zip(powers.T, expected.T, strict=True):
        seen, scored = (np.nan_to_num(_detrended(band, _STAGE_TREND_S / _STAGE_STEP_S)) for band in bands)
        fit += _at_every_shift(seen / (seen.std() or 1), scored)
    chance = 1.4826 * np.median(np.abs(fit[len(powers) // 2 :][: len(powers)]))  # an SD that ignores the peak
    # One large change meets a large change of the signal somewhere, so most of them must take part.
    fit[_at_every_shift(present, changes) < max(_FEWEST_STAGE_CHANGES, changes.sum() / 2) - 0.5] = 0
    shift = _far_better(fit / (chance or np.inf), peak_steps=round(60 / _STAGE_STEP_S))
    if shift is None:
        return None
    # Compared on the same stretch of signal: that which has stages both before and after the shift.
    moved = np.full_like(expected, np.nan)
    moved[max(shift, 0) : len(moved) + min(shift, 0)] = expected[max(-shift, 0) : len(moved) - max(shift, 0)]
    shared = present & np.isfinite(expected[:, 0] + moved[:, 0])
    if shared.any() and _likeness(powers[shared], moved[shared]) <= _likeness(
        powers[shared], expected[shared]
    ):
        return None
    return shift * _STAGE_STEP_S


def _likeness(powers: np.ndarray, expected: np.ndarray) -> float:
    """The sum over the bands of the correlation between what is seen and what the stages foretell."""
    seen, told = ((one - one.mean(axis=0)) / (one.std(axis=0) + 1e-9) for one in (powers, expected))
    return float((seen * told).mean(axis=0).sum())


def _far_better(z: np.ndarray, peak_steps: int) -> int | None:
    """`z` is the fit at every shift, in standard deviations of chance, with no shift in the middle."""
    best, as_given = int(z.argmax()), len(z) // 2
    elsewhere = z[np.abs(np.arange(len(z)) - best) > peak_steps].max(initial=0)
    stands_out = z[best] >= _LEAST_Z and elsewhere <= _MOST_SHARE_ELSEWHERE * z[best]
    return best - as_given if stands_out and z[as_given] <= _MOST_SHARE_AS_GIVEN * z[best] else None


def _at_every_shift(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of the values, with the weights moved from all the way back to all the way on."""
    size = 1 << (2 * len(values)).bit_length()
    sums = np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(weights, size).conj(), size)
    return np.roll(sums, len(values) - 1)[: 2 * len(values) - 1]


def _detrended(values: np.ndarray, window_steps: float) -> np.ndarray:
    """Less the mean of the values around each. NaN stays."""
    half, places = int(window_steps // 2), np.arange(len(values))
    totals = np.pad(np.cumsum([np.nan_to_num(values), np.isfinite(values)], axis=1), [(0, 0), (1, 0)])
    total, count = (
        totals[:, np.minimum(places + half + 1, len(values))] - totals[:, np.maximum(places - half, 0)]
    )
    return values - total / np.maximum(count, 1)


def _log_power(
    signal: Reduced, step_s: float, window_s: float, bands_hz: Sequence[tuple[float, float]]
) -> np.ndarray:
    """Steps x bands, over the first 12 h. NaN where the signal is missing or flat."""
    length = round(window_s * signal.rate_hz)
    count = int(min(len(signal.samples_uv) / signal.rate_hz, LONGEST_NIGHT_S) / step_s)
    frequencies_hz = np.fft.rfftfreq(length, 1 / signal.rate_hz)
    bands = np.array([(frequencies_hz >= low) & (frequencies_hz < high) for low, high in bands_hz], float).T
    power, at_once = np.empty((count, len(bands_hz))), 2**17 // length
    for first in range(0, count, at_once):
        since_s = np.arange(min(at_once, count - first)) * step_s
        samples_uv = signal.cut((first + 0.5) * step_s - window_s / 2, since_s[-1] + window_s + 1)
        windows = sliding_window_view(samples_uv, length)[np.round(since_s * signal.rate_hz).astype(int)]
        spectra = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length))
        power[first : first + at_once] = np.abs(spectra) ** 2 @ bands
    return np.log(np.where((power > _FLAT_UV2).all(axis=1, keepdims=True), power, np.nan))
