"""Mensen's method: what it recovers of planted spindles, how often it errs, and a real recording."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from rtspindle import analysis
from rtspindle.analysis.contrasts import Contrast, compare_people, compare_spindles
from rtspindle.analysis.mensen.maps import channel_values
from rtspindle.analysis.mensen.permutation import mixed_t_maps, paired_t_maps
from rtspindle.analysis.mensen.spindles import night_spindles
from rtspindle.analysis.mensen.tfce import corrected_p_values
from rtspindle.analysis.nights import open_nights
from rtspindle.progress import silent
from tools.papers.common import Folders, show
from tools.papers.simulated_scalp import Planted, simulate_night

_NULL_NIGHTS = 200
_NULL_CYCLE_MIN = 4
_NULL_PERMUTATIONS = 500
_STUDY_SIZE = 8
_EARLY_LATE = Contrast("part", "early", "late")


def recovery(planted: Planted, result: analysis.Result) -> pd.Series:
    """Each planted spindle is judged by the detection that holds its middle."""
    found, truth = result.tables["spindles"], planted.spindles
    spans = pd.IntervalIndex.from_arrays(found["onset_s"], found["onset_s"] + found["duration_s"])
    match = spans.get_indexer((truth["start_s"] + truth["end_s"]) / 2)
    right = pd.Series(found["type"].to_numpy()[match] == truth["type"])[match >= 0]
    figures = {
        "planted": len(truth),
        "found_share": (match >= 0).mean(),
        "others": len(found) - (match >= 0).sum(),
    }
    figures |= right.groupby(truth["type"]).mean().add_suffix("_typed_rightly").to_dict()
    whole = result.tables["channels"].query("part == 'all'")
    for source, power in planted.power_maps.items():
        measured = np.exp(whole[whole["type"] == source].set_index("electrode")["log_power"])
        figures[f"{source}_map_r"] = measured.corr(power)
        figures[f"{source}_peak"] = measured.idxmax()
    return pd.Series(figures)


def topography(folders: Folders) -> None:
    planted = simulate_night(folders.scratch, 1000, 31, effect=True, broken=["P2"])
    result = folders.keep("topography-night", analysis.topography(planted.night))
    print(*result.notes, sep="\n")
    show("One 64-channel night with two cycles of 31 min", recovery(planted, result))
    _show_effects(result, "spindle")
    nights = [
        simulate_night(folders.scratch, 1001 + person, 8, effect=True).night for person in range(_STUDY_SIZE)
    ]
    _show_effects(folders.keep("topography-study", analysis.topography(nights)), "person")
    for name, bad in (("napview", []), ("napview-without-F4", ["F4"])):
        night = analysis.Night(folders.data / "nights" / "napview.edf", bad_channels=bad)
        result = folders.keep(name, analysis.topography(night))
        print("", *result.notes, sep="\n")
        show(name, result.tables["incidence"].iloc[:, 4:])


def _show_effects(result: analysis.Result, unit: str) -> None:
    tests = result.tables["map_tests"].query("unit == @unit")
    for kind, measure, centre in (
        ("posterior", "log_power", "Pz"),
        ("frontal", "frequency_hz", "Fz"),
        ("frontal", "log_power", "Fz"),
    ):
        own = tests[(tests["type"] == kind) & (tests["measure"] == measure)].set_index("electrode")
        print(
            f"Late minus early by {unit}, {kind} {measure}: {own.loc[centre, 'effect']:+.2f} at {centre}, "
            f"p = {own.loc[centre, 'tfce_p']:.2g}; highest t at {own['t'].idxmax()}; "
            f"{(own['tfce_p'] < 0.05).sum()} channels under 0.05"
        )
    columns = ["measure", "estimate", "mixed_chi2_p", "interaction_chi2_p", "people_t_p"]
    show(
        "Mixed models",
        result.tables["contrasts"][columns].query("measure in ('log_amplitude', 'frontal_frequency_hz')"),
    )


def null(folders: Folders) -> None:
    """Nights with no effect, each through the whole method."""
    p_values: dict[str, list[float]] = defaultdict(list)
    tables, values = [], []
    for seed in range(_NULL_NIGHTS):
        night = simulate_night(folders.scratch, seed, _NULL_CYCLE_MIN).night
        found = night_spindles(open_nights(night)[0][0], None, silent)
        Path(night.recording).unlink()
        assert found is not None
        in_parts = found.table["part"].notna().to_numpy()
        tables.append(
            found.night.labelled(found.table)[in_parts].assign(
                log_amplitude=lambda t: np.log(t["amplitude_uv"])
            )
        )
        values.append(channel_values(found)[in_parts, 0])
        neighbours = found.scalp.neighbours()
        _test(p_values, "one night, early-late", _EARLY_LATE, tables[-1], values[-1], neighbours)
    generator = np.random.default_rng(0)
    for _ in range(_NULL_NIGHTS):
        chosen = generator.choice(_NULL_NIGHTS, _STUDY_SIZE, replace=False)
        table = pd.concat([tables[night].assign(group="ab"[place % 2]) for place, night in enumerate(chosen)])
        power = np.vstack([values[night] for night in chosen])
        _test(p_values, "8 people, early-late", _EARLY_LATE, table, power, neighbours)
        _test(p_values, "4 against 4 people", Contrast("group", "a", "b"), table, power, neighbours)
    rates = pd.Series({name: np.mean(np.array(found) < 0.05) for name, found in p_values.items()})
    show(f"Share of {_NULL_NIGHTS} tests with p < 0.05 (a true 0.05 gives 0.02 to 0.08)", rates)


def _test(
    p_values: dict[str, list[float]],
    name: str,
    contrast: Contrast,
    table: pd.DataFrame,
    power: np.ndarray,
    neighbours: np.ndarray,
) -> None:
    people, is_second = table["person"].to_numpy(dtype=str), contrast.is_second(table)
    t_maps = mixed_t_maps(power, is_second, people, _NULL_PERMUTATIONS)[1]
    p_values[f"{name}: TFCE by spindle, any channel"].append(corrected_p_values(t_maps, neighbours).min())
    p_values[f"{name}: mixed model"].append(
        compare_spindles(table, contrast, "log_amplitude")["mixed_chi2_p"]
    )
    if len(set(people)) > 1:
        p_values[f"{name}: t-test"].append(compare_people(table, contrast, "log_amplitude")["people_t_p"])
        if contrast == _EARLY_LATE:
            means = pd.DataFrame(power).groupby([is_second, people]).mean()
            t_maps = paired_t_maps((means.loc[True] - means.loc[False]).to_numpy(), _NULL_PERMUTATIONS)
            p_values[f"{name}: TFCE by person, any channel"].append(
                corrected_p_values(t_maps, neighbours).min()
            )
