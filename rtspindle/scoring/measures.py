"""From a night's events and its reference spindles to the figures in a summary."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtspindle import events as kinds
from rtspindle.config.sound import SoundSettings
from rtspindle.intervals import Span, contains, intersect, merge, total_s
from rtspindle.scoring import uncertainty
from rtspindle.scoring.figures import (
    ChannelFigures,
    Estimate,
    LevelFigures,
    OnsetFigures,
    OtherSystem,
    ReferenceKind,
    Score,
    StageFigures,
    Stimulation,
    ThresholdFigures,
    TrialFigures,
    WarningFigures,
)
from rtspindle.scoring.hits import (
    EARLY_S,
    Matching,
    OnsetScore,
    WarningScore,
    match_onsets,
    match_warnings,
    score_warnings,
)
from rtspindle.scoring.night import ScoredNight
from rtspindle.timeline import routine_of


class Reference(NamedTuple):
    kind: ReferenceKind
    name: str
    spindles: np.ndarray
    span: Span
    is_of_one_channel: bool = False  # it says nothing of the channels beside the scored one

    def match(self, times: ArrayLike) -> Matching:
        return match_onsets(times, self.spindles, self.span)


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def median(values: Sequence[float] | np.ndarray) -> float | None:
    return float(np.median(values)) if len(values) else None


def _by_minute(*groups: np.ndarray) -> list[np.ndarray]:
    """How many of each group's times fall in each minute that holds any."""
    minutes = np.unique(np.concatenate(groups) // 60)
    return [np.bincount(np.searchsorted(minutes, times // 60), minlength=len(minutes)) for times in groups]


def onset_figures(score: OnsetScore, minutes: float, estimates: Sequence[Estimate]) -> OnsetFigures:
    precision, recall, f1 = estimates
    return OnsetFigures(
        minutes=minutes,
        spindles=score.spindles,
        triggers=score.triggers,
        hits=score.hits,
        precision=precision,
        recall=recall,
        f1=f1,
        false_per_min=ratio(score.triggers - score.hits, minutes),
        delays_s=list(score.delays),
        median_delay_s=median(score.delays),
    )


def warning_figures(score: WarningScore, precision: Estimate) -> WarningFigures:
    chance = ratio(score.right_by_chance, score.warnings)
    return WarningFigures(
        minutes=score.nrem_s / 60,
        warnings=score.warnings,
        right=score.right,
        right_by_chance=score.right_by_chance,
        per_min=ratio(60 * score.warnings, score.nrem_s),
        precision=precision,
        chance=chance,
        times_chance=uncertainty.times_chance(precision, chance),
    )


def _onsets_within(matching: Matching, within: np.ndarray, recorded: np.ndarray) -> OnsetFigures:
    groups = (matching.found[:, 0], matching.false_times, matching.spindles[:, 0])
    hits, false, spindles = _by_minute(*(times[contains(within, times)] for times in groups))
    estimates = uncertainty.onset_estimates(hits, hits + false, spindles)
    return onset_figures(matching.score(within), total_s(intersect(within, recorded)) / 60, estimates)


def _warnings(night: ScoredNight, reference: Reference) -> WarningFigures:
    times = night.times(kinds.SPINDLE_WARNING, night.channel)
    nrem = intersect(night.nrem(night.channel), reference.span)
    given, right = _by_minute(*match_warnings(times, reference.spindles, nrem))
    return warning_figures(score_warnings(times, reference.spindles, nrem), uncertainty.share(right, given))


def _in_all_and_by_stage(
    night: ScoredNight, reference: Reference, times_s: np.ndarray
) -> tuple[OnsetFigures, dict[str, OnsetFigures]]:
    matching = reference.match(times_s)
    stages = {name: intersect(intervals, reference.span) for name, intervals in night.stages.items()}
    return _onsets_within(matching, merge(reference.span), night.recorded), {
        name: _onsets_within(matching, within, night.recorded)
        for name, within in stages.items()
        if len(within)
    }


def other_system(night: ScoredNight, reference: Reference, name: str, times_s: np.ndarray) -> OtherSystem:
    """A trigger in a gap is left out, as a mark there is."""
    return OtherSystem(name, *_in_all_and_by_stage(night, reference, times_s[~contains(night.gaps, times_s)]))


def score_night(night: ScoredNight, reference: Reference, *, warnings: bool) -> Score:
    onsets, by_stage = _in_all_and_by_stage(night, reference, night.times(kinds.SPINDLE_ONSET, night.channel))
    return Score(
        reference_kind=reference.kind,
        reference=reference.name,
        span_s=reference.span,
        onsets=onsets,
        by_stage=by_stage,
        warnings=_warnings(night, reference) if warnings else None,
    )


def threshold_figures(threshold: float, score: OnsetScore) -> ThresholdFigures:
    return ThresholdFigures(
        threshold=float(threshold),
        triggers=score.triggers,
        precision=ratio(score.hits, score.triggers),
        recall=ratio(score.hits, score.spindles),
        f1=ratio(2 * score.hits, score.triggers + score.spindles),
        median_delay_s=median(score.delays),
    )


def channel_figures(night: ScoredNight, channel: str, reference: Reference | None) -> ChannelFigures:
    onsets, nrem = night.times(kinds.SPINDLE_ONSET, channel), night.nrem(channel)
    applies = reference is not None and (not reference.is_of_one_channel or channel == night.channel)
    score = reference.match(onsets).score() if reference and applies else OnsetScore()
    return ChannelFigures(
        name=channel,
        good_signal_share=ratio(total_s(night.good_signal(channel)), total_s(night.recorded)),
        onsets=len(onsets),
        warnings=len(night.times(kinds.SPINDLE_WARNING, channel)),
        per_nrem_min=ratio(60 * int(contains(nrem, onsets).sum()), total_s(nrem)),
        median_duration_s=median(night.shapes("duration_s", channel)),
        median_frequency_hz=median(night.shapes("frequency_hz", channel)),
        median_amplitude_uv=median(night.shapes("amplitude_uv", channel)),
        f1=ratio(2 * score.hits, score.triggers + score.spindles),
        lost_share=night.lost_share(channel, night.duration_s),
    )


def stage_figures(night: ScoredNight, within: np.ndarray) -> StageFigures:
    seconds = total_s(within)
    onsets = int(contains(within, night.times(kinds.SPINDLE_ONSET, night.channel)).sum())
    return StageFigures(
        minutes=seconds / 60,
        onsets=onsets,
        onsets_per_min=ratio(60 * onsets, seconds),
        called_nrem_share=ratio(total_s(intersect(within, night.called_nrem(night.channel))), seconds),
        trials=int(contains(within, [trial.decision.time for trial in night.played()]).sum()),
    )


def _trial_figures(night: ScoredNight, kind: str, targets: np.ndarray, span: Span) -> TrialFigures:
    times = night.moments_s(kind)
    scored = times[contains(span, times)]
    inside, given = _by_minute(scored[contains(targets, scored)], scored)
    return TrialFigures(
        len(night.times(kind)), len(scored), uncertainty.share(inside, given), played=len(times)
    )


def _level_figures(night: ScoredNight, sound: SoundSettings) -> LevelFigures | None:
    times_s, levels_db, by_staircase = [0.0], [sound.level_db], 0
    for event in night.actions("level"):
        if event.level_db is not None and event.level_db != levels_db[-1]:
            times_s.append(event.time)
            levels_db.append(event.level_db)
            by_staircase += routine_of(event) is not None
    changes = len(times_s) - 1
    figures = LevelFigures(sound.level_scale, times_s, levels_db, by_staircase, changes - by_staircase)
    return figures if changes else None


def stimulation_figures(night: ScoredNight, reference: Reference | None, sound: SoundSettings) -> Stimulation:
    span = reference.span if reference else (0.0, 0.0)
    targets = merge(merge(reference.spindles) - [EARLY_S, 0] if reference else [])
    nrem = intersect(night.nrem(night.channel), span)
    shown = (kinds.TRIAL,) if night.blinded else (kinds.STIMULUS, kinds.SHAM)
    untold = (kinds.TRIAL,) if len(night.times(kinds.TRIAL)) else ()  # a damaged record can leave some
    delivered = [trial for trial in night.trials.values() if trial.outcome == "delivered"]
    return Stimulation(
        trials={kind: _trial_figures(night, kind, targets, span) for kind in (*shown, *untold)},
        inside_by_chance=ratio(total_s(intersect(targets, nrem)), total_s(nrem)),
        withheld=dict(night.withheld.most_common()),
        delivered=len(delivered),
        dropped=dict(night.dropped.most_common()),
        median_delivery_ms=median([trial.delay_ms for trial in delivered if trial.delay_ms is not None]),
        level=_level_figures(night, sound),
    )
