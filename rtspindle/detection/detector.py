"""Samples in, events out."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtspindle import events
from rtspindle.config.checking import build
from rtspindle.config.detector import DetectorSettings
from rtspindle.detection import assembly, engine, interference, quality, sleep, trace
from rtspindle.detection.phase import locking, polarity
from rtspindle.detection.phase.aim import CROSSING, Aim, Crossing
from rtspindle.detection.phase.weights import load_phase_weights
from rtspindle.detection.profile import load_profile
from rtspindle.detection.weights import Weights, load_weights
from rtspindle.dsp import resampler, variability
from rtspindle.dsp.compiling import Record
from rtspindle.errors import InputError
from rtspindle.events import Event

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 50.0, 10_000.0
MOST_CHANNELS = 4096
_SPARE_EVENTS = 1024


class Detector:
    """The causal spindle detector that `run` and `replay` share. Use it from one thread at a time.

    It reads no clock: time is the sample index over the rate. How the samples are cut into chunks
    changes nothing, and each channel is independent of the others.

    Public: `process`, `gap`, `ensemble_ttv`, `time_s`, `sample_rate` and `channels`.
    """

    def __init__(
        self,
        sample_rate: float,
        channels: Sequence[str] | int,
        settings: DetectorSettings | Mapping[str, object] | None = None,
        *,
        start_s: float = 0.0,
        _weights: Weights | None = None,
    ) -> None:
        """`channels` is their names, or how many there are. `settings` takes the keys of [detector].

        The first sample has the time `start_s`.
        """
        if not LOWEST_RATE_HZ <= sample_rate <= HIGHEST_RATE_HZ:
            raise InputError(
                f"A sample rate of {sample_rate:g} Hz is outside the supported {LOWEST_RATE_HZ:g} to "
                f"{HIGHEST_RATE_HZ:g} Hz. Choose an EEG channel, or set the amplifier within that range."
            )
        self.sample_rate = float(sample_rate)
        self.channels = _channel_names(channels)
        if not isinstance(settings, DetectorSettings):
            settings = build(DetectorSettings, dict(settings or {}))
        profile = load_profile(settings.profile) if settings.profile else None
        count = len(self.channels)
        self._start_s = start_s
        self._shape = (count,)
        self._scores_are_probabilities = settings.onset == "network"
        self._shared = assembly.build_shared(self.sample_rate, settings, _weights or load_weights(), profile)
        self._states = assembly.build_channels(count, self.sample_rate, profile)
        self._traces = engine.allocate(trace.ROW, count * trace.STEPS)
        self._events = engine.allocate(engine.EVENT, count * engine.MOST_EVENTS_PER_BLOCK + _SPARE_EVENTS)
        self._samples = self._shared["samples"]
        self._advance = engine.compiled_advance()

    @property
    def time_s(self) -> float:
        """The time of the newest sample."""
        return self._start_s + (self._samples.item() - 1) / self.sample_rate

    def process(self, chunk: ArrayLike) -> list[Event]:
        """Take samples x channels in µV, and return what happened in them, in time order."""
        samples = np.ascontiguousarray(chunk, np.float64)
        if samples.shape[1:] != self._shape:
            samples = self._reshaped(samples)
        found: list[Event] = []
        while count := self._advance(self._shared, self._states, self._traces, self._events, samples):
            found += [
                self._event(*row) for row in sorted(self._events[:count].tolist(), key=lambda row: row[:2])
            ]
            if count <= _SPARE_EVENTS:
                break
            samples = samples[self._shared["consumed"].item() :]
        return found

    def gap(self, duration_s: float) -> list[Event]:
        """Say that samples are missing. Time moves on, and every channel is silent until it has settled."""
        if not 0 <= duration_s < math.inf:
            raise InputError(f"A gap cannot last {duration_s} s. Give its length as zero or more seconds.")
        time_s = max(self.time_s, self._start_s)
        missing = round(duration_s * self.sample_rate)
        found = [Event(events.GAP, time_s, duration_s=missing / self.sample_rate)]
        for name, verdict in zip(self.channels, self._states["quality"]["verdict"], strict=True):
            if verdict != quality.MISSING:
                found.append(Event(events.SIGNAL, time_s, name, state=quality.STATE_NAMES[quality.MISSING]))
        aroused = self._states["arousal"]["active"]
        found += [
            Event(events.AROUSAL, time_s, self.channels[at], state="end") for at in np.flatnonzero(aroused)
        ]
        aroused[:] = False
        quality.interrupt(self._states["quality"], duration_s)
        self._samples += missing
        return found

    def ensemble_ttv(self, channel_index: int = 0) -> tuple[np.ndarray, np.ndarray, int]:
        """The paper's TTV over the spindles so far: times from -1 to 2 s, TTV, and the number of trials."""
        return variability.ensemble_ttv(self._states[channel_index]["ensemble"])

    def aim(self, aim: Aim, turned: Mapping[int, bool], weights: Weights | None = None) -> None:
        """Private. Before the first sample: also tell of crossings and polarity, on one or two channels.

        `turned` has their indices, and whether each is wired upside down.
        """
        has_own = weights is not None and "polarity" in weights
        locking.fill(
            self._shared["phase"][0],
            aim,
            self.sample_rate,
            weights if weights and has_own else load_phase_weights(),
        )
        locking.start(self._shared["phases"][0, : len(turned)], list(turned.values()))
        self._states["phase"][list(turned)] = np.arange(len(turned))

    def turn_over(self, channel_index: int) -> None:
        """Private. From now on, take a channel that is aimed at the other way up."""
        locking.turn_over(self._phase(channel_index))

    def trace(self, channel_index: int, after_s: float) -> trace.Trace:
        """Private. The steps after `after_s`, from the last ten seconds."""
        rows = self._rows(channel_index, 0)
        times_s = self._start_s + rows["sample"] / self.sample_rate
        first = np.searchsorted(times_s, after_s, side="right")
        rows = rows[first:]
        score = rows["score"]
        if not self._scores_are_probabilities:
            score = np.clip(score / (2 * self._shared["onset"]["threshold"].item()), 0, 1)
        sign, slow_wave_uv = 1.0, None
        if (phase := self._phase(channel_index)) is not None:
            steps = self._steps(channel_index)
            sign = phase["sign"].item()
            slow_wave_uv = sign * phase["waves_uv"][np.arange(steps - len(rows), steps) & trace.MASK]
        return trace.Trace(
            times_s[first:],
            sign * rows["eeg_uv"],
            sign * rows["sigma_uv"],
            score,
            rows["warning_probability"],
            rows["nrem_probability"],
            rows["rp"],
            rows["se"],
            rows["ttv"][:, variability.BROAD],
            rows["usable"],
            slow_wave_uv,
        )

    def mains_uv(self) -> np.ndarray:
        """Private. The amplitude of 50 and 60 Hz on each channel; NaN where the rate is too low to tell."""
        return resampler.mains_uv(self._states["resampler"], self.sample_rate)

    def interference(self) -> list[tuple[str, ...]]:
        """Private. For each channel, those of "heartbeat", "muscle" and "mains" that are strong on it."""
        return [interference.NAMED[bits] for bits in self._states["interference"]["named"].tolist()]

    def _phase(self, channel_index: int) -> Record | None:
        place = self._states["phase"][channel_index]
        return None if place < 0 else self._shared["phases"][0, place]

    def _steps(self, channel_index: int) -> int:
        return int(self._states["ticks"][channel_index]) // 2

    def _rows(self, channel_index: int, first_step: int) -> np.ndarray:
        steps = self._steps(channel_index)
        wanted = np.arange(max(first_step, steps - trace.STEPS + 1), steps)
        return self._traces.take(channel_index * trace.STEPS + (wanted & trace.MASK))

    def _reshaped(self, samples: np.ndarray) -> np.ndarray:
        if samples.ndim == 1 and (self._shape == (1,) or samples.size == 0):
            return samples.reshape(-1, *self._shape)
        raise InputError(
            f"A chunk must be samples x channels, here (n, {self._shape[0]}), not {samples.shape}. "
            "If it is channels x samples, pass chunk.T."
        )

    def _event(self, sample: int, number: int, kind: int, state: int, score: float, *shape: float) -> Event:
        time_s, name = self._start_s + sample / self.sample_rate, self.channels[number]
        if kind == engine.CROSSING:
            _, ahead_s, amplitude_uv, spindle_probability = shape
            return Crossing(
                CROSSING,
                time_s,
                name,
                None if math.isnan(score) else score,
                amplitude_uv=amplitude_uv,
                due_s=time_s + ahead_s,
                spindle_probability=spindle_probability,
            )
        if kind == engine.POLARITY:
            is_upright = (
                state * self._shared["phases"]["sign"][0, self._states["phase"][number]] == polarity.UPRIGHT
            )
            return Event(events.POLARITY, time_s, name, state="upright" if is_upright else "inverted")
        if kind == engine.ONSET:
            return Event(
                events.SPINDLE_ONSET,
                time_s,
                name,
                round(score, 4) if self._scores_are_probabilities else None,
            )
        if kind == engine.OFFSET:
            started_ago_s, duration_s, amplitude_uv, frequency_hz = shape
            measured = (
                round(time_s - started_ago_s, 4),
                duration_s,
                round(amplitude_uv, 1),
                round(frequency_hz, 2),
            )
            return Event(events.SPINDLE_OFFSET, time_s, name, None, *measured)
        if kind == engine.WARNING:
            return Event(events.SPINDLE_WARNING, time_s, name, round(score, 4))
        if kind == engine.LOSS:
            return Event(events.LOSS, time_s, name, duration_s=round(score, 6))
        if kind == engine.SIGNAL:
            return Event(events.SIGNAL, time_s, name, state=quality.STATE_NAMES[state])
        if kind == engine.SLEEP_STATE:
            return Event(
                events.SLEEP_STATE, time_s, name, round(score, 4), state="nrem" if state else "other"
            )
        if kind == engine.STAGE:
            return Event(events.STAGE, time_s, name, round(score, 4), state=sleep.STAGE_NAMES[state])
        return Event(events.AROUSAL, time_s, name, state="start" if state else "end")


def _channel_names(channels: Sequence[str] | int) -> tuple[str, ...]:
    if isinstance(channels, str):
        return (channels,)
    names: Collection[object] = channels if isinstance(channels, Collection) else range(channels)
    count = len(names)
    if not 1 <= count <= MOST_CHANNELS:
        raise InputError(f"A detector takes 1 to {MOST_CHANNELS} channels, not {count}. Name those to use.")
    return tuple(map(str, names))
