"""Gomez-Pilar 2020: trial-to-trial variability in six bands, and the normalised wavelet scalogram."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
import pandas as pd
from mne.time_frequency import tfr_array_morlet
from scipy import stats

from rtspindle.analysis.gomez_pilar import variability_figures
from rtspindle.analysis.gomez_pilar.measures import root_mean_square, trial_to_trial_variability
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
from rtspindle.analysis.statistics import FEWEST_CASES, false_discovery, normality, run_test, signed_rank
from rtspindle.analysis.stimulation import subsets
from rtspindle.progress import Progress, between, each, silent
from rtspindle.scoring.offline.signals import band_pass

BANDS_HZ = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta-1": (13.0, 19.0),
    "beta-2": (19.0, 30.0),
    "gamma": (30.0, 70.0),
}
_RATE_HZ = 250.0
_BROADBAND_HZ = (1.0, 70.0)
_CYCLES = np.pi * np.sqrt(2)  # the complex Morlet wavelet with bandwidth 1 and centre frequency 1
_MARGIN_S = 2.5  # of real signal each side, so that the slowest wavelet meets no edge
_SCALOGRAM_STEP = 5
_TRIALS_AT_ONCE = 100


def ttv(
    nights: Night | Iterable[Night],
    *,
    detector: str = "demodulation",
    progress: Progress = silent,
) -> Result:
    """Trial-to-trial variability by band, and the wavelet scalogram, of Gomez-Pilar et al. 2020.

    Channels and `detector` are as in `features`.
    """
    opened, notes = open_checked(nights, detector)
    collected = Tables()
    for night, found, of_night in each_read(
        opened,
        lambda night, _: night_trials(night, detector, _RATE_HZ, _BROADBAND_HZ),
        between(progress, 0, 0.95),
    ):
        for trials, of_channel in each(found, between(of_night, 0.1, 1)):
            collected.add("spindles", night, trials.channel, night.event_table(trials.kept_s))
            _add_bands(night, trials, collected, between(of_channel, 0, 0.3))
            collected.add("scalogram", night, trials.channel, scalogram(trials, between(of_channel, 0.3, 1)))
    if not collected:
        raise no_trials_error(notes)
    tables = collected.by_site()
    rms = tables["rms"]
    by_person = rms[rms["spindles"] == "all"].pivot_table("ttv_rms", "person", "band", sort=False)
    by_person = by_person[[band for band in BANDS_HZ if band in by_person]]
    if len(by_person) >= FEWEST_CASES:
        tables["friedman"], tables["wilcoxon"] = _friedman(by_person), _pairwise(by_person)
    else:
        notes.append(f"The Friedman and Wilcoxon tests need {FEWEST_CASES} people or more.")
    figures = variability_figures.draw(tables, by_person)
    progress(1.0)
    return make_result("ttv", tables, figures, notes, opened)


def _add_bands(night: OpenNight, trials: Trials, tables: Tables, progress: Progress) -> None:
    nyquist_hz = trials.signal.recorded_rate_hz / 2
    masks = subsets(night.stimulation(trials.kept_s), FEWEST_TRIALS)
    for (band, (low_hz, high_hz)), _ in each(list(BANDS_HZ.items()), progress):
        if high_hz > nyquist_hz:
            night.note(
                f"{band} ({low_hz:g}-{high_hz:g} Hz) is left out: the Nyquist rate is {nyquist_hz:g} Hz."
            )
            continue
        waves = trials.cut(band_pass(trials.signal, low_hz, high_hz), trials.kept_s[:, 0])
        times_s = np.linspace(*TRIAL_S, waves.shape[1]).round(3)
        for name, chosen in masks.items():
            curve = trial_to_trial_variability(waves[chosen], trials.onset)
            labels = {"spindles": name, "band": band}
            summary = {**labels, "trials": chosen.sum(), "ttv_rms": root_mean_square(curve)}
            tables.add(
                "curves", night, trials.channel, pd.DataFrame({**labels, "time_s": times_s, "ttv": curve})
            )
            tables.add("rms", night, trials.channel, pd.DataFrame([summary]))


def scalogram(trials: Trials, progress: Progress = silent) -> pd.DataFrame:
    """The mean over trials of equation 1: each frequency's share of the energy at each time."""
    rate_hz = trials.signal.rate_hz
    frequencies_hz = np.arange(_BROADBAND_HZ[0], min(_BROADBAND_HZ[1], trials.signal.highest_hz) + 1e-6)
    margin = round(_MARGIN_S * rate_hz)
    batches = np.array_split(trials.kept_s[:, 0], -(-len(trials.kept_s) // _TRIALS_AT_ONCE))
    totals = []
    for onsets_s, _ in each(batches, progress):
        waves = trials.cut(trials.filtered_uv, onsets_s, margin)[:, None]
        kept = slice(margin, waves.shape[-1] - margin, _SCALOGRAM_STEP)
        energy = tfr_array_morlet(
            waves, rate_hz, frequencies_hz, _CYCLES, decim=kept, output="power", verbose=False
        )
        totals.append((energy / energy.sum(axis=2, keepdims=True)).sum(axis=(0, 1)))
    share = np.sum(totals, axis=0) / len(trials.kept_s)
    times_s = np.linspace(*TRIAL_S, share.shape[1]).round(3)
    grid = pd.MultiIndex.from_product([frequencies_hz, times_s], names=["frequency_hz", "time_s"])
    return pd.DataFrame({"share": share.ravel()}, grid).reset_index()


def _friedman(by_person: pd.DataFrame) -> pd.DataFrame:
    """Over the bands that everyone has, after the paper's checks of the parametric assumptions."""
    shared = by_person.dropna(axis="columns")
    samples = [values.to_numpy() for _, values in shared.items()]
    row = {"people": len(shared), "bands": " ".join(shared.columns)}
    row |= normality("ks", (shared - shared.mean()).to_numpy().ravel()) | run_test(
        "levene", stats.levene, *samples
    )
    return pd.DataFrame([row | run_test("friedman_chi2", stats.friedmanchisquare, *samples)])


def _pairwise(by_person: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for first, second in combinations(by_person.columns, 2):
        both = by_person[[first, second]].dropna()
        row = {"first": first, "second": second, "people": len(both)}
        row["median_difference"] = (both[second] - both[first]).median()
        rows.append(row | signed_rank(both[first], both[second]))
    table = pd.DataFrame(rows)
    return table.assign(wilcoxon_p_fdr=false_discovery(table["wilcoxon_p"]))
