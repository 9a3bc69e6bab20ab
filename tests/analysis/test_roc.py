import numpy as np
import pytest
from scipy import stats

from rtspindle.analysis.gomez_pilar.classifier import held_out_probabilities
from rtspindle.analysis.gomez_pilar.roc import _Counts, _replicate, area_under_curve, bootstrap_roc


def test_the_area_is_the_mann_whitney_statistic_even_with_ties():
    generator = np.random.default_rng(0)
    is_positive = generator.random(300) < 0.4
    values = generator.integers(0, 8, 300) + is_positive
    expected = stats.mannwhitneyu(values[is_positive], values[~is_positive]).statistic
    assert area_under_curve(values, is_positive) == pytest.approx(
        expected / is_positive.sum() / (~is_positive).sum()
    )


@pytest.mark.parametrize(("shift", "direction"), [(1.0, "higher"), (-1.0, "lower")])
def test_two_normal_classes_give_the_closed_form(shift, direction):
    normal = stats.norm.ppf(np.arange(0.5, 600) / 600)
    row = bootstrap_roc(np.r_[normal, normal + shift], np.arange(1200) >= 600)
    assert row["direction"] == direction
    assert row["auc"] == pytest.approx(stats.norm.cdf(1 / np.sqrt(2)), abs=0.003)
    assert row["auc_q1"] < row["auc"] < row["auc_q3"]
    assert row["threshold"] == pytest.approx(shift / 2, abs=0.03)
    assert [row["sensitivity"], row["specificity"]] == pytest.approx([stats.norm.cdf(0.5)] * 2, abs=0.01)


def test_left_out_cases_weigh_632_and_choose_nothing():
    right, wrong = _Counts(np.array([5, 0]), np.array([0, 5])), _Counts(np.array([0, 2]), np.array([2, 0]))
    assert _replicate(right, wrong, np.array([1.0, 2.0])) == pytest.approx([0.368] * 4 + [2.0, 1.0])


def test_too_few_cases_give_no_statistics():
    assert bootstrap_roc(np.array([1.0, 2.0, np.nan, 4.0, 5.0, 6.0]), np.arange(6) >= 3) == {}


def test_the_classifier_nears_the_best_possible_area():
    generator = np.random.default_rng(0)
    is_positive = np.arange(3000) % 2 == 0
    features = generator.standard_normal((3000, 4)) + 0.5 * is_positive[:, None]
    probabilities = held_out_probabilities(features, is_positive, np.arange(3000) // 1000)
    assert area_under_curve(probabilities, is_positive) == pytest.approx(
        stats.norm.cdf(1 / np.sqrt(2)), abs=0.025
    )


def test_a_persons_own_labels_never_reach_their_model():
    generator = np.random.default_rng(0)
    features, people = generator.standard_normal((300, 3)), np.arange(300) // 100
    is_positive = features[:, 0] > 0
    before = held_out_probabilities(features, is_positive, people)
    after = held_out_probabilities(features, is_positive ^ (people == 0), people)
    assert after[:100] == pytest.approx(before[:100])
    assert after[100:] != pytest.approx(before[100:], abs=0.1)
