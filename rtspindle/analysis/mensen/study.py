"""Mensen 2018: where on the scalp spindles occur, and how they differ across the night and between groups."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from rtspindle.analysis.contrasts import Contrast, compare_people, contrast_table, find_contrasts
from rtspindle.analysis.mensen import figures, maps, stepwise
from rtspindle.analysis.mensen.scalp import FEWEST_CHANNELS, Scalp
from rtspindle.analysis.mensen.spindles import TYPES, NightSpindles, night_spindles, select_scalp
from rtspindle.analysis.nights import Night, check_later_nights, each_read, open_nights
from rtspindle.analysis.results import Result, make_result
from rtspindle.errors import InputError
from rtspindle.progress import Progress, between, each, silent

_MEASURES = ("duration_s", "amplitude_uv", "globality_percent", "power_uv2_hz", "power_ratio")
_FREQUENCIES = ("frontal_frequency_hz", "central_frequency_hz", "posterior_frequency_hz")
_LOGARITHMS = {
    "log_duration": "duration_s",
    "log_amplitude": "amplitude_uv",
    "log_power": "power_uv2_hz",
    "log_ratio": "power_ratio",
}
_MODELLED = ("log_duration", "log_amplitude", "log_power")
_COVARIATES = (*_MODELLED, "globality_percent", "frontal_frequency_hz", "posterior_frequency_hz")


def topography(
    nights: Night | Iterable[Night],
    *,
    montage: str | Path | None = None,
    progress: Progress = silent,
) -> Result:
    """The regional detection, mixed models and TFCE maps of Mensen et al. 2018.

    Channels default to all of known position. `montage` is the name of one of MNE's or a file of
    positions; without it, 10-05, EGI and BioSemi labels are recognised. Marks replace the detection.
    """
    opened, notes = open_nights(nights)
    check_later_nights(opened, lambda night: select_scalp(night, montage))
    results = each_read(
        opened, lambda night, share: night_spindles(night, montage, share), between(progress, 0, 0.5)
    )
    found = [spindles for _, spindles, _ in results if spindles is not None]
    if not any(len(night.table) for night in found):
        raise InputError(
            f"No spindles to analyse. {notes[-1]} Check the channels, the hypnogram and the marks."
        )
    scalp, values = _shared_channels(found, notes)
    tables = {
        name: pd.concat([night.night.labelled(table(night)) for night in found], ignore_index=True)
        for name, table in (
            ("spindles", lambda night: night.table),
            ("incidence", _incidence),
            ("channels", maps.channel_means),
        )
    }
    spindles = tables["spindles"]
    spindles = spindles.assign(
        **{name: np.log(spindles[raw].where(spindles[raw] > 0)) for name, raw in _LOGARITHMS.items()}
    )
    contrasts = find_contrasts(spindles)
    tables["contrasts"] = _compare(spindles, tables["incidence"], contrasts)
    models, tests = [], []
    for contrast, of_contrast in each(contrasts, between(progress, 0.6, 0.95)):
        models += [
            row
            for name in _MODELLED
            for row in stepwise.covariate_model(spindles, contrast, name, _COVARIATES)
        ]
        tests += maps.map_tests(contrast, spindles, values, tables["channels"], scalp, of_contrast)
    tables["models"] = pd.DataFrame(models)
    tables["map_tests"] = pd.concat(tests or [pd.DataFrame()], ignore_index=True)
    drawn = figures.draw(tables, contrasts, scalp, next(night for night in found if len(night.table)))
    progress(1.0)
    return make_result("topography", tables, drawn, notes, opened)


def _shared_channels(found: list[NightSpindles], notes: list[str]) -> tuple[Scalp, np.ndarray]:
    """The electrodes that every night has, and all the spindles' values on them."""
    first = found[0].scalp
    shared = [
        i for i, name in enumerate(first.electrodes) if all(name in night.scalp.electrodes for night in found)
    ]
    if len(shared) < FEWEST_CHANNELS:
        raise InputError(
            f"The recordings share {len(shared)} electrodes, and maps need {FEWEST_CHANNELS}. "
            "Analyse each montage apart."
        )
    if any(len(night.scalp.electrodes) > len(shared) for night in found):
        notes.append(
            f"The montages differ. Maps use the {len(shared)} shared electrodes; globality is not comparable."
        )
    scalp = first.take(shared)
    columns = ([night.scalp.electrodes.index(name) for name in scalp.electrodes] for night in found)
    return scalp, np.concatenate(
        [maps.channel_values(night)[..., own] for night, own in zip(found, columns, strict=True)]
    )


def _incidence(found: NightSpindles) -> pd.DataFrame:
    rows = []
    for part, minutes in found.minutes.items():
        if minutes:
            own = found.table if part == "all" else found.table[found.table["part"] == part]
            by_type = {
                f"{kind.replace('-', '_')}_per_minute": (own["type"] == kind).sum() / minutes
                for kind in TYPES
            }
            rows.append(
                {
                    "part": part,
                    "minutes": minutes,
                    "spindles": len(own),
                    "per_minute": len(own) / minutes,
                    **by_type,
                }
            )
    return pd.DataFrame(rows)


def _compare(spindles: pd.DataFrame, incidence: pd.DataFrame, contrasts: list[Contrast]) -> pd.DataFrame:
    measures = [name for name in (*_MEASURES, *_FREQUENCIES, *_LOGARITHMS) if spindles[name].notna().any()]
    of_rates = [
        {**contrast._asdict(), "measure": "per_minute", **compare_people(rates, contrast, "per_minute")}
        for contrast in contrasts
        if len(rates := maps.rates_for(incidence, contrast))
    ]
    return pd.concat([contrast_table(spindles, measures), pd.DataFrame(of_rates)], ignore_index=True)
