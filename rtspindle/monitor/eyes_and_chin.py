"""EOG and chin EMG, from the amplifier's raw samples to one value for each 20 ms."""

import math
from typing import Any

import numpy as np

from rtspindle.links.messages import OtherSignal

_STEP_S = 0.02  # a mean over this long also takes out 50 Hz mains, and most of 60 Hz
_EOG_LEAK = 2 * math.pi * 0.3 * _STEP_S  # the 0.3 Hz high-pass that the scoring rules ask for


class Lane:
    """EOG is the mean of each step, less its drift. EMG is the RMS of what lies above about 10 Hz."""

    def __init__(self) -> None:
        self._rest = np.empty(0)
        self._level = math.nan

    def take(self, signal: OtherSignal) -> dict[str, Any]:
        length = max(round(_STEP_S * signal.rate_hz), 2)
        values = np.concatenate([self._rest, np.array(signal.values, float)])
        count = len(values) // length
        steps, self._rest = values[: count * length].reshape(count, length), values[count * length :]
        with np.errstate(all="ignore"):
            shown = self._without_drift(steps.mean(axis=1)) if signal.kind == "eog" else steps.std(axis=1)
        ago = len(self._rest) + length * np.arange(count)[::-1]
        return {
            "label": signal.label,
            "kind": signal.kind,
            "unit": signal.unit,
            "time_s": (signal.newest_s - ago / signal.rate_hz).round(3).tolist(),
            "values": [float(f"{value:.4g}") for value in shown],
        }

    def _without_drift(self, means: np.ndarray) -> np.ndarray:
        for index, mean in enumerate(means.tolist()):
            if math.isfinite(mean):
                self._level = (
                    mean if math.isnan(self._level) else self._level + _EOG_LEAK * (mean - self._level)
                )
            means[index] -= self._level
        return means
