"""The stream's EOG and chin EMG, for the operator to judge the stage by. No decision uses them."""

import re
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtspindle.sources.units import microvolts_per_unit

_EYE = re.compile(r"(?i)eog|^(eeg\W*)?([lr]oc|e[12]\W*[am][12])\b")
_MUSCLE = re.compile(r"(?i)emg|chin|mental")
_CHIN = re.compile(r"(?i)chin|mental")
_LIMB = re.compile(r"(?i)leg|tib|arm|\b[lr]at\b|plm")
_MOST_CHUNKS = 1000


def choose(labels: Sequence[str], types: Sequence[str]) -> dict[int, str]:
    """Columns, and which of "eog" and "emg" each is: up to two eyes, then the chin."""
    names = [f"{label} {kind}" for label, kind in zip(labels, types, strict=True)]
    eyes = [index for index, name in enumerate(names) if _EYE.search(name)]
    muscles = [index for index, name in enumerate(names) if _MUSCLE.search(name) and not _LIMB.search(name)]
    muscles.sort(key=lambda index: not _CHIN.search(names[index]))
    return dict.fromkeys(eyes[:2], "eog") | dict.fromkeys(muscles[:1], "emg")


class EyesAndChin:
    """Only gathers the samples. Filtering them is left to the monitor's process."""

    def __init__(
        self, labels: Sequence[str], types: Sequence[str], units: Sequence[str], rate_hz: float
    ) -> None:
        self._chosen = choose(labels, types)
        self._labels, self._units, self._rate_hz = labels, units, rate_hz
        self._chunks: deque[np.ndarray] = deque(maxlen=_MOST_CHUNKS)
        self._columns = list(self._chosen)

    def keep(self, samples: np.ndarray) -> None:
        if self._columns:
            self._chunks.append(samples[-round(self._rate_hz) :, self._columns])

    def take(self, newest_s: float) -> list[dict[str, Any]]:
        if not self._chunks:
            return []
        columns = np.concatenate(self._chunks).T
        self._chunks.clear()
        signals = []
        for (index, kind), values in zip(self._chosen.items(), columns, strict=True):
            scale = microvolts_per_unit(self._units[index])
            timing = {"rate_hz": self._rate_hz, "newest_s": newest_s}
            named = {"label": self._labels[index], "kind": kind, "unit": "µV" if scale else ""}
            signals.append(named | timing | {"values": values * float(scale or 1)})
        return signals
