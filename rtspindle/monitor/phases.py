"""The phase that each trial met, measured as soon as the signal after it has come.

It is the report's measure, done in the frequency domain so that the monitor need not load SciPy.
"""

import cmath
import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from rtspindle import events
from rtspindle.events import Event
from rtspindle.protocol.status import ProtocolStatus
from rtspindle.timeline import Timeline

REACH_S = 4.0  # of signal on each side of a trial, by which the slow band's filter has died away
BLINDED_BATCH = 20
_SLOW_BAND_HZ, _SPINDLE_BAND_HZ = (0.5, 2.0), (11.0, 16.0)  # the report's, to which a test holds them
_BINS = 24
_KEPT_S = 30.0
_LONGEST_BRIDGED_S = 0.25
_POLARITY = {
    "checking": ("Checking polarity", "off"),
    "upright": ("Right way up", "good"),
    "inverted": ("Inverted", "bad"),
    "overruled": ("Polarity overruled", "caution"),
}


def wave_at(samples_uv: np.ndarray, rate_hz: float, moment_s: float, band_hz: tuple[float, float]) -> complex:
    """The analytic signal after a second-order Butterworth band-pass run both ways. NaN near a long hole."""
    known = np.flatnonzero(np.isfinite(samples_uv))
    if np.diff(np.r_[-1, known, len(samples_uv)]).max() > _LONGEST_BRIDGED_S * rate_hz + 1:
        return complex(math.nan)
    steps = np.arange(len(samples_uv))
    bridged = np.interp(steps, known, samples_uv[known])
    bridged -= np.interp(steps, steps[[0, -1]], bridged[[0, -1]])  # so that its ends meet
    frequencies_hz, (low_hz, high_hz) = np.fft.rfftfreq(len(steps), 1 / rate_hz)[1:], band_hz
    gains = 1 / (1 + ((frequencies_hz - low_hz * high_hz / frequencies_hz) / (high_hz - low_hz)) ** 4)
    turns = np.exp(2j * np.pi * frequencies_hz * moment_s)
    return complex(2 * np.sum(np.fft.rfft(bridged)[1:] * gains * turns) / len(steps))


class Phases:
    def __init__(self, trials: Iterable[Event] = ()) -> None:
        self.waves: dict[int | None, complex] = {}  # by trial, as its channel is wired
        self._waiting: deque[tuple[float, Event]] = deque()
        self._samples_uv, self._start_s = np.empty(0), math.nan
        self._source: tuple[str, float] | None = None
        for trial in trials:
            self.expect(trial)

    def expect(self, trial: Event) -> None:
        if trial.due_s is not None:
            self._waiting.append((trial.due_s, trial))

    def add(
        self, channel: str, start_s: float, samples_uv: np.ndarray, rate_hz: float, target: str | None
    ) -> None:
        next_s = self._start_s + len(self._samples_uv) / rate_hz
        goes_on = (channel, rate_hz) == self._source and abs(start_s - next_s) < 0.5 / rate_hz
        kept = self._samples_uv[-round(_KEPT_S * rate_hz) :] if goes_on else ()
        self._source, self._start_s = (channel, rate_hz), start_s - len(kept) / rate_hz
        self._samples_uv = np.concatenate([kept, samples_uv])
        band_hz, reach = (
            _SPINDLE_BAND_HZ if target == "spindle_phase" else _SLOW_BAND_HZ,
            round(REACH_S * rate_hz),
        )
        while self._waiting and self._waiting[0][0] + REACH_S < start_s + len(samples_uv) / rate_hz:
            due_s, trial = self._waiting.popleft()
            if trial.channel == channel and due_s - REACH_S >= self._start_s:
                first = max(int((due_s - self._start_s) * rate_hz) - reach, 0)
                around_uv = self._samples_uv[first : first + 2 * reach]
                wave = wave_at(around_uv, rate_hz, due_s - self._start_s - first / rate_hz, band_hz)
                if cmath.isfinite(wave):
                    self.waves[trial.trial] = wave

    def panel(
        self, timeline: Timeline, status: ProtocolStatus, channel: str, *, blinded: bool
    ) -> dict[str, Any] | None:
        """Of the trials that took place; of a train, only the first click."""
        if status.phase_deg is None:
            return None
        trials = [
            one.decision for one in timeline.played() if one.click == 1 and one.decision.trial in self.waves
        ]
        if blinded:  # a sound changes the wave after it, so no one trial's phase may show
            del trials[len(trials) // BLINDED_BATCH * BLINDED_BATCH :]
        is_set_inverted = status.is_turned != timeline.is_turned(channel)
        signs = {
            name: -1 if is_set_inverted != timeline.is_turned(name) else 1
            for name in {one.channel for one in trials}
        }
        met = {
            kind: np.angle([signs[one.channel] * self.waves[one.trial] for one in trials if one.kind == kind])
            for kind in events.TRIAL_KINDS
        }
        words, tone = _POLARITY.get(status.polarity or "", _POLARITY["checking"])
        return {
            "wave": "spindle" if status.target == "spindle_phase" else "slow_wave",
            "target_deg": status.phase_deg,
            "met": {kind: _figures(angles, status.phase_deg) for kind, angles in met.items() if len(angles)},
            "batch": BLINDED_BATCH if blinded else 1,
            "polarity": {"text": words + (", turned over" if status.is_turned else ""), "tone": tone},
        }


def _figures(angles: np.ndarray, target_deg: float) -> dict[str, Any]:
    """The histogram has the target in its middle."""
    mean = np.exp(1j * angles).mean()
    errors_deg = (np.degrees(angles) - target_deg + 180) % 360 - 180
    return {
        "count": len(angles),
        "mean_deg": round(float(np.angle(mean, deg=True))),
        "sd_deg": round(math.degrees(math.sqrt(2 * math.log(1 / np.clip(abs(mean), 1e-12, 1))))),
        "histogram": np.histogram(errors_deg, _BINS, (-180, 180))[0].tolist(),
    }
