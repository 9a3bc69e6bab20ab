import numpy as np
import pytest
from scipy import stats

from rtspindle.scoring.figures import Estimate
from rtspindle.scoring.uncertainty import onset_estimates, share


@pytest.mark.parametrize("right", [0, 12, 39, 40])
def test_independent_events_get_wilson_s_interval(right):
    ours = share(np.arange(40) < right, np.ones(40))
    # SciPy's uses the normal quantile, so ask it for the level at which that equals our t quantile.
    level = 2 * stats.norm.cdf(stats.t.ppf(0.975, 39)) - 1
    wilson = stats.binomtest(right, 40).proportion_ci(level, "wilson")
    assert (ours.low, ours.high) == pytest.approx(wilson, abs=0.003)


@pytest.mark.parametrize("groups", [6, 30])
def test_the_f1_interval_covers_the_truth_though_groups_differ(groups):
    rng, covered = np.random.default_rng(groups), []
    true_f1 = 2 * 0.6 / (0.6 + 0.3 + 1)
    for _ in range(1000):
        spindles = rng.poisson(40, groups)
        hits = rng.binomial(spindles, rng.beta(6, 4, groups))
        triggers = hits + rng.poisson(rng.gamma(3, 4, groups))
        *_, f1 = onset_estimates(hits, triggers, spindles)
        covered.append(f1.low <= true_f1 <= f1.high)
    assert 0.93 <= np.mean(covered) <= 0.99


def test_one_group_has_no_interval_and_no_events_have_no_share():
    assert share([3, 0], [4, 0]) == Estimate(0.75)
    assert share([], []) == Estimate()
