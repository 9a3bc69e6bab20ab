"""Learns a participant's profile from an earlier night."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from rtspindle import events
from rtspindle.config import Settings
from rtspindle.config.detector import DetectorSettings
from rtspindle.detection import warning
from rtspindle.detection.assembly import logit, onset_threshold
from rtspindle.detection.profile import PROFILE_FORMAT, Profile
from rtspindle.detection.sweep import StepReader, step_scores
from rtspindle.detection.weights import OPERATING_POINTS, Weights, load_weights, model_name
from rtspindle.errors import InputError
from rtspindle.intervals import Span, contains
from rtspindle.pipeline import Pipeline, run_blocks
from rtspindle.scoring.operating_points import choose_thresholds, score_thresholds
from rtspindle.sources.recording import Block
from rtspindle.timeline import Timeline

FEWEST_SPINDLES = 10
_PRIOR_MARKS = 100  # how much evidence the shipped thresholds are worth
_CHANCE_F1 = 0.15


class _Pass(NamedTuple):
    times_s: np.ndarray
    scores: np.ndarray
    asleep_offsets: list[events.Event]


def _run(pipeline: Pipeline, blocks: Iterable[Block], reached: Callable[[float], None]) -> _Pass:
    pieces, offsets, timeline = [np.empty((2, 0))], [], Timeline()
    steps = StepReader(pipeline.detector)
    short_blocks = (
        Block(block.start_s, 0.0 if index else block.gap_s, piece)
        for block in blocks
        for index, piece in enumerate(steps.pieces(block.samples_uv))
    )
    for found, time_s in run_blocks(pipeline, short_blocks):
        pieces.append(step_scores(steps.read(), pipeline.rate_hz))
        for event in found:
            timeline.add(event)
            if (
                event.kind == events.SPINDLE_OFFSET
                and timeline.state(events.SLEEP_STATE, event.channel) == "nrem"
            ):
                offsets.append(event)
        reached(time_s)
    times_s, scores = np.concatenate(pieces, axis=1)
    return _Pass(times_s, scores, offsets)


def _threshold_shift(night: _Pass, marks: np.ndarray, span: Span | None, weights: Weights) -> float:
    """Towards the threshold with the best F1 on these marks, the further the more there are."""
    scores = score_thresholds(night.times_s, night.scores, marks, span)
    count = scores[0].spindles
    if count < FEWEST_SPINDLES:
        raise InputError(
            f"Only {count} marks lie in the scored part, and fitting thresholds takes {FEWEST_SPINDLES}. "
            "Check --span, or calibrate without --marks."
        )
    # Low thresholds fire so often that they agree with any marks.
    if not max(score.f1 for score in scores[len(scores) // 3 :]) > _CHANCE_F1:
        raise InputError(
            "The marks hardly agree with the detector at any threshold. Check that they belong to this "
            "recording and channel; `rtspindle replay --marks` shows both."
        )
    balanced = OPERATING_POINTS.index("balanced")
    own, shipped = choose_thresholds(scores)[balanced], weights["thresholds"][balanced]
    return (logit(own) - logit(shipped)) * count / (count + _PRIOR_MARKS)


def calibrate(
    blocks: Iterable[Block],
    rate_hz: float,
    marks: np.ndarray | None = None,
    span: Span | None = None,
    *,
    reached: Callable[[float], None] = lambda time_s: None,
    weights: Weights | None = None,
) -> Profile:
    """`blocks` hold one channel. `span` is the part that `marks` cover."""
    weights = weights or load_weights()
    pipeline = Pipeline(rate_hz, ["EEG"], Settings(), live=False, weights=weights)
    night = _run(pipeline, blocks, reached)
    spindles = night.asleep_offsets
    if len(spindles) < FEWEST_SPINDLES:
        raise InputError(
            f"A profile takes {FEWEST_SPINDLES} spindles in N2 or N3, and this has {len(spindles)}. "
            "Use a longer stretch of sleep, or another --channel."
        )
    shift = 0.0
    if marks is not None:
        shift = _threshold_shift(night, marks, span, weights)
        middles_s = [(event.start_s or 0) + (event.duration_s or 0) / 2 for event in spindles]
        marked = [event for event, inside in zip(spindles, contains(marks, middles_s), strict=True) if inside]
        spindles = marked if len(marked) >= FEWEST_SPINDLES else spindles
    history = pipeline.detector._states["warning"][0]
    return Profile(
        PROFILE_FORMAT,
        len(night.asleep_offsets),
        round(float(np.median([event.frequency_hz or math.nan for event in spindles])), 2),
        round(shift, 3),
        history["observed"].round(3).tolist(),
        history["expected"].round(3).tolist(),
        model_name(),
    )


def _thresholds(profile: Profile | None) -> str:
    settings = [DetectorSettings(operating_point=point) for point in OPERATING_POINTS]
    return ", ".join(
        f"{each.operating_point} {onset_threshold(each, load_weights(), profile):.3f}" for each in settings
    )


def profile_lines(profile: Profile, marked: bool) -> list[str]:
    observed, expected = np.array(profile.history_observed), np.array(profile.history_expected)
    overall = (observed.sum() + warning.PRIOR_SPINDLES) / (expected.sum() + warning.PRIOR_SPINDLES)
    gains = (observed + warning.PRIOR_SPINDLES) / (overall * expected + warning.PRIOR_SPINDLES)
    edges_s, peak = [0, *warning.HISTORY_EDGES_S], int(gains[:-1].argmax())
    origin = (
        f"fitted to the marks; shipped: {_thresholds(None)}" if marked else "as shipped; --marks fits them"
    )
    return [
        f"Spindles: {profile.spindles} in N2 and N3, at {profile.frequency_hz:.1f} Hz.",
        f"Thresholds: {_thresholds(profile)} ({origin}).",
        f"Timing: {edges_s[peak]:g} to {edges_s[peak + 1]:g} s after an onset, this sleeper's next spindle "
        f"is {gains[peak]:.1f} times as likely as usual.",
    ]
