"""The spindles that a night is scored against: marks, or an offline detector's."""

import math

import numpy as np

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.errors import InputError
from rtspindle.events import SPINDLE_ONSET
from rtspindle.intervals import Span, contains, merge
from rtspindle.scoring.figures import ReferenceKind
from rtspindle.scoring.measures import Reference
from rtspindle.scoring.night import STAGE_NAMES, UNSTAGED, ScoredNight
from rtspindle.scoring.reduced import Reduced
from rtspindle.wording import counted

DETECTOR_NAMES = {
    "demodulation": "complex demodulation (Gomez-Pilar 2021)",
    "wamsley": "Wamsley's wavelet detector",
    "tf-sigma": "TFσ peaks (Dimitrov 2021)",
    "mensen": "the two-threshold detector of Mensen 2018",
}
LONG_UNMARKED_S = 300.0
FEWEST_UNMARKED_ONSETS = 5


def check_reference(name: str) -> None:
    if name not in DETECTOR_NAMES:
        raise InputError(f'There is no reference detector "{name}". Choose from {", ".join(DETECTOR_NAMES)}.')


def settle_span(span: Span | None, duration_s: float) -> Span:
    start_s, end_s = span or (0.0, duration_s)
    if span and not max(start_s, 0.0) < min(end_s, duration_s):
        raise InputError(
            f"The scored span, {start_s:g} to {end_s:g} s, holds none of the recording's {duration_s:g} s. "
            "Give --span in seconds from the first sample."
        )
    return float(max(start_s, 0.0)), float(min(end_s, duration_s))


def from_marks(
    night: ScoredNight, intervals: np.ndarray, span: Span | None, kind: ReferenceKind
) -> tuple[Reference, list[str]]:
    """The reference, and what the user should know about it."""
    spindles, scored = merge(intervals), settle_span(span, night.duration_s)
    lost = contains(night.gaps, spindles[:, 0])
    notes = [f"Left out, for starting in a gap: {counted(lost.sum(), 'mark')}."] if lost.any() else []
    if kind == "marks" and span is None:
        notes += _unmarked_ends(night, spindles)
    name = "the marks" if kind == "marks" else "the simulator's own spindles"
    return Reference(kind, name, spindles[~lost], scored), notes


def _unmarked_ends(night: ScoredNight, spindles: np.ndarray) -> list[str]:
    """Scorers often mark only a part, and every trigger in the rest would count as false."""
    if not len(spindles):
        return []
    onsets = night.times(SPINDLE_ONSET, night.channel)
    first_s, last_s = spindles[0, 0], spindles[-1, 1]
    ends = {"begin": (0.0, first_s), "stop": (last_s, night.duration_s)}
    unmarked = {
        word: count
        for word, (start_s, end_s) in ends.items()
        if end_s - start_s >= LONG_UNMARKED_S
        and (count := int(contains((start_s, end_s), onsets).sum())) >= FEWEST_UNMARKED_ONSETS
    }
    if not unmarked:
        return []
    start = math.floor(first_s / 10) * 10 if "begin" in unmarked else 0
    end = math.ceil(last_s / 10) * 10 if "stop" in unmarked else math.ceil(night.duration_s)
    where = " and ".join(f"{word} at {first_s if word == 'begin' else last_s:.0f} s" for word in unmarked)
    return [
        f"The marks {where} of {night.duration_s:.0f} s, so the {sum(unmarked.values())} triggers outside "
        f"them count as false. If only a part was marked, score that part: --span {start}-{end}"
    ]


def _stages_from(night: ScoredNight, start_s: float) -> Hypnogram | None:
    return night.hypnogram and Hypnogram(night.hypnogram.bounds - start_s, night.hypnogram.stages.tolist())


def from_detector(night: ScoredNight, signal: Reduced, name: str, span: Span | None) -> Reference:
    from rtspindle.scoring.offline.detectors import DETECTORS

    found = []
    # Demodulation looks only half a minute each way. The others set their thresholds on the whole night.
    for piece in signal.pieces(3600.0) if name == "demodulation" else signal.pieces():
        spindles = DETECTORS[name](piece.samples_uv, signal.rate_hz, _stages_from(night, piece.start_s))
        found.append(piece.start_s + spindles[piece.owns(spindles[:, 0])])
    staged = [within for stage, within in night.stages.items() if stage in STAGE_NAMES.values()]
    if span is None and staged and UNSTAGED in night.stages:
        # The detector searches only where the hypnogram says N2 or N3, so nothing beyond it can be a hit.
        span = (np.vstack(staged).min(), np.vstack(staged).max())
    return Reference(
        "detector",
        DETECTOR_NAMES[name],
        merge(np.vstack(found)),
        settle_span(span, night.duration_s),
        is_of_one_channel=True,
    )
