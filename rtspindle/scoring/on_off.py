"""Slow-wave activity and spindles while sounds were given (ON), against the same for shams (OFF)."""

from typing import NamedTuple

import numpy as np

from rtspindle import events as kinds
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.intervals import contains, subtract
from rtspindle.scoring import uncertainty
from rtspindle.scoring.angles import angles
from rtspindle.scoring.averages import ARTEFACT_UV, FLAT_UV
from rtspindle.scoring.figures import OnOff, Windows
from rtspindle.scoring.night import ScoredNight
from rtspindle.scoring.phase import SPINDLE_BAND_HZ, WIDE_BAND_HZ, analytic, phases_deg, waves_at
from rtspindle.scoring.reduced import Reduced

AFTER_LAST_CLICK_S = 2.0  # two slow waves, and within the usual rest of 2.5 s
_LEAST_USABLE_SHARE = 0.5
_PIECE_S = 1800.0


class Peaks(NamedTuple):
    """Where each detected spindle was largest, and the slow wave's phase there."""

    times_s: np.ndarray
    phases_deg: np.ndarray


class _Spans(NamedTuple):
    edges_s: np.ndarray  # n x 2
    is_on: np.ndarray
    counted_s: np.ndarray  # the time within them that counts


def spindle_peaks(night: ScoredNight, signal: Reduced) -> Peaks:
    """Of those in N2 and N3 that ran to their end."""
    spindles = night.spindles(night.channel)
    spindles = spindles[
        np.isfinite(spindles["duration_s"]) & contains(night.nrem(night.channel), spindles["detected_s"])
    ]
    times_s = []
    for piece in signal.pieces(_PIECE_S):
        own = spindles[piece.owns(spindles["start_s"] - piece.start_s)]
        if len(own):
            sigma_uv = np.nan_to_num(
                abs(analytic(piece.samples_uv.astype(float), signal.rate_hz, SPINDLE_BAND_HZ))
            )
            for start_s, duration_s in own[["start_s", "duration_s"]].tolist():
                first = int((start_s - piece.start_s) * signal.rate_hz)
                peak = first + sigma_uv[first : first + 1 + round(duration_s * signal.rate_hz)].argmax()
                times_s.append(piece.start_s + peak / signal.rate_hz)
    return Peaks(np.array(times_s), phases_deg(waves_at(signal, times_s)))


def on_against_off(
    night: ScoredNight, signal: Reduced, protocol: ProtocolSettings, peaks: Peaks
) -> dict[str, OnOff]:
    """By trial or train, and by block. A blinded night has neither stimuli nor shams, and so gives none."""
    found = {}
    for name, spans in (("trials", _after_trials(night)), ("blocks", _blocks(night, protocol))):
        if spans.is_on.any() and not spans.is_on.all():
            found[name] = _compare(signal, spans, peaks)
    return found


def _after_trials(night: ScoredNight) -> _Spans:
    """The same rule chose the moments of both kinds, so only the sound can set them apart."""
    trains = night.trains(kinds.STIMULUS, kinds.SHAM)
    edges_s = np.reshape(
        [(one[0].moment_s, one[-1].moment_s + AFTER_LAST_CLICK_S) for one in trains], (-1, 2)
    )
    edges_s[:-1, 1] = np.minimum(edges_s[:-1, 1], edges_s[1:, 0])
    return _Spans(
        edges_s, np.array([one[0].decision.kind == kinds.STIMULUS for one in trains], bool), night.recorded
    )


def _blocks(night: ScoredNight, protocol: ProtocolSettings) -> _Spans:
    """Those in which a trial took place, less the time outside N2 and N3 and in pauses."""
    lengths_s: dict[str | None, float | None] = {"on": protocol.block_on_s, "off": protocol.block_off_s}
    blocks = [block for block in night.blocks if lengths_s.get(block.state)]
    edges_s = np.reshape([(one.time, one.time + (lengths_s[one.state] or 0.0)) for one in blocks], (-1, 2))
    edges_s[:-1, 1] = np.minimum(edges_s[:-1, 1], edges_s[1:, 0])
    decided_s = np.sort([trial.decision.time for trial in night.played()])
    has_trial = np.diff(np.searchsorted(decided_s, edges_s))[:, 0] > 0
    counted_s = subtract(night.nrem(night.channel), night.pauses(night.duration_s))
    return _Spans(
        edges_s[has_trial], np.array([one.state == "on" for one in blocks], bool)[has_trial], counted_s
    )


def _activity(signal: Reduced, spans: _Spans) -> tuple[np.ndarray, np.ndarray]:
    """Each span's mean power in the slow-wave band, and the seconds of usable signal that gave it."""
    totals = np.zeros((2, len(spans.edges_s)))
    for piece in signal.pieces(_PIECE_S):
        waves = analytic(piece.samples_uv.astype(float), signal.rate_hz, WIDE_BAND_HZ)
        within_s = np.arange(len(waves)) / signal.rate_hz
        usable = (abs(waves) > FLAT_UV) & (abs(waves) < ARTEFACT_UV) & piece.owns(within_s)
        usable &= contains(spans.counted_s, piece.start_s + within_s)
        edges = np.searchsorted(within_s, spans.edges_s - piece.start_s)
        for total, values in zip(totals, (np.where(usable, waves.real**2, 0.0), usable), strict=True):
            total += np.diff(np.r_[0, np.cumsum(values)][edges])[:, 0]
    return totals[0] / np.maximum(totals[1], 1), totals[1] / signal.rate_hz


def _compare(signal: Reduced, spans: _Spans, peaks: Peaks) -> OnOff:
    power_uv2, usable_s = _activity(signal, spans)
    kept = (usable_s >= _LEAST_USABLE_SHARE * np.diff(spans.edges_s)[:, 0]) & (power_uv2 > 0)
    counted = contains(spans.counted_s, peaks.times_s)
    times_s, coupled_deg = peaks.times_s[counted], peaks.phases_deg[counted]

    def windows(chosen: np.ndarray) -> Windows:
        spindles = np.diff(np.searchsorted(np.sort(times_s), spans.edges_s[chosen]))[:, 0]
        return Windows(
            count=int(chosen.sum()),
            minutes=usable_s[chosen].sum() / 60,
            activity_uv2=uncertainty.geometric_mean(power_uv2[chosen]),
            spindles_per_min=uncertainty.rate(spindles, usable_s[chosen] / 60),
            coupling=angles(coupled_deg[contains(spans.edges_s[chosen], times_s)]),
        )

    on, off = kept & spans.is_on, kept & ~spans.is_on
    return OnOff(windows(on), windows(off), uncertainty.geometric_ratio(power_uv2[on], power_uv2[off]))
