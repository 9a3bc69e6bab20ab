"""From a night to its trials: spindles, filter, epoch rejection, and -1 to 2 s around each onset."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtspindle.analysis.epochs import EPOCH_S, rejected_epochs
from rtspindle.analysis.nights import Channel, Night, OpenNight, check_later_nights, open_nights
from rtspindle.errors import InputError
from rtspindle.intervals import runs
from rtspindle.scoring.offline.artefacts import without_artefacts
from rtspindle.scoring.offline.demodulation import BANDS_BY_ELECTRODE_HZ, FULL_BAND_HZ
from rtspindle.scoring.offline.detectors import DETECTORS, by_demodulation
from rtspindle.scoring.offline.signals import PreparedSignal, band_pass, lies_within, mask_of, prepare

TRIAL_S = (-1.0, 2.0)
FEWEST_TRIALS = 5
_MIDLINE = ("fz", "cz", "pz")


class Trials(NamedTuple):
    """One channel's."""

    channel: Channel
    signal: PreparedSignal
    filtered_uv: np.ndarray
    clean: np.ndarray  # the samples that a trial may hold
    spindles_s: np.ndarray  # all that were found or marked
    kept_s: np.ndarray  # those with a clean trial

    @property
    def onset(self) -> int:
        return round(-TRIAL_S[0] * self.signal.rate_hz)

    def cut(self, samples: np.ndarray, onsets_s: np.ndarray, margin: int = 0) -> np.ndarray:
        offsets = np.arange(-self.onset - margin, round(TRIAL_S[1] * self.signal.rate_hz) + margin + 1)
        onsets = np.round(onsets_s * self.signal.rate_hz).astype(int)
        return samples.take(onsets[:, None] + offsets, mode="clip")


def open_checked(nights: Night | Iterable[Night], detector: str) -> tuple[list[OpenNight], list[str]]:
    if detector not in DETECTORS:
        raise InputError(f'There is no detector "{detector}". Choose one of {", ".join(DETECTORS)}.')
    opened, notes = open_nights(nights)
    check_later_nights(opened, lambda night: night.choose(_MIDLINE))
    return opened, notes


def night_trials(
    night: OpenNight, detector: str, rate_hz: float, band_hz: tuple[float, float]
) -> list[Trials]:
    """Each channel that has enough trials."""
    channels = night.channels(_MIDLINE)
    signals = [prepare(channel.samples_uv, channel.rate_hz, rate_hz) for channel in channels]
    filtered = [band_pass(signal, band_hz[0], min(band_hz[1], signal.highest_hz)) for signal in signals]
    asleep = [signal.in_stages(night.hypnogram) for signal in signals]
    rejected_s = _rejected_s(filtered, asleep, signals[0].rate_hz)
    found = []
    for channel, signal, filtered_uv, nrem in zip(channels, signals, filtered, asleep, strict=True):
        clean = signal.usable & ~mask_of(
            np.vstack([rejected_s, _noisy_s(channel)]), len(nrem), signal.rate_hz
        )
        spindles_s = _detect(night, channel, detector) if channel.marks_s is None else channel.marks_s
        onsets_s = spindles_s[:, :1]
        kept = lies_within(onsets_s + TRIAL_S, clean, signal.rate_hz)
        kept &= lies_within(onsets_s + np.array([0, 0.1]), nrem, signal.rate_hz)
        night.note(
            f"{channel.name}: {kept.sum()} trials of {len(kept)} spindles; "
            f"epochs rejected: {len(rejected_s)}."
            + (f" Left out, since {FEWEST_TRIALS} trials are needed." if kept.sum() < FEWEST_TRIALS else "")
        )
        if kept.sum() >= FEWEST_TRIALS:
            found.append(Trials(channel, signal, filtered_uv, clean, spindles_s, spindles_s[kept]))
    return found


def no_trials_error(notes: list[str]) -> InputError:
    return InputError(
        f"No channel has {FEWEST_TRIALS} spindles in clean N2 or N3 sleep. {notes[-1]} "
        "Check that the hypnogram and the marks belong to the recording, or choose another --channel."
    )


def _detect(night: OpenNight, channel: Channel, detector: str) -> np.ndarray:
    if detector == "demodulation":
        band_hz = BANDS_BY_ELECTRODE_HZ.get(channel.electrode, FULL_BAND_HZ)
        return by_demodulation(channel.samples_uv, channel.rate_hz, night.hypnogram, band_hz)
    return DETECTORS[detector](channel.samples_uv, channel.rate_hz, night.hypnogram)


def _noisy_s(channel: Channel) -> np.ndarray:
    """Stands in for the papers' scorers, who marked noise by eye: one muscle burst would swamp a TTV."""
    screened = without_artefacts(channel.samples_uv, channel.rate_hz)
    return runs(~screened.usable) / screened.rate_hz


def _rejected_s(filtered: list[np.ndarray], asleep: list[np.ndarray], rate_hz: float) -> np.ndarray:
    starts_s = np.arange(0, (min(map(len, filtered)) - 1) / rate_hz, EPOCH_S)
    peaks_uv = [
        np.fmax.reduceat(np.where(nrem, np.abs(samples), np.nan), (starts_s * rate_hz).astype(int))
        for samples, nrem in zip(filtered, asleep, strict=True)
    ]
    return starts_s[rejected_epochs(np.column_stack(peaks_uv)), None] + np.array([0, EPOCH_S])
