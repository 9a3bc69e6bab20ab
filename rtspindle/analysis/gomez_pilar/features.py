"""Gomez-Pilar 2021: ten features before and during spindles."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats

from rtspindle.analysis.contrasts import contrasts_by_site
from rtspindle.analysis.gomez_pilar import feature_figures, feature_tests, measures
from rtspindle.analysis.gomez_pilar.trials import (
    FEWEST_TRIALS,
    TRIAL_S,
    Trials,
    night_trials,
    no_trials_error,
    open_checked,
)
from rtspindle.analysis.nights import Night, OpenNight, each_read
from rtspindle.analysis.results import Result, Tables, make_result
from rtspindle.analysis.stimulation import subsets
from rtspindle.progress import Progress, between, each, silent
from rtspindle.scoring.offline.signals import lies_within, overlap_counts

_CENTRES_S = np.arange(-15, 36) * 0.05  # of 0.5 s windows that overlap by 90%


def features(
    nights: Night | Iterable[Night],
    *,
    detector: str = "demodulation",
    progress: Progress = silent,
) -> Result:
    """The ten features of Gomez-Pilar et al. 2021, with their tests, ROC tables and a classifier.

    A night's channels default to Cz, with Fz and Pz if it has them, else to its best central channel.
    `detector` finds the spindles of a night that has no marks.
    """
    opened, notes = open_checked(nights, detector)
    collected = Tables()
    for night, found, of_night in each_read(
        opened,
        lambda night, _: night_trials(night, detector, measures.RATE_HZ, measures.BROADBAND_HZ),
        between(progress, 0, 0.8),
    ):
        for trials, of_channel in each(found, between(of_night, 0.1, 1)):
            _measure_channel(night, trials, collected, of_channel)
    if not collected:
        raise no_trials_error(notes)
    tables = collected.by_site()
    trial_table = tables["trials"]
    tables["tests"] = feature_tests.period_tests(trial_table, tables["means"])
    tables["roc"] = feature_tests.roc_table(tables, between(progress, 0.8, 0.95))
    tables["classifier"] = feature_tests.classifier_table(tables)
    tables["contrasts"] = contrasts_by_site(
        trial_table[trial_table["period"] == "spindle"], feature_tests.OF_TRIALS
    )
    if trial_table["person"].nunique() < 3:
        notes.append("The classifier needs two people, and tests across people or TTV's ROC need three.")
    figures = feature_figures.draw(tables)
    progress(1.0)
    return make_result("features", tables, figures, notes, opened)


def _measure_channel(night: OpenNight, trials: Trials, tables: Tables, progress: Progress) -> None:
    signal, onset = trials.signal, trials.onset
    if signal.highest_hz < measures.BROADBAND_HZ[1]:
        night.note(f"its rate limits the broadband features to 1-{signal.highest_hz:g} Hz.")
    onsets_s = trials.kept_s[:, 0]
    scaled = stats.zscore(trials.cut(trials.filtered_uv, onsets_s), axis=1)
    ttv = measures.trial_to_trial_variability(scaled, onset)
    events = night.event_table(trials.kept_s)
    for period, part in (("pre", slice(0, onset)), ("spindle", slice(onset, 2 * onset))):
        _add_period(night, trials, tables, "", period, events, scaled[:, part], ttv[part])
    for period, times_s in _prediction_times(night, trials).items():
        # Scaled on the second alone: the whole trial's SD would give away the spindle that follows.
        second = stats.zscore(trials.cut(trials.filtered_uv, times_s)[:, :onset], axis=1)
        spread = measures.trial_to_trial_variability(second, onset - 1)
        times = pd.DataFrame({"onset_s": times_s})
        _add_period(night, trials, tables, "prediction_", period, times, second, spread)
    masks = subsets(night.stimulation(trials.kept_s), FEWEST_TRIALS)
    tables.add("time_resolved", night, trials.channel, _time_resolved(trials, scaled, masks, progress))


def _time_resolved(
    trials: Trials, scaled: np.ndarray, masks: dict[str, np.ndarray], progress: Progress
) -> pd.DataFrame:
    signal, rows = trials.signal, []
    ttv = {
        name: measures.trial_to_trial_variability(scaled[mask], trials.onset) for name, mask in masks.items()
    }
    for centre_s, _ in each(_CENTRES_S.tolist(), progress):
        centre = trials.onset + round(centre_s * signal.rate_hz)
        first = max(0, centre - measures.WINDOW // 2)
        windows = scaled[:, first : first + measures.WINDOW]
        values = pd.DataFrame(measures.measure(windows, signal.rate_hz, signal.highest_hz))
        rows += [
            {"spindles": name, "time_s": round(centre_s, 2), **values[mask].mean(), "ttv": ttv[name][centre]}
            for name, mask in masks.items()
        ]
    return pd.DataFrame(rows)


def _add_period(
    night: OpenNight,
    trials: Trials,
    tables: Tables,
    prefix: str,
    period: str,
    events: pd.DataFrame,
    windows: np.ndarray,
    ttv: np.ndarray,
) -> None:
    values = pd.DataFrame(measures.measure(windows, trials.signal.rate_hz, trials.signal.highest_hz))
    values["trial_ttv"] = measures.single_trial_variability(windows)
    means = {"period": period, "trials": len(values), **values.mean(), "ttv": measures.root_mean_square(ttv)}
    tables.add(f"{prefix}trials", night, trials.channel, events.assign(period=period).join(values))
    tables.add(f"{prefix}means", night, trials.channel, pd.DataFrame([means]))


def _prediction_times(night: OpenNight, trials: Trials) -> dict[str, np.ndarray]:
    """Spindle onsets in N2, and as many ordinary moments of N2. No second before either holds a spindle."""
    rate_hz = trials.signal.rate_hz
    n2 = trials.clean & trials.signal.in_stages(night.hypnogram, ("N2",))

    def eligible(times_s: np.ndarray, quiet_s: tuple[float, float]) -> np.ndarray:
        quiet = overlap_counts(times_s[:, None] + quiet_s, trials.spindles_s) == 0
        return times_s[quiet & lies_within(times_s[:, None] + TRIAL_S, n2, rate_hz)]

    before_s = eligible(trials.kept_s[:, 0], (TRIAL_S[0], 0.0))
    ordinary_s = eligible(np.arange(len(n2) // rate_hz), TRIAL_S)
    count = min(len(before_s), len(ordinary_s))
    if count < FEWEST_TRIALS:
        night.note(f"{trials.channel.name}: too little N2 to set pre-spindle against ordinary sleep.")
        return {}
    generator = np.random.default_rng(0)
    return {
        period: np.sort(generator.choice(times_s, count, replace=False))
        for period, times_s in (("ordinary", ordinary_s), ("pre", before_s))
    }
