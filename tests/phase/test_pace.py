import numpy as np
import pytest

from rtspindle.protocol.pace import Pace


def taken_per_min(mean_score, minutes):
    """Of 30 waves a minute. A mean of 1.5 gives the eight asked for at the typical threshold."""
    pace, taken = Pace(8, 2.0, -4.0), 0
    for number, score in enumerate(np.random.default_rng(0).normal(mean_score, 0.8, 30 * minutes)):
        pace.pass_time(2.0 * number, True)
        taken += pace.takes(score)
    return taken / minutes


@pytest.mark.parametrize("mean_score", [-0.5, 1.5, 2.5])
def test_a_night_has_the_rate_asked_for_whatever_the_sleepers_waves(mean_score):
    assert taken_per_min(mean_score, 240) == pytest.approx(8, rel=0.07)


def test_a_sleeper_with_poor_waves_is_served_in_the_first_ten_minutes():
    assert taken_per_min(-0.5, 10) > 5
