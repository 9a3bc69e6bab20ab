import csv
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtspindle.intervals import contains, intersect, merge, subtract, total_s
from rtspindle.scoring.hits import OnsetScore, WarningScore, match_onsets, score_onsets, score_warnings

# Sixteenths of a second are exact in binary, so the oracles can count ticks and still meet every edge.
TICKS_PER_S = 16
LAST_TICK = 400
tick_times = st.lists(st.integers(0, LAST_TICK), max_size=40)
tick_intervals = st.lists(st.tuples(st.integers(20, 360), st.integers(1, 30)), max_size=15).map(
    lambda pairs: [(start, start + length) for start, length in pairs]
)
many = settings(max_examples=200)


def seconds(ticks):
    return np.array(ticks, dtype=float) / TICKS_PER_S


def covered(intervals):
    return {tick for start, end in intervals for tick in range(start, end)}


def stretches(ticks):
    starts = sorted(tick for tick in ticks if tick - 1 not in ticks)
    return list(zip(starts, sorted(tick + 1 for tick in ticks if tick + 1 not in ticks), strict=True))


@many
@given(tick_intervals, tick_intervals)
def test_interval_algebra_agrees_with_sets_of_ticks(first, second):
    def same(ours, ticks):
        np.testing.assert_array_equal(ours, seconds(stretches(ticks)).reshape(-1, 2))

    same(merge(seconds(first)), covered(first))
    same(intersect(seconds(first), seconds(second)), covered(first) & covered(second))
    same(subtract(seconds(first), seconds(second)), covered(first) - covered(second))
    assert total_s(seconds(first)) == len(covered(first)) / TICKS_PER_S
    assert set(np.flatnonzero(contains(seconds(first), seconds(range(LAST_TICK))))) == covered(first)


@many
@given(tick_times, tick_intervals)
def test_onsets_agree_with_an_oracle_that_lets_each_spindle_choose(times, marks):
    spindles, unused, delays = stretches(covered(marks)), sorted(times), []
    for start, end in spindles:
        timely = [tick for tick in unused if start - 1 <= tick <= end]
        if timely:
            unused.remove(timely[0])
            delays.append((timely[0] - start) / TICKS_PER_S)
    assert score_onsets(seconds(times), seconds(marks)) == OnsetScore(
        len(times), len(spindles), tuple(delays)
    )


@many
@given(tick_times, tick_intervals, tick_intervals)
def test_warnings_agree_with_an_oracle_that_counts_ticks(times, marks, nrem):
    ahead = {start - lead for start, _ in stretches(covered(marks)) for lead in range(5, 21)}
    asleep = covered(nrem)
    counted = [tick for tick in times if tick in asleep]
    score = score_warnings(seconds(times), seconds(marks), seconds(nrem))
    assert score.warnings == len(counted)
    assert score.right == sum(bool(set(range(a, b + 1)) & set(counted)) for a, b in stretches(ahead))
    assert score.right_by_chance == pytest.approx(len(counted) * len(ahead & asleep) / max(len(asleep), 1))


@given(tick_times, tick_intervals, st.integers(0, LAST_TICK))
def test_the_parts_of_a_night_add_up_to_the_whole(times, marks, cut):
    matching = match_onsets(seconds(times), seconds(marks))
    assert (
        matching.score((0, cut / TICKS_PER_S)) + matching.score((cut / TICKS_PER_S, 99)) == matching.score()
    )


def test_a_hit_runs_from_a_tenth_of_a_second_early_to_the_end_once_a_spindle():
    spindles = [(10, 11), (20, 21), (30, 31), (40, 41)]
    score = score_onsets([9.89, 19.91, 20.5, 31.0, 41.01], spindles)
    assert score.delays == pytest.approx((-0.09, 1.0))
    assert (score.precision, score.recall, score.f1) == (2 / 5, 2 / 4, 4 / 9)


def test_a_span_leaves_out_the_triggers_and_spindles_beyond_it():
    score = score_onsets([5.5, 15.5, 18, 25.5], [(5, 6), (15, 16), (25, 26)], span=(10, 20))
    assert score == OnsetScore(triggers=2, spindles=1, delays=(0.5,))


def test_nothing_to_score_is_no_error():
    score = score_onsets([], [])
    assert score.f1 == 0
    assert math.isnan(score.median_delay_s)
    assert score_warnings([1.0], [], []) == WarningScore()


def test_pooled_dreams_figures_equal_the_yardstick_s(data, tmp_path):
    yardstick = data.parent / "tools" / "score.py"
    if not yardstick.exists():
        pytest.skip(f"There is no yardstick at {yardstick}")
    onsets, warnings, arguments = OnsetScore(), WarningScore(), []
    for number in (1, 3, 4, 5, 7, 8):
        scorings = sorted((data / "dreams").glob(f"Visual_scoring?_excerpt{number}.txt"))
        marks = np.vstack([np.loadtxt(path, skiprows=1) for path in scorings]).cumsum(axis=1)
        span = (0, 1800 if len(scorings) == 2 else 1000)
        codes = np.loadtxt(data / "dreams" / f"Hypnogram_excerpt{number}.txt", skiprows=1)
        nrem = intersect(5 * (np.flatnonzero(np.isin(codes, (0, 1, 2)))[:, None] + [0, 1]), span)
        with (data / "peers" / f"portiloop_excerpt{number}.tsv").open() as file:
            triggers = [float(row["onset"]) for row in csv.DictReader(file, delimiter="\t")]
        guesses = [time - 1.0 for time in triggers]
        rows = [f"{t}\tspindle_onset\n" for t in triggers] + [f"{t}\tspindle_warning\n" for t in guesses]
        (tmp_path / f"{number}.tsv").write_text("onset\ttrial_type\n" + "".join(rows))
        arguments.append(f"{number}={tmp_path / f'{number}.tsv'}")
        onsets += score_onsets(triggers, marks, span)
        warnings += score_warnings(guesses, marks, nrem)
    printed = subprocess.check_output([sys.executable, yardstick, data / "dreams", *arguments], text=True)
    assert printed.strip() == (
        f"F1 {onsets.f1:.3f}, precision {onsets.precision:.3f}, recall {onsets.recall:.3f}, "
        f"median delay {onsets.median_delay_s:.3f} s; warnings {warnings.per_min:.1f}/min, "
        f"precision {warnings.precision:.3f}, {warnings.lift:.2f} times chance"
    )
