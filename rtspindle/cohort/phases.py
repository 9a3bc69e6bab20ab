"""The phase figures of many recordings, pooled."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rtspindle.events import TRIAL_KINDS
from rtspindle.report.phase_wording import locking_lines
from rtspindle.scoring import uncertainty
from rtspindle.scoring.figures import Angles, Average, Curve, Estimate, Locking, PhaseFigures, Stimulation

_AVERAGE_STEP_S = 0.01


class PooledPhase(Locking):
    """Of the recordings that do not look upside down. Intervals are across recordings."""

    recordings: int
    polarity: dict[str, int]  # recordings by verdict, the inverted too
    activity_ratio: dict[str, Estimate]  # by "trials" and "blocks": the geometric mean of ON over OFF
    averages: dict[str, Average]  # each recording weighs the same, and `trials` counts recordings


def pool_phases(nights: Sequence[Stimulation]) -> PooledPhase | None:
    aimed = [(night, night.phase) for night in nights if night.phase]
    if not aimed:
        return None
    from rtspindle.scoring.angles import median_clicks_s, pooled  # loads SciPy

    def by_kind(groups: Sequence[dict[str, Angles]]) -> dict[str, Angles]:
        found = {kind: [group[kind] for group in groups if kind in group] for kind in TRIAL_KINDS}
        return {kind: pooled(some) for kind, some in found.items() if some}

    upright = [(night, phase) for night, phase in aimed if not phase.looks_inverted]
    phases, first = [phase for _, phase in upright], aimed[0][1]
    averages = {
        kind: [one.average for night, _ in upright if (one := night.trials.get(kind)) and one.average]
        for kind in TRIAL_KINDS
    }
    return PooledPhase(
        wave=first.wave,
        band_hz=first.band_hz,
        target_deg=first.target_deg,
        met=by_kind([phase.met for phase in phases]),
        later_clicks=by_kind([phase.later_clicks for phase in phases]),
        clicks_s=median_clicks_s(phase.clicks_s for phase in phases),
        coupling=pooled([phase.coupling for phase in phases]),
        recordings=len(phases),
        polarity=dict(Counter(phase.polarity[0].verdict for _, phase in aimed)),
        activity_ratio=_activity_ratios(phases),
        averages={
            kind: _grand_average(some)
            for kind, some in averages.items()
            if len(some) >= uncertainty.FEWEST_GROUPS
        },
    )


def _activity_ratios(phases: Sequence[PhaseFigures]) -> dict[str, Estimate]:
    ratios: dict[str, list[float]] = {}
    for phase in phases:
        for name, compared in phase.on_off.items():
            if compared.activity_ratio.value:
                ratios.setdefault(name, []).append(compared.activity_ratio.value)
    return {name: uncertainty.geometric_mean(values) for name, values in ratios.items()}


def _grand_average(nights: Sequence[Average]) -> Average:
    """Recordings differ in their rate, and in how long their trains were."""
    clocks_s = [one.first_s + one.step_s * np.arange(len(one.eeg_uv.mean)) for one in nights]
    times_s = np.arange(nights[0].first_s, min(clock_s[-1] for clock_s in clocks_s), _AVERAGE_STEP_S)

    def across(curves: Sequence[Curve]) -> Curve:
        means = np.array(
            [np.interp(times_s, at_s, one.mean) for at_s, one in zip(clocks_s, curves, strict=True)]
        )
        margin = uncertainty.t_quantile(len(means)) * means.std(axis=0, ddof=1) / np.sqrt(len(means))
        return Curve(means.mean(axis=0).round(2).tolist(), margin.round(2).tolist())

    eeg_uv, power_uv2 = (
        across([one.eeg_uv for one in nights]),
        across([one.sigma_power_uv2 for one in nights]),
    )
    return Average(len(nights), nights[0].first_s, _AVERAGE_STEP_S, eeg_uv, power_uv2)


def pooled_lines(phase: PooledPhase) -> list[str]:
    verdicts = ", ".join(f"{count:,} {verdict}" for verdict, count in phase.polarity.items())
    left_out = ". The inverted are left out above" if "inverted" in phase.polarity else ""
    return [*locking_lines(phase, phase.activity_ratio), f"Polarity: {verdicts}{left_out}"]


PHASE_COLUMNS = (
    *("polarity", "phase_of", "phase_trials", "phase_mean_deg", "phase_sd_deg", "phase_within_45"),
    *(
        "swa_on_off",
        "swa_on_off_low",
        "swa_on_off_high",
        "swa_on_off_blocks",
        "coupling_deg",
        "coupling_strength",
    ),
)


def phase_cells(phase: PhaseFigures) -> dict[str, object]:
    cells: dict[str, object] = {
        "polarity": phase.polarity[0].verdict,
        "coupling_deg": phase.coupling.mean_deg,
    }
    cells["coupling_strength"] = phase.coupling.strength and round(phase.coupling.strength, 6)
    if kind := phase.trusted_kind:
        met = phase.met[kind]
        cells |= {"phase_of": kind, "phase_trials": met.count, "phase_mean_deg": met.mean_deg}
        cells |= {
            "phase_sd_deg": met.sd_deg,
            "phase_within_45": met.on_target_share and round(met.on_target_share, 6),
        }
    if compared := phase.on_off.get("trials"):
        ratio = compared.activity_ratio
        cells |= {"swa_on_off": ratio.value, "swa_on_off_low": ratio.low, "swa_on_off_high": ratio.high}
    if compared := phase.on_off.get("blocks"):
        cells["swa_on_off_blocks"] = compared.activity_ratio.value
    return cells
