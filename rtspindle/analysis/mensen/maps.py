"""Each channel's means, and the TFCE permutation tests between two levels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rtspindle.analysis.contrasts import FEWEST_SPINDLES, Contrast
from rtspindle.analysis.mensen.permutation import mixed_t_maps, paired_t_maps
from rtspindle.analysis.mensen.scalp import Scalp
from rtspindle.analysis.mensen.spindles import TYPES, NightSpindles
from rtspindle.analysis.mensen.tfce import corrected_p_values
from rtspindle.analysis.statistics import FEWEST_CASES
from rtspindle.progress import Progress, each
from rtspindle.scoring.offline.mensen import INVOLVED_RATIO

MEASURES = ("log_power", "log_ratio", "frequency_hz")
_Test = tuple[str, str, np.ndarray, np.ndarray]  # unit, measure, effect by channel, t maps


def channel_values(found: NightSpindles) -> np.ndarray:
    """Spindles x measures x channels."""
    power, ratio, frequency_hz = found.on_channels
    with np.errstate(divide="ignore"):
        return np.stack([np.log(power), np.log(ratio), frequency_hz], axis=1)


def channel_means(found: NightSpindles) -> pd.DataFrame:
    values, involved = channel_values(found), found.on_channels.ratio > INVOLVED_RATIO
    tables = []
    for part, minutes in found.minutes.items():
        for kind in ("all", *TYPES) if minutes else ():
            rows = _where(found.table, "part", part) & _where(found.table, "type", kind)
            table = found.channels.assign(
                part=part, type=kind, per_minute=involved[rows].sum(axis=0) / minutes
            )
            means = values[rows].mean(axis=0) if rows.any() else np.full(values.shape[1:], np.nan)
            tables.append(table.assign(**dict(zip(MEASURES, means, strict=True))))
    return pd.concat(tables, ignore_index=True)


def rates_for(table: pd.DataFrame, contrast: Contrast) -> pd.DataFrame:
    """The rates that the contrast compares. Stimulated spindles have no rate of their own."""
    if contrast.factor not in table:
        return table.iloc[:0].assign(**{contrast.factor: None})
    return contrast.rows(table if contrast.factor == "part" else table[table["part"] == "all"])


def map_tests(
    contrast: Contrast,
    spindles: pd.DataFrame,
    values: np.ndarray,
    means: pd.DataFrame,
    scalp: Scalp,
    progress: Progress,
) -> list[pd.DataFrame]:
    """`values` holds the spindles' rows, on the channels of `scalp`."""
    neighbours, tables = scalp.neighbours(), []
    for kind, _ in each(("all", *TYPES), progress):
        rows = (
            _where(spindles, "type", kind)
            & spindles[contrast.factor].isin([contrast.first, contrast.second]).to_numpy()
        )
        rows &= np.isfinite(values).all(axis=(1, 2))
        rates = rates_for(means[means["type"] == kind], contrast)
        tests = [*_of_rates(contrast, rates, scalp), *_of_spindles(contrast, spindles[rows], values[rows])]
        for unit, measure, effect, t_maps in tests:
            labels = {
                **contrast._asdict(),
                "type": kind,
                "unit": unit,
                "measure": measure,
                "electrode": scalp.electrodes,
            }
            p_values = corrected_p_values(t_maps, neighbours)
            tables.append(pd.DataFrame(labels | {"effect": effect, "t": t_maps[0], "tfce_p": p_values}))
    return tables


def _of_rates(contrast: Contrast, rates: pd.DataFrame, scalp: Scalp) -> Iterator[_Test]:
    if len(rates):
        by_person = rates.pivot_table("per_minute", ["person", contrast.factor], "electrode")[
            scalp.electrodes
        ]
        yield from _of_people(contrast, "per_minute", by_person)


def _of_spindles(contrast: Contrast, spindles: pd.DataFrame, values: np.ndarray) -> Iterator[_Test]:
    is_second = contrast.is_second(spindles)
    if min(is_second.sum(), (~is_second).sum()) < FEWEST_SPINDLES:
        return
    people = spindles["person"].to_numpy(dtype=str)
    effects, t_maps = mixed_t_maps(values.reshape(len(values), -1), is_second, people)
    for index, measure in enumerate(MEASURES):
        columns = slice(index * values.shape[2], (index + 1) * values.shape[2])
        yield "spindle", measure, effects[columns], t_maps[:, columns]
        by_person = (
            pd.DataFrame(values[:, index]).groupby([people, spindles[contrast.factor].to_numpy()]).mean()
        )
        yield from _of_people(contrast, measure, by_person)


def _of_people(contrast: Contrast, measure: str, by_person: pd.DataFrame) -> Iterator[_Test]:
    """`by_person` is (person, level) x channels."""
    levels = by_person.index.get_level_values(1)
    first, second = (by_person[levels == level].droplevel(1) for level in (contrast.first, contrast.second))
    differences = (second - first).dropna().to_numpy()
    if len(differences) >= FEWEST_CASES:
        yield "person", measure, differences.mean(axis=0), paired_t_maps(differences)
    elif not len(differences) and min(len(first), len(second)) >= 2:
        count = len(by_person)
        effect, t_maps = mixed_t_maps(by_person.to_numpy(), levels == contrast.second, np.zeros(count))
        yield "person", measure, effect, t_maps * np.sqrt((count - 2) / count)  # Student's t, from the ML one


def _where(table: pd.DataFrame, column: str, level: str) -> np.ndarray:
    return np.full(len(table), True) if level == "all" else (table[column] == level).to_numpy(dtype=bool)
