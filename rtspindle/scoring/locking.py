"""What a protocol that aims at a phase really did. Every signal given to this must be positive up."""

from collections.abc import Callable, Sequence

import numpy as np

from rtspindle import events as kinds
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.scoring.angles import angles, median_clicks_s
from rtspindle.scoring.figures import Angles, PhaseFigures, Polarity
from rtspindle.scoring.night import ScoredNight
from rtspindle.scoring.on_off import on_against_off, spindle_peaks
from rtspindle.scoring.phase import SLOW_BAND_HZ, SPINDLE_BAND_HZ, errors_deg, phases_deg, waves_at
from rtspindle.scoring.reduced import Reduced
from rtspindle.tables.derived import Waves
from rtspindle.timeline import Trial


def _band_hz(protocol: ProtocolSettings) -> tuple[float, float]:
    return SPINDLE_BAND_HZ if protocol.target == "spindle_phase" else SLOW_BAND_HZ


def trial_waves(night: ScoredNight, signal_of: Callable[[str], Reduced], protocol: ProtocolSettings) -> Waves:
    """The wave at each trial that took place, on the channel that drove it."""
    waves: Waves = {}
    played = night.played()
    for channel in night.channels:
        if own := [trial for trial in played if trial.decision.channel == channel]:
            met = waves_at(signal_of(channel), [trial.moment_s for trial in own], _band_hz(protocol))
            waves |= {trial.decision.trial: wave for trial, wave in zip(own, met.tolist(), strict=True)}
    return waves


def phase_figures(
    night: ScoredNight, signal: Reduced, protocol: ProtocolSettings, waves: Waves
) -> PhaseFigures:
    target_deg = float(errors_deg(protocol.phase_settings.phase_deg, 0))
    target_deg = 180.0 if target_deg == -180 else target_deg

    def by_kind(trials: Sequence[Trial]) -> dict[str, Angles]:
        met = {
            kind: [waves.get(one.decision.trial, np.nan) for one in trials if one.decision.kind == kind]
            for kind in kinds.TRIAL_KINDS
        }
        return {kind: angles(phases_deg(some), target_deg) for kind, some in met.items() if some}

    played, peaks = night.played(), spindle_peaks(night, signal)
    after_s = ([click.moment_s - train[0].moment_s for click in train] for train in night.trains())
    others = [name for name in night.channels if name in night.verdicts and name != night.channel]
    return PhaseFigures(
        wave="spindle" if _band_hz(protocol) == SPINDLE_BAND_HZ else "slow_wave",
        band_hz=_band_hz(protocol),
        target_deg=target_deg,
        polarity=[_polarity(night, channel, protocol) for channel in (night.channel, *others)],
        met=by_kind([trial for trial in played if trial.click == 1]),
        later_clicks=by_kind([trial for trial in played if trial.click > 1]),
        clicks_s=median_clicks_s(after_s),
        coupling=angles(peaks.phases_deg),
        on_off=on_against_off(night, signal, protocol, peaks),
    )


def _polarity(night: ScoredNight, channel: str, protocol: ProtocolSettings) -> Polarity:
    verdict, is_turned = night.verdicts.get(channel), night.is_turned(channel)
    decisions = (trial.decision for trial in night.played() if trial.decision.channel == channel)
    return Polarity(
        channel=channel,
        verdict="unknown" if verdict is None else "upright" if verdict.state == "upright" else "inverted",
        since_s=None if verdict is None else verdict.time,
        is_turned=night.is_upside_down(channel),
        is_overruled=night.is_overruled(channel) or not protocol.phase_settings.check_polarity,
        opposite_trials=sum(night.is_turned(channel, one.time) != is_turned for one in decisions),
    )
