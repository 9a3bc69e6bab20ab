"""The smooth clock against senders whose true sampling times are known."""

import numpy as np
import pytest

from rtspindle.sources.lsl.sample_clock import SampleClock
from tools.senders import HABITS, T0, odd_stamps, send

RATE = 250.0
LEAD_S = 0.06


def errors_ms(sent, offset_at=lambda now: 0.0, after_s=40.0):
    """For a moment just ahead of every tenth pull. A skip in the numbers is a gap, misjudged by 13 ms."""
    clock, errors, misjudged_s, next_number = SampleClock(RATE, 0.25), [], 0.0, 0
    for k, pull in enumerate(sent.pulls()):
        if sent.numbers[pull[0]] != next_number:
            clock.skip()
            misjudged_s += 0.013
        next_number, now = sent.numbers[pull[-1]] + 1, sent.arrivals.item(pull[0])
        first_s, newest_s = sent.numbers[pull[[0, -1]]] / RATE + misjudged_s
        clock.add(first_s, sent.stamps[pull], offset_at(now), now)
        if k % 10 == 0 and now > T0 + after_s:
            errors.append(clock.taken_at(newest_s + LEAD_S) - sent.taken[pull[-1]] - LEAD_S)
    return 1000 * np.array(errors)


@pytest.mark.parametrize("habit", HABITS)
def test_ten_milliseconds_of_jitter_and_a_drift_leave_a_third_of_one(habit):
    errors = errors_ms(send(habit, 240, rate=RATE, packet=5, drift=300e-6))
    # With normal jitter, the best line through all that came before errs by 0.27 ms on average.
    assert errors.std() < 0.4 and abs(errors.mean()) < 0.5 and np.abs(errors).max() < 2


@pytest.mark.parametrize("drift", [-0.02, 0.02])
def test_a_wrong_rate_is_followed(drift):
    assert errors_ms(send("packet jitter", 120, rate=RATE, packet=5, drift=drift)).std() < 0.5


@pytest.mark.parametrize(("error_s", "offset_s"), [(1.7e9, None), (5.0, 0.0), (0.1, 0.0), (-30.0, 0.0)])
def test_arrivals_serve_where_the_timestamps_cannot_be_right(error_s, offset_s):
    sent = send("radio", 100, rate=RATE, packet=5)
    errors = errors_ms(sent._replace(stamps=sent.stamps + error_s), lambda now: offset_s)
    assert errors.std() < 0.3 and np.abs(errors).max() < 2


def test_the_clock_is_right_again_when_the_detector_has_settled_after_a_gap():
    seconds = np.arange(120 * 50) / 50
    sent = send("packet jitter", 120, rate=RATE, packet=5, lost=(seconds > 60) & (seconds < 65))
    assert np.abs(errors_ms(sent, after_s=68)).max() < 2


@pytest.mark.parametrize("step_s", [0.004, -0.05, 5000.0])
@pytest.mark.parametrize("measured_after_s", [0, 4])
def test_a_step_of_the_senders_clock_is_over_once_its_offset_is_measured(step_s, measured_after_s):
    sent = send("packet jitter", 120, rate=RATE, packet=5)
    stepped = sent._replace(stamps=sent.stamps + step_s * (sent.arrivals > T0 + 60))
    errors = errors_ms(stepped, lambda now: -step_s * (now > T0 + 60 + measured_after_s), after_s=70)
    assert np.abs(errors).max() < 2


def test_a_stall_that_is_stamped_as_it_ends_does_not_move_the_clock():
    sent = send("on arrival", 80, rate=RATE, packet=5)
    delays_s = np.where(sent.arrivals > T0 + 60, np.maximum(T0 + 60.8 - sent.arrivals, 0), 0)
    stalled = sent._replace(stamps=sent.stamps + delays_s, arrivals=sent.arrivals + delays_s)
    assert np.abs(errors_ms(stalled)).max() < 1


@pytest.mark.parametrize("stamp", [np.nan, np.inf, 0.001, 1e12])
def test_a_wild_timestamp_does_not_move_the_clock(stamp):
    sent = send("exact", 60, rate=RATE, packet=5)
    sent.stamps[[12_002, 13_004]] = stamp
    assert np.abs(errors_ms(sent)).max() < 0.1


@pytest.mark.parametrize("seed", [*range(10), 682])
def test_no_timestamps_are_so_odd_that_they_outweigh_the_arrivals(seed):
    (stamps, _), clock = odd_stamps(seed), SampleClock(RATE, 0.25)
    for first in range(0, len(stamps) - 5, 5):
        clock.add(first / RATE, stamps[first : first + 5], 0.0, T0 + (first + 4) / RATE)
    assert -0.25 < clock.taken_at(first / RATE) - T0 - first / RATE < 0.03
