"""One night's spindles: found on the regions, then examined on every channel."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtspindle.analysis.mensen import cycles
from rtspindle.analysis.mensen.scalp import Scalp, locate
from rtspindle.analysis.mensen.screening import measure_levels, read_epochs
from rtspindle.analysis.nights import OpenNight
from rtspindle.analysis.sessions import with_every_channel
from rtspindle.errors import InputError
from rtspindle.intervals import contains, intersect, merge, subtract, total_s
from rtspindle.progress import Progress, between, each
from rtspindle.scoring.offline import mensen as detection
from rtspindle.scoring.offline.mensen import INVOLVED_RATIO, Spectrum
from rtspindle.scoring.offline.signals import NREM, band_pass, inside, lasting, mask_of, prepare
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.montage import build_montage
from rtspindle.sources.recording import Selection
from rtspindle.text import listing

TYPES = ("frontal", "posterior", "co-occurring")
_ROWS = ("frontal", "central", "posterior")
_DOMINANT_RATIO = 1.5
_FEWEST_FOR_AVERAGE_REFERENCE = 19
_LEAST_ANALYSED_S = 30.0
_MARK_DURATION_S = (0.1, 30.0)
_EXCERPT_S = 30.0


class Excerpt(NamedTuple):
    """The regions' signals around the middle spindle of a night, from front to back."""

    regions: list[str]
    times_s: np.ndarray
    samples_uv: np.ndarray  # regions x times
    sigma_uv: np.ndarray


class NightSpindles(NamedTuple):
    night: OpenNight
    scalp: Scalp
    channels: pd.DataFrame  # each one's region, and whether it was interpolated
    minutes: dict[str, float]  # of clean N2 and N3: in "all", "early" and "late"
    table: pd.DataFrame
    on_channels: Spectrum  # spindles x channels
    excerpt: Excerpt


class _Mixing(NamedTuple):
    """From the good channels as recorded, to all channels and to the regions."""

    selection: Selection
    good: np.ndarray
    to_channels: np.ndarray
    to_regions: np.ndarray


def night_spindles(night: OpenNight, montage: str | Path | None, progress: Progress) -> NightSpindles | None:
    scalp, selection = select_scalp(night, montage)
    night.check_offsets(selection)
    whole_s = np.array([[0, selection.duration_s]])
    nrem_s = whole_s if night.hypnogram is None else intersect(night.hypnogram.intervals(*NREM), whole_s)
    if total_s(nrem_s) < _LEAST_ANALYSED_S:
        night.note(f"left out: it has under {_LEAST_ANALYSED_S:g} s of N2 and N3.")
        return None
    levels = measure_levels(selection, nrem_s, between(progress, 0, 0.3))
    bad = levels.bad_channels(_named_bad(night, scalp))
    if bad.mean() > 0.5:
        night.note(f"left out: {bad.sum()} of its {len(bad)} channels are flat, noisy or named as bad.")
        return None
    clean_s = subtract(nrem_s, levels.artefacts_s(bad))
    if total_s(clean_s) < _LEAST_ANALYSED_S:
        night.note(f"left out: under {_LEAST_ANALYSED_S:g} s of its N2 and N3 is clean.")
        return None
    regions = scalp.regions()
    mixing = _mix(night, selection, scalp, bad, regions)
    parts = {name: intersect(part_s, clean_s) for name, part_s in _early_and_late(night, nrem_s).items()}
    rest_s = subtract(clean_s, np.vstack(list(parts.values())))
    series_uv = _region_series(mixing, between(progress, 0.3, 0.45))
    spindles_s, amplitudes_uv = _on_regions(
        night, series_uv, selection.rate_hz, [*parts.values(), rest_s], between(progress, 0.45, 0.6)
    )
    spectra = _spectra(mixing, spindles_s, between(progress, 0.6, 1))
    on_channels = Spectrum(*(values[:, : len(bad)] for values in spectra))
    table = night.event_table(spindles_s).assign(part=None, amplitude_uv=amplitudes_uv)
    for name, part_s in parts.items():
        table.loc[contains(part_s, spindles_s[:, 0]), "part"] = name
    table = table.assign(**_describe(Spectrum(*(values[:, len(bad) :] for values in spectra)), list(regions)))
    involved = on_channels.ratio > INVOLVED_RATIO
    table["globality_percent"] = 100 * involved.mean(axis=1)
    table["involved"] = [" ".join(np.array(scalp.electrodes)[row]) for row in involved]
    kept = involved.any(axis=1) | (night.marks_s is not None)
    minutes = {name: total_s(part_s) / 60 for name, part_s in {"all": clean_s, **parts}.items()}
    night.note(f"{kept.sum()} spindles in {minutes['all']:.1f} clean minutes of {total_s(nrem_s) / 60:.1f}.")
    region_of = {channel: name for name, members in regions.items() for channel in members}
    channels = pd.DataFrame({"channel": scalp.labels, "electrode": scalp.electrodes, "interpolated": bad})
    channels["region"] = [region_of.get(index) for index in range(len(bad))]
    return NightSpindles(
        night,
        scalp,
        channels,
        minutes,
        table[kept].reset_index(drop=True),
        Spectrum(*(v[kept] for v in on_channels)),
        _excerpt(list(regions), series_uv, selection.rate_hz, spindles_s[kept]),
    )


def select_scalp(night: OpenNight, montage: str | Path | None) -> tuple[Scalp, Selection]:
    recording = with_every_channel(night.open())
    labels = unique_labels([signal.label for signal in recording.signals])
    if night.wanted:
        labels = list(build_montage(labels, night.wanted, recording.name).names)
        scalp = locate(labels, montage, recording.name)
        if unplaced := [label for label in labels if label not in scalp.labels]:
            raise InputError(
                f"{listing(unplaced)} in {recording.name} has no position of its own on the scalp. "
                "Leave it out, or give the positions with --montage."
            )
    else:
        rates_hz = dict(zip(labels, (signal.rate_hz for signal in recording.signals), strict=True))
        placed = locate(labels, montage, recording.name).labels
        rate_hz = Counter(rates_hz[label] for label in placed).most_common(1)[0][0]
        scalp = locate([label for label in labels if rates_hz[label] == rate_hz], montage, recording.name)
    return scalp, night.select(recording, scalp.labels)


def _named_bad(night: OpenNight, scalp: Scalp) -> np.ndarray:
    if not night.bad_channels:
        return np.full(len(scalp.labels), False)
    try:
        return np.isin(scalp.labels, build_montage(scalp.labels, night.bad_channels, night.name).names)
    except InputError:
        raise InputError(
            f"The bad channels ({listing(night.bad_channels)}) must each name one of those analysed in "
            f"{night.name}: {listing(scalp.labels)}. Correct --bad, or the manifest's bad_channels."
        ) from None


def _mix(
    night: OpenNight, selection: Selection, scalp: Scalp, bad: np.ndarray, regions: dict[str, np.ndarray]
) -> _Mixing:
    to_channels = scalp.interpolation(bad)
    averaged = len(bad) >= _FEWEST_FOR_AVERAGE_REFERENCE
    if averaged:
        to_channels = to_channels - to_channels.mean(axis=0)
    night.note(
        f"{len(bad)} channels, {len(regions)} regions, {'average' if averaged else 'recorded'} reference; "
        f"interpolated: {listing(np.array(scalp.labels)[bad])}."
    )
    to_regions = np.array([to_channels[members].mean(axis=0) for members in regions.values()])
    return _Mixing(selection, ~bad, to_channels, to_regions)


def _early_and_late(night: OpenNight, nrem_s: np.ndarray) -> dict[str, np.ndarray]:
    found = [] if night.hypnogram is None else cycles.nrem_cycles(nrem_s, night.hypnogram.intervals("N1"))
    if len(found) < 2:
        night.note(
            "it lacks two unbroken NREM cycles of 30 min, so early and late are the first and last thirds."
        )
        found = cycles.outer_thirds(nrem_s)
    return {"early": found[0], "late": found[-1]}


def _region_series(mixing: _Mixing, progress: Progress) -> np.ndarray:
    epochs = read_epochs(mixing.selection, progress)
    return np.hstack(
        [(mixing.to_regions @ epoch[:, mixing.good].T).astype(np.float32) for _, epoch in epochs]
    )


def _excerpt(regions: list[str], series_uv: np.ndarray, rate_hz: float, spindles_s: np.ndarray) -> Excerpt:
    middle_s = spindles_s[len(spindles_s) // 2, 0] if len(spindles_s) else 0.0
    first = round(max(0.0, middle_s - _EXCERPT_S / 2) * rate_hz)
    names = sorted(regions, key=lambda name: _ROWS.index(name.split()[-1]))
    shown = slice(first, first + round(_EXCERPT_S * rate_hz))
    signals = [prepare(series_uv[regions.index(name), shown], rate_hz) for name in names]
    return Excerpt(
        names,
        first / rate_hz + np.arange(len(signals[0].usable)) / signals[0].rate_hz,
        np.array([signal.samples_uv for signal in signals]),
        np.array([band_pass(signal, *detection.SIGMA_HZ) for signal in signals]),
    )


def _on_regions(
    night: OpenNight, series_uv: np.ndarray, rate_hz: float, parts_s: list[np.ndarray], progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The spindles, merged over the regions, and each one's largest peak-to-peak amplitude."""
    bursts_s, waves_uv = [], []
    for samples_uv, _ in each(list(series_uv), progress):
        signal = prepare(samples_uv, rate_hz)
        waves_uv.append(band_pass(signal, *detection.SIGMA_HZ).astype(np.float32))
        if night.marks_s is None:
            masks = [
                signal.usable & mask_of(part_s, len(signal.usable), signal.rate_hz) for part_s in parts_s
            ]
            bursts_s.append(detection.find_spindles(signal, masks))
    spindles_s = (
        merge(np.vstack(bursts_s)) if night.marks_s is None else lasting(night.marks_s, *_MARK_DURATION_S)
    )
    spindles_s = spindles_s[inside(spindles_s, merge(np.vstack(parts_s)))]
    waves = np.array(waves_uv)
    spans = np.round(spindles_s * signal.rate_hz).astype(int)
    return spindles_s, np.array(
        [np.ptp(waves[:, first:past], axis=1).max() for first, past in spans], dtype=float
    )


def _spectra(mixing: _Mixing, spindles_s: np.ndarray, progress: Progress) -> Spectrum:
    """Spindles x (channels, then regions)."""
    rate_hz = mixing.selection.rate_hz
    matrix = np.vstack([mixing.to_channels, mixing.to_regions]).T
    spectra = np.full((3, len(spindles_s), matrix.shape[1]), np.nan)
    starts, ends = np.round(spindles_s * rate_hz).astype(int).T
    previous = np.empty((0, len(matrix)))
    for first, epoch in read_epochs(mixing.selection, progress):
        held, offset = np.vstack([previous, epoch[:, mixing.good]]), first - len(previous)
        for index in np.flatnonzero((ends > first) & (ends <= first + len(epoch))):
            segment = held[max(0, starts[index] - offset) : ends[index] - offset]
            if np.isfinite(segment).all():
                spectra[:, index] = detection.spindle_spectrum(segment @ matrix, rate_hz)
        previous = held[len(previous) :]
    return Spectrum(*spectra)


def _describe(on_regions: Spectrum, regions: list[str]) -> dict[str, np.ndarray]:
    count = len(on_regions.power)
    strongest = on_regions.power.argmax(axis=1)
    columns = {"region": np.array(regions)[strongest]}
    columns["power_uv2_hz"] = on_regions.power[np.arange(count), strongest]
    columns["power_ratio"] = on_regions.ratio[np.arange(count), strongest]
    power = {}
    for row in _ROWS:
        # The midline region, or else the mean of those beside it.
        own = (
            [regions.index(row)]
            if row in regions
            else [i for i, name in enumerate(regions) if name.endswith(row)]
        )
        power[row] = on_regions.power[:, own].mean(axis=1) if own else np.full(count, np.nan)
        columns[f"{row}_frequency_hz"] = on_regions.frequency_hz[:, own].mean(axis=1) if own else power[row]
    front, back = power["frontal"], power["posterior"]
    kinds = [front >= _DOMINANT_RATIO * back, back >= _DOMINANT_RATIO * front, np.isfinite(front + back)]
    return {"type": np.select(kinds, np.array(TYPES, dtype=object), None), **columns}  # type: ignore[call-overload]
