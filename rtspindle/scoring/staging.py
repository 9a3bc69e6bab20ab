"""The detector's stages over a night, and how they agree with a hypnogram."""

from typing import get_args

import numpy as np

from rtspindle.events import NREM_STAGES, StatedStage
from rtspindle.intervals import intersect, total_s
from rtspindle.scoring.figures import DetectorStages, StageAgreement
from rtspindle.scoring.night import STAGE_NAMES, ScoredNight
from rtspindle.timeline import UNTOLD_STAGE

_OURS = (*NREM_STAGES, "other")


def detector_stages(night: ScoredNight) -> DetectorStages:
    ours = night.stage_periods(night.channel, night.duration_s)
    stated = {stage: night.stated_periods(stage, until_s=night.duration_s) for stage in get_args(StatedStage)}
    is_told = not len(ours[UNTOLD_STAGE])
    return DetectorStages(
        minutes={stage: total_s(held) / 60 for stage, held in ours.items() if stage in _OURS or len(held)},
        stated_minutes={stage: total_s(held) / 60 for stage, held in stated.items() if len(held)},
        agreement=_agreement(night, ours) if is_told and night.hypnogram is not None else None,
    )


def _agreement(night: ScoredNight, ours: dict[str, np.ndarray]) -> StageAgreement | None:
    minutes = {
        theirs: {stage: total_s(intersect(within, ours[stage])) / 60 for stage in _OURS}
        for theirs, within in night.stages.items()
        if theirs in STAGE_NAMES.values()
    }
    table = np.zeros((len(_OURS), len(_OURS)))
    for theirs, row in minutes.items():
        table[_OURS.index(theirs if theirs in _OURS else "other")] += list(row.values())
    if not table.any():
        return None
    return StageAgreement(minutes, float(table.trace() / table.sum()), kappa(table))


def kappa(table: np.ndarray) -> float | None:
    """Cohen's, from the time that each scored stage (a row) was given each of ours (a column)."""
    shares = table / table.sum()
    by_chance = float(shares.sum(axis=0) @ shares.sum(axis=1))
    # Against a hypnogram of one stage, kappa is 0 however well the two agree.
    has_kappa = np.count_nonzero(shares.sum(axis=1)) > 1
    return (float(shares.trace()) - by_chance) / (1 - by_chance) if has_kappa else None
