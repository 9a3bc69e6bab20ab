import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from mne.stats import permutation_cluster_1samp_test
from scipy import sparse, stats

from rtspindle.analysis.contrasts import Contrast, compare_spindles, find_contrasts
from rtspindle.analysis.mensen.maps import _of_people
from rtspindle.analysis.mensen.permutation import mixed_t_maps, paired_t_maps
from rtspindle.analysis.mensen.stepwise import covariate_model
from rtspindle.analysis.mensen.tfce import corrected_p_values, enhance

RING = np.roll(np.eye(12, dtype=bool), 1, axis=1) | np.roll(np.eye(12, dtype=bool), -1, axis=1)


def spindles(seed, effect=0.0):
    generator = np.random.default_rng(seed)
    person = np.repeat(np.arange(8), generator.integers(20, 60, 8))
    table = pd.DataFrame({"person": person, "group": np.where(person < 4, "a", "b")})
    table["part"] = generator.choice(["early", "late"], len(table))
    table["type"] = generator.choice(["frontal", "posterior", "co-occurring"], len(table))
    values = generator.normal(0, 0.7, (8, 12))[person] + generator.standard_normal((len(table), 12))
    values += effect * (table["part"] == "late").to_numpy()[:, None]
    return table.assign(value=values[:, 0]), values


def test_tfce_agrees_with_mne():
    differences = np.random.default_rng(0).standard_normal((9, 12)) + np.linspace(-1, 1.5, 12)
    expected, *_ = permutation_cluster_1samp_test(
        differences,
        {"start": 0, "step": 0.005},
        n_permutations=2,
        adjacency=sparse.coo_array(RING),
        verbose="error",
    )
    t_maps = paired_t_maps(differences, 2)
    assert t_maps[0] == pytest.approx(stats.ttest_1samp(differences, 0).statistic)
    assert enhance(t_maps, RING)[0] == pytest.approx(np.abs(expected), rel=0.02, abs=0.01)


def test_tfce_of_a_plateau_has_a_closed_form():
    plateau = np.array([[3.0] * 4 + [0.0, -2.0] + [0.0] * 6])
    assert enhance(plateau, RING)[0] == pytest.approx([2 * 3**3 / 3] * 4 + [0, 2**3 / 3] + [0] * 6)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("factor", "second"), [("part", "late"), ("group", "b")])
def test_the_fast_mixed_model_agrees_with_statsmodels(factor, second):
    table, values = spindles(0, effect=0.3)
    effects, t_maps = mixed_t_maps(
        values, (table[factor] == second).to_numpy(), table["person"].to_numpy(), 2
    )
    for channel in range(3):
        fit = smf.mixedlm(f"value ~ {factor}", table.assign(value=values[:, channel]), groups="person").fit(
            reml=False
        )
        assert effects[channel] == pytest.approx(fit.params.iloc[1], abs=0.002)
        assert t_maps[0, channel] == pytest.approx(fit.tvalues.iloc[1], rel=0.05)


def test_two_groups_of_people_get_students_t():
    values = np.random.default_rng(0).standard_normal((7, 12))
    index = pd.MultiIndex.from_arrays([range(7), list("aaabbbb")])
    ((_, _, _, t_maps),) = _of_people(Contrast("group", "a", "b"), "log_power", pd.DataFrame(values, index))
    assert t_maps[0] == pytest.approx(stats.ttest_ind(values[3:], values[:3]).statistic)


@pytest.mark.parametrize(("factor", "second"), [("part", "late"), ("group", "b")])
def test_permutation_p_values_are_uniform_with_no_effect(factor, second):
    smallest = []
    for seed in range(100):
        table, values = spindles(seed)
        _, t_maps = mixed_t_maps(values, (table[factor] == second).to_numpy(), table["person"].to_numpy(), 60)
        smallest.append(corrected_p_values(t_maps, RING).min())
    assert np.mean(np.array(smallest) <= 0.05) <= 0.1
    assert 0.4 < np.mean(smallest) < 0.62


def test_the_likelihood_ratios_agree_with_statsmodels_formulas():
    table, _ = spindles(1, effect=0.4)
    row = compare_spindles(table, Contrast("part", "early", "late"), "value")
    crossed, both, without = (
        smf.mixedlm(f"value ~ {terms}", table, groups="person").fit(reml=False)
        for terms in ("part * type", "part + type", "type")
    )
    assert row["estimate"] == pytest.approx(both.params["part[T.late]"], abs=1e-3)
    assert row["mixed_chi2"] == pytest.approx(2 * (both.llf - without.llf), abs=0.01)
    assert (row["interaction_chi2"], row["interaction_chi2_df"]) == pytest.approx(
        (2 * (crossed.llf - both.llf), 2), abs=0.01
    )


@pytest.mark.parametrize("people", [2, 8])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_balanced_groups_get_the_p_value_of_students_t_on_their_people(people):
    generator = np.random.default_rng(0)
    values = generator.normal(np.arange(people) % 2, 1)[:, None] + generator.normal(0, 1, (people, 30))
    person = np.arange(people).repeat(30)
    table = pd.DataFrame({"person": person, "group": np.where(person % 2, "b", "a"), "value": values.ravel()})
    expected = stats.ttest_ind(values.mean(axis=1)[::2], values.mean(axis=1)[1::2]).pvalue
    row = compare_spindles(table, Contrast("group", "a", "b"), "value")
    assert row["mixed_chi2_p"] == pytest.approx(expected, rel=0.01, nan_ok=True)


def test_stepwise_selection_finds_a_planted_covariate_and_its_interaction():
    table, _ = spindles(2, effect=0.8)
    useful, useless = np.random.default_rng(0).standard_normal((2, len(table)))
    table = table.assign(
        useful=useful, useless=useless, value=table["value"] + useful * (1 + (table["part"] == "late"))
    )
    model = pd.DataFrame(
        covariate_model(table, Contrast("part", "early", "late"), "value", ["useful", "useless"])
    ).set_index("term")
    assert model.loc[["useful", "part x useful"], "estimate"].tolist() == pytest.approx([1, 1], abs=0.3)
    assert model.loc[["part", "part x useful"], "chi2_p"].max() < 0.001
    assert "useless" not in model.index


def test_each_group_is_set_against_the_first_listed():
    table = pd.DataFrame(
        {"group": np.repeat(["control", "left", "rare", "both"], [20, 20, 3, 20]), "stimulation": None}
    )
    assert find_contrasts(table) == [("group", "control", "left"), ("group", "control", "both")]
