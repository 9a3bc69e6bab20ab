"""Adaptive rejection of 30 s epochs (Gomez-Pilar 2021, section 2.2)."""

import numpy as np

EPOCH_S = 30.0
_LIMIT_SD = 4.0


def rejected_epochs(peaks_uv: np.ndarray) -> np.ndarray:
    """Which epochs have an outlying peak amplitude in two channels, or in the only one.

    `peaks_uv` is epochs x channels, and NaN where an epoch is not analysed.
    """
    peaks = np.ma.masked_invalid(peaks_uv)
    outlying = (np.abs(peaks - peaks.mean(axis=0)) > _LIMIT_SD * peaks.std(axis=0)).filled(False)
    return outlying.sum(axis=1) >= min(2, peaks_uv.shape[1])
