"""The detector's clock and the sound card's, against simulated ones whose truth is known."""

import numpy as np
import pytest

from rtspindle.stimulator.card_clock import CardClock
from rtspindle.stimulator.sender_clock import SenderClock

RATE_HZ = 48_000
BLOCK = 240
BUFFER_S = 0.02
TRAVEL_S = 0.0003


def errors_ms(drift, jitter_s, *, ahead_s=7e5, held_up=0.05, seed=0):
    """For an instant just before each next heartbeat, in ten minutes."""
    chance, clock, errors = np.random.default_rng(seed), SenderClock(), []
    for now in 1000 + np.cumsum(chance.uniform(1, 1.03, 600)):
        delay_s = (
            TRAVEL_S + chance.exponential(jitter_s) + (chance.random() < held_up) * chance.uniform(0, 0.2)
        )
        clock.hear(ahead_s + now * (1 + drift), now + delay_s)
        due = ahead_s + (now + 1) * (1 + drift)
        errors.append(clock.to_local(due) - (now + 1))
        assert clock.to_sender(clock.to_local(due)) == pytest.approx(due, abs=1e-5)
    return 1000 * np.array(errors)


@pytest.mark.parametrize("drift", [-150e-6, 0, 40e-6, 150e-6])
@pytest.mark.parametrize(("jitter_s", "from_s", "within_ms"), [(0.0002, 5, 0.4), (0.003, 60, 0.8)])
def test_another_machines_clock_is_followed_through_drift(drift, jitter_s, from_s, within_ms):
    """A wired network and a wireless one. The quickest travel time cannot be seen from one end."""
    errors = errors_ms(drift, jitter_s)[from_s:] - 1000 * TRAVEL_S
    assert np.abs(errors).max() < within_ms
    assert errors.std() < within_ms / 4


def test_on_one_computer_the_travel_time_is_left_out_too():
    assert np.abs(errors_ms(0, 0.0002, ahead_s=0)[2:]).max() < 1e-6


def test_a_clock_that_jumps_is_fitted_afresh():
    clock = SenderClock()
    for now in range(40):
        clock.hear(now + (500 if now < 30 else 900), now + TRAVEL_S)
    assert clock.to_local(941) == pytest.approx(41 + TRAVEL_S, abs=1e-5)


def card_errors_ms(late_s, drift, *, said_s=None, gap_s=0.0, flagged=False):
    """For each block. At the 1000th, the card plays `gap_s` of silence. NaN where the clock is unsure.

    Requests come `late_s` late, and the driver says `said_s` of the buffer: by default, always the same.
    """
    clock, errors = CardClock(RATE_HZ), []
    for number, late in enumerate(late_s):
        frame = number * BLOCK
        truth = 50 + frame / RATE_HZ * (1 + drift) + gap_s * (number >= 1000)
        ahead_s = BUFFER_S if said_s is None else said_s[number]
        clock.note(truth - BUFFER_S + late, frame, BLOCK, ahead_s, ran_dry=flagged and number == 1000)
        errors.append(clock.time_of(frame) - truth if clock.is_settled else np.nan)
    return 1000 * np.array(errors)


@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_a_driver_that_reads_the_card_in_steps_of_10_ms_still_gives_a_smooth_clock(drift):
    errors = card_errors_ms(np.random.default_rng(0).uniform(0, 0.01, 2000), drift)[200:]
    assert np.median(errors) < 0.7
    assert errors.std() < 0.4


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize("gap_s", [0.003, 0.08])
def test_the_clock_follows_a_card_that_ran_dry(gap_s, flagged):
    chance = np.random.default_rng(0)
    late_s = chance.exponential(0.00005, 2000) + 0.004 * (chance.random(2000) < 0.05)
    errors = card_errors_ms(late_s, 50e-6, gap_s=gap_s, flagged=flagged)
    assert np.abs(np.r_[errors[15:1000], errors[1013:]]).max() < 0.2
    assert np.isnan(errors[1000:1005]).all() == flagged


def test_neither_a_driver_that_strays_nor_a_busy_moment_moves_the_clock():
    late_s, strayed_s = np.zeros((2, 8000))
    strayed_s[5000:7000] = np.linspace(0, -0.009, 2000)  # as PulseAudio's does after a stall
    late_s[3000:3100] = 0.004
    errors = card_errors_ms(late_s, 50e-6, said_s=BUFFER_S - late_s + strayed_s)
    assert np.abs(errors[15:]).max() < 0.2
