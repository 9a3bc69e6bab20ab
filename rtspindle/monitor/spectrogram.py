"""The trigger channel's spectrum over the night so far."""

import base64
import math
from typing import Any

import numpy as np

CELL_S = 10.0
_SEGMENT_S = 2.0
_BINS = 50  # of 0.5 Hz, from 0.5 to 25 Hz
_MOST_COLUMNS = 360
_SHADED_BINS = slice(5, 40)  # 3 to 20 Hz: the colours are spent around sigma, not on delta
_FLAT_UV = 0.01


class Spectrogram:
    def __init__(self) -> None:
        self.cells: dict[
            int, tuple[int, np.ndarray]
        ] = {}  # how many segments, and the sum of their log power
        self._rest, self._next_s = np.empty(0), math.nan
        self._drawn: tuple[tuple[int, float], dict[str, Any] | None] = ((0, 0.0), None)

    def add(self, start_s: float, samples_uv: np.ndarray, rate_hz: float) -> None:
        """NaN marks what is not usable."""
        if abs(start_s - self._next_s) < 0.1:
            samples_uv, start_s = (
                np.concatenate([self._rest, samples_uv]),
                start_s - len(self._rest) / rate_hz,
            )
        self._next_s, length = start_s + len(samples_uv) / rate_hz, round(_SEGMENT_S * rate_hz)
        count = len(samples_uv) // length
        self._rest = samples_uv[count * length :]
        for index, segment in enumerate(samples_uv[: count * length].reshape(count, length)):
            if np.isfinite(segment).all() and segment.std() > _FLAT_UV:
                spectrum = (
                    np.fft.rfft((segment - segment.mean()) * np.hanning(length))[1 : _BINS + 1] / length
                )
                cell = int((start_s + (index + 0.5) * _SEGMENT_S) // CELL_S)
                segments, total = self.cells.get(cell, (0, np.zeros(_BINS, np.float32)))
                total[: len(spectrum)] += np.log(abs(spectrum) ** 2 + 1e-12)
                self.cells[cell] = segments + 1, total

    def picture(self, span_s: float) -> dict[str, Any] | None:
        """Columns of shades from 1 to 255, low frequencies first, with 0 where there is no signal."""
        if self._drawn[0] != (len(self.cells), span_s):
            self._drawn = (len(self.cells), span_s), self._draw(span_s)
        return self._drawn[1]

    def _draw(self, span_s: float) -> dict[str, Any] | None:
        if not self.cells:
            return None
        per_column = math.ceil(max(span_s / CELL_S, max(self.cells)) / _MOST_COLUMNS)
        columns = np.array(list(self.cells)) // per_column
        counts, sums = np.zeros(columns.max() + 1), np.zeros((columns.max() + 1, _BINS))
        np.add.at(counts, columns, [segments for segments, _ in self.cells.values()])
        np.add.at(sums, columns, [total for _, total in self.cells.values()])
        power = sums / np.maximum(counts, 1)[:, None]
        low, high = np.percentile(power[counts > 0, _SHADED_BINS], [3, 99.5])
        shades = np.clip(1 + 254 * (power - low) / max(high - low, 1e-9), 1, 255) * (counts > 0)[:, None]
        encoded = base64.b64encode(shades.astype(np.uint8).tobytes()).decode()
        return {
            "column_s": per_column * CELL_S,
            "bins": _BINS,
            "top_hz": _BINS / _SEGMENT_S,
            "shades": encoded,
        }
