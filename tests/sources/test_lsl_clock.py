"""Senders, good and bad, against the clock. Each sample's true age is known, and is the oracle."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tools.senders import HABITS, T0, odd_stamps, receive, send

RATE = 250.0
LIMIT = 0.25


class Verdict(NamedTuple):
    gaps: dict[int, float]  # by the number of the next sample
    late: np.ndarray  # by sample
    losses: dict[int, int]  # by the number of the next sample
    waited_s: np.ndarray  # by sample


def taken(seconds, rate=RATE):
    return T0 + np.arange(round(seconds * rate)) / rate


def in_chunks(times, size=5):
    """Each sample arrives when its chunk is full."""
    return times[np.minimum((np.arange(len(times)) // size + 1) * size, len(times)) - 1] + 0.001


def stalled(arrivals, at_s, for_s, catch_up=1000.0):
    start, end = T0 + at_s, T0 + at_s + for_s
    return np.where(arrivals < start, arrivals, np.maximum(arrivals, end + (arrivals - start) / catch_up))


def judge(stamps, arrivals, *, offset_s=0.0, rate=RATE, **options):
    given = receive(stamps, arrivals, rate, offset_s, **options)
    losses = {int(b.samples[0, 0]): len(a.samples) for (a, _), (b, _) in pairwise(given) if a.lost}
    assert all(np.isnan(chunk.samples).all() for chunk, _ in given if chunk.lost)
    chunks, given_at = zip(*((chunk, at) for chunk, at in given if not chunk.lost), strict=True)
    assert np.array_equal(np.concatenate([c.samples[:, 0] for c in chunks]), np.arange(len(stamps)))
    assert np.array_equal(np.concatenate([c.timestamps for c in chunks]), stamps, equal_nan=True)
    ages = np.concatenate(
        [
            np.minimum(c.age_s + np.arange(len(c.samples))[::-1] / rate, c.oldest_age_s) + at - c.received_at
            for c, at in zip(chunks, given_at, strict=True)
        ]
    )
    gaps = {int(c.samples[0, 0]): c.gap_s for c in chunks if c.gap_s}
    return Verdict(
        gaps, ages > LIMIT, losses, np.repeat(given_at, [len(c.samples) for c in chunks]) - arrivals
    )


def true_losses(sent):
    missing = np.diff(sent.numbers) - 1
    return {int(before) + 1: int(missing[before]) for before in np.flatnonzero(missing)}


def test_a_healthy_stream_is_never_late():
    times = taken(60)
    jitter = np.repeat(np.random.default_rng(0).exponential(0.01, len(times) // 5), 5)
    verdict = judge(times, np.maximum.accumulate(in_chunks(times) + jitter))
    assert not verdict.gaps and not verdict.losses and not verdict.late.any()


@pytest.mark.parametrize("group", [12, 50, 250])
@pytest.mark.parametrize("size", [1, 7])
def test_bunched_timestamps_make_no_gap(group, size):
    arrivals = in_chunks(taken(30), group)
    verdict = judge(arrivals, arrivals + np.arange(len(arrivals)) % group // size * 1e-5)
    assert not verdict.gaps and not verdict.losses
    assert group > 50 or not verdict.late.any()


@pytest.mark.parametrize("true_rate", [0.98, 1.0, 1.02])
@pytest.mark.parametrize("stamp_rate", [0.98, 1.0, 1.02])
def test_drift_of_the_rate_or_the_timestamps_is_neither_a_gap_nor_late(true_rate, stamp_rate):
    times = taken(120, RATE * true_rate)
    verdict = judge(T0 + (times - T0) * stamp_rate, in_chunks(times))
    assert not verdict.gaps and not verdict.losses and not verdict.late.any()


@pytest.mark.parametrize("jump_s", [-2.0, -1e6])
def test_timestamps_that_jump_back_are_doubted_for_three_seconds(jump_s):
    times = taken(30)
    verdict = judge(times + jump_s * (times >= T0 + 10), in_chunks(times))
    assert not verdict.gaps and not verdict.losses
    assert times[verdict.late][[0, -1]] - T0 == pytest.approx([10, 13], abs=0.05)


@pytest.mark.parametrize("jump_s", [0.1, 0.1234, 2.0, 1.7e9])
def test_a_clock_set_forward_is_no_gap(jump_s):
    times = taken(30)
    verdict = judge(times + jump_s * (times >= T0 + 10), in_chunks(times))
    assert not verdict.gaps and not verdict.losses
    assert not verdict.late[times > T0 + 10.6].any()


@pytest.mark.parametrize("stamp", [np.nan, np.inf, 0.001, 1e12])
def test_one_wild_timestamp_does_no_lasting_harm(stamp):
    times = np.delete(taken(40), np.s_[7500:8000])
    stamps = times.copy()
    stamps[2504] = stamp
    verdict = judge(stamps, in_chunks(times))
    assert verdict.gaps == pytest.approx({7500: 2.0})
    assert not verdict.late[3500:7400].any()


@pytest.mark.parametrize("stamped", ["when taken", "when sent"])
@given(for_s=st.floats(0.3, 20), catch_up=st.floats(1.2, 1000), again_s=st.floats(0, 8))
@example(for_s=1.3, catch_up=1.2, again_s=4.3)  # so slow that it looks like another rate
@example(for_s=5.56, catch_up=1.5, again_s=2.13)
def test_no_old_sample_passes_for_fresh_after_a_stall(stamped, for_s, catch_up, again_s):
    times = taken(30 + 6 * for_s)
    arrivals = stalled(stalled(in_chunks(times, 25), 2, for_s, catch_up), 2 + for_s + again_s, 4)
    verdict = judge(times if stamped == "when taken" else arrivals, arrivals)
    assert verdict.late[arrivals - times > LIMIT + 0.03].all()
    assert not verdict.late[-50:].any()
    assert not verdict.gaps and not verdict.losses


def test_a_burst_stamped_when_sent_is_no_gap():
    arrivals = stalled(in_chunks(taken(20)), 5, 4)
    assert not judge(arrivals, arrivals).gaps


@pytest.mark.parametrize("size", [1, 5, 32])
def test_missing_samples_are_marked_where_they_are_missing(size):
    times = np.delete(taken(30), np.r_[2003:2503, 2550:2650, 5000:5010])
    verdict = judge(times, in_chunks(times, size))
    assert verdict.gaps == pytest.approx({2003: 2.0, 2050: 0.4})
    assert verdict.losses == {4400: 10}
    assert not verdict.late[2100:].any()


@pytest.mark.parametrize("stamped", ["by count", "when sent"])
def test_a_sped_up_stream_with_hiccups_has_no_gap(stamped):
    times = taken(1200)
    arrivals = stalled(T0 + (in_chunks(times, 500) - T0) / 100, 5, 3, catch_up=1)
    assert not judge(times if stamped == "by count" else arrivals, arrivals).gaps


def test_a_sped_up_stream_is_fresh_although_its_chunks_are_long():
    times = taken(600)
    assert not judge(times, T0 + (in_chunks(times, 500) - T0) / 100).late[500:].any()


def test_a_sped_up_stream_keeps_its_real_gaps():
    times = np.delete(taken(600), np.s_[50_100:57_600])
    assert judge(times, T0 + (in_chunks(times, 500) - T0) / 100).gaps == pytest.approx({50_100: 30.0})


def test_a_stream_that_is_always_old_is_always_late_unless_the_user_says_so():
    times = taken(30)
    assert judge(times, in_chunks(times) + 2).late.all()
    assert not judge(times, in_chunks(times) + 2, trust_timestamps=False).late.any()


def test_a_delay_that_both_witnesses_see_is_never_forgiven():
    times = taken(60)
    assert judge(times, stalled(in_chunks(times), 10, 1, catch_up=1)).late[2600:].all()


@pytest.mark.parametrize("origin", [-T0, 1.7e9])
def test_timestamps_from_another_origin_are_accepted(origin):
    times = taken(20)
    assert not judge(times + origin, in_chunks(times)).late[800:].any()


@pytest.mark.parametrize("offset_s", [30.0, None])
def test_another_computers_clock_is_not_taken_for_lateness(offset_s):
    times = taken(20)
    assert not judge(times - 30, in_chunks(times), offset_s=offset_s).late.any()


@pytest.mark.parametrize(("packet", "lost"), [(1, 0.02), (12, 0.02), (12, 0.1), (25, 0.005)])
@pytest.mark.parametrize("drift", [0, 0.02])
def test_true_timestamps_place_every_loss_at_once(packet, lost, drift):
    sent = send("exact", 30, packet=packet, lost=lost, drift=drift, seed=3)
    verdict = judge(sent.stamps, sent.arrivals, rate=256.0)
    assert verdict.losses == true_losses(sent) != {}
    assert not verdict.waited_s.any() and not verdict.late.any()


@pytest.mark.parametrize("habit", HABITS)
def test_jitter_drift_and_stalls_make_no_loss(habit):
    sent = send(habit, 120, drift=300e-6)
    verdict = judge(sent.stamps, sent.arrivals, rate=256.0)
    assert not verdict.losses and not verdict.gaps and np.mean(verdict.waited_s > 0) < 0.06


@pytest.mark.parametrize(("habit", "trusted"), [*((habit, True) for habit in HABITS), ("on arrival", False)])
def test_time_stays_true_and_nothing_is_late_when_jittered_packets_are_lost(habit, trusted):
    sent = send(habit, 120, lost=0.02)
    stamps = sent.stamps if trusted else np.zeros(len(sent.stamps))
    verdict, truth = judge(stamps, sent.arrivals, rate=256.0, trust_timestamps=trusted), true_losses(sent)
    assert abs(sum(verdict.losses.values()) - sum(truth.values())) <= 12
    assert len(verdict.losses.items() & truth.items()) > (0.3 if habit == "radio" else 0.6) * len(truth)
    assert verdict.late.mean() <= (0.002 if habit == "radio" else 0) and not verdict.gaps


@pytest.mark.parametrize("catch_up", [1.2, 2, 1000])
@pytest.mark.parametrize("for_s", [0.02, 0.04, 0.1, 0.2])
def test_a_short_stall_is_no_loss_even_on_a_link_that_has_them(for_s, catch_up):
    sent = send(
        "on arrival", 30, rate=RATE, packet=5, jitter_s=2e-4, lost=np.isin(np.arange(1500), [200, 400, 600])
    )
    delays_s = stalled(sent.arrivals, 20, for_s, catch_up) - sent.arrivals
    assert judge(sent.stamps + delays_s, sent.arrivals + delays_s).losses == true_losses(sent)


def test_a_sped_up_stream_keeps_its_losses():
    sent = send("exact", 120, lost=0.02)
    arrivals = T0 + (in_chunks(sent.taken, 500) - T0) / 100
    assert judge(sent.stamps, arrivals, rate=256.0).losses == true_losses(sent)


def test_timestamps_that_skip_too_far_fill_only_the_time_that_passed():
    """muse-lsl adds two packets more to its count than it has lost."""
    sent = send("exact", 60, lost=0.01)
    stamps = sent.stamps + 24 / 256 * np.r_[0, np.cumsum(np.diff(sent.numbers) > 1)]
    assert judge(stamps, sent.arrivals, rate=256.0).losses == true_losses(sent)


def test_timestamps_that_hide_their_losses_give_way_to_arrivals():
    sent = send("on arrival", 200, lost=0.02, jitter_s=0.003)
    verdict = judge(T0 + np.arange(len(sent.stamps)) / 256, sent.arrivals, rate=256.0)
    later = {before: missing for before, missing in true_losses(sent).items() if before > 70 * 256}
    assert len(later.items() & verdict.losses.items()) > 0.9 * len(later)
    assert not verdict.late[70 * 256 :].any()


def test_a_backlog_that_builds_up_and_stays_is_never_forgiven():
    times = taken(120)
    assert judge(times, in_chunks(times) + np.clip(0.1 * (times - T0 - 10), 0, 4)).late[20 * 250 :].all()


@given(st.integers(0, 10**6))
def test_no_timestamps_are_so_odd_that_a_sample_is_dropped(seed):
    stamps, arrivals = odd_stamps(seed)
    verdict = judge(stamps, arrivals)
    assert all(0 < gap_s <= 86_400 for gap_s in verdict.gaps.values())


def test_a_program_that_paces_itself_by_sleeping_has_lost_nothing():
    rng = np.random.default_rng(0)
    overslept_s = (
        1e-4 + rng.exponential(1e-4, 1500) + (rng.random(1500) < 0.01) * rng.uniform(0.02, 0.08, 1500)
    )
    arrivals = np.repeat(T0 + np.cumsum(0.04 + overslept_s), 10)
    assert not judge(arrivals + np.tile(np.arange(-9, 1) / RATE, 1500), arrivals).losses


def test_losses_are_found_where_only_a_packets_last_timestamp_follows_the_drift():
    sent = send("even jitter", 60, jitter_s=0, lost=0.02, drift=0.01)
    found, truth = judge(sent.stamps, sent.arrivals, rate=256.0).losses, true_losses(sent)
    assert sum(found.values()) == sum(truth.values()) and len(found.items() & truth.items()) > 0.9 * len(
        truth
    )
