"""The proof of a phase-locked night, from the real protocols' own events."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from rtspindle.config.loading import load_settings
from rtspindle.events import Event
from rtspindle.replaying import replay
from rtspindle.report.summary import summarize, summarize_session
from rtspindle.report.wording import summary_lines
from rtspindle.sources.opening import open_recording
from rtspindle.sources.simulator import simulate
from tests.support.cli import rtspindle
from tests.support.report import RATE_HZ, deep_sleep, read_cohort_table, shipped, write_recording
from tests.support.session import TRIALS, Night, of_kind

SLOW_HZ, SIGMA_HZ = (0.5, 2), (11, 16)


def true_waves(samples_uv, rate_hz, band_hz, times_s):
    filtered = signal.sosfiltfilt(signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"), samples_uv)
    waves = signal.resample(signal.hilbert(filtered), 8 * len(filtered))
    return np.interp(times_s, np.arange(len(waves)) / (8 * rate_hz), waves)


def apart_deg(first_deg, second_deg):
    return abs((np.subtract(first_deg, second_deg) + 180) % 360 - 180)


def trials_in(folder):
    return pd.read_csv(folder / "trials.tsv", sep="\t")


def replayed(folder, samples_uv, settings, rate_hz=RATE_HZ):
    selection = write_recording(folder / "night.edf", samples_uv, rate_hz=rate_hz)
    events = list(replay(selection, folder, settings).events)
    return summarize(folder, events, selection, settings, report=False), events


def check_against_scipy(folder, summary, selection, band_hz, sign=1):
    table, met = trials_in(folder).dropna(subset="phase_deg"), summary["stimulation"]["phase"]["met"]
    waves = sign * true_waves(selection.read()[:, 0], selection.rate_hz, band_hz, table["due_s"])
    assert np.percentile(apart_deg(table["phase_deg"], np.angle(waves, deg=True)), 95) < 1.5
    assert np.median(table["wave_uv"] / abs(waves)) == pytest.approx(1, abs=0.02)
    assert met["stimulus"]["count"] == sum(met["stimulus"]["histogram"]) == len(table) >= 15
    assert apart_deg(met["stimulus"]["mean_deg"], np.degrees(stats.circmean(np.angle(waves)))) < 0.7
    assert met["stimulus"]["sd_deg"] == pytest.approx(np.degrees(stats.circstd(np.angle(waves))), abs=0.5)
    return met["stimulus"]


def test_real_deep_sleep_has_the_phases_that_scipy_gives(data, tmp_path):
    selection, settings = open_recording(data / "deep/ucd002_1.edf").select(), load_settings("slow-wave")
    summary = summarize(
        tmp_path, replay(selection, tmp_path, settings).events, selection, settings, report=False
    )
    met = check_against_scipy(tmp_path, summary, selection, SLOW_HZ)
    assert f" ± {met['sd_deg']:.0f}°, {met['on_target']} of {met['count']} within" in "".join(
        summary_lines(summary)
    )


def test_a_spindle_protocol_is_scored_on_the_spindle_s_own_cycle_with_positive_up(tmp_path):
    settings = shipped("spindle-phase", input__invert=True, protocol__phase__phase_deg=270)
    summary, _ = replayed(tmp_path, -simulate(300, 500).samples_uv, settings, 500)
    met = check_against_scipy(
        tmp_path, summary, open_recording(tmp_path / "night.edf").select(), SIGMA_HZ, -1
    )
    assert summary["stimulation"]["phase"]["target_deg"] == -90
    assert met["on_target"] > 0.6 * met["count"]


def test_an_upside_down_recording_is_said_to_be_and_inverted_it_gives_the_upright_figures(tmp_path):
    upright, _ = replayed(tmp_path / "up", deep_sleep(400), shipped("slow-wave"))
    wrong, _ = replayed(tmp_path / "down", -deep_sleep(400), shipped("slow-wave"))
    mended, _ = replayed(tmp_path / "turned", -deep_sleep(400), shipped("slow-wave", input__invert=True))
    assert "Polarity: Cz is the right way up" in "".join(summary_lines(upright))
    assert "Polarity: Cz looks UPSIDE DOWN" in "".join(summary_lines(wrong))
    assert "use --invert" in wrong["notes"][0]
    assert "Polarity: Cz, turned over, is the right way up" in "".join(summary_lines(mended))
    assert trials_in(tmp_path / "turned")["phase_deg"].tolist() == pytest.approx(
        trials_in(tmp_path / "up")["phase_deg"].tolist(), abs=1, nan_ok=True
    )
    averages = [
        one["stimulation"]["trials"]["stimulus"]["average"]["eeg_uv"]["mean"] for one in (upright, mended)
    ]
    assert averages[1] == pytest.approx(averages[0], abs=0.5)
    assert averages[0][2 * RATE_HZ] > 30


def test_trials_before_the_channel_was_turned_over_met_the_opposite_phase(tmp_path):
    early, late = np.split(-deep_sleep(400), [250 * RATE_HZ])
    with Night(tmp_path, shipped("slow-wave"), rate_hz=RATE_HZ, channels=("Cz",)) as night:
        night.control("arm")
        night.feed(early)
        night.control("invert")
        night.feed(late)
    summary, table = summarize_session(tmp_path, report=False), trials_in(tmp_path).dropna(subset="phase_deg")
    before, after = (table["phase_deg"][(table["decided_s"] < 250) == is_early] for is_early in (True, False))
    assert np.median(apart_deg(before, 180)) < 30 > np.median(apart_deg(after, 0))
    (polarity,) = summary["stimulation"]["phase"]["polarity"]
    assert (polarity["verdict"], polarity["is_turned"], polarity["opposite_trials"]) == (
        "upright",
        True,
        len(before),
    )
    assert f"puts {len(before)} earlier trials at the opposite phase" in summary["notes"][0]


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    """The two-click protocol's summary, and its events."""
    return replayed(tmp_path_factory.mktemp("pairs"), deep_sleep(1200), shipped("slow-wave-sham"))


def with_response(folder, spans_s, gain):
    """A sleeper whose waves are `gain` times as large in these spans."""
    samples_uv = deep_sleep(1200).copy()
    for start_s, end_s in spans_s:
        samples_uv[round(start_s * RATE_HZ) : round(end_s * RATE_HZ)] *= gain
    return write_recording(folder / "night.edf", samples_uv)


def first_clicks(events, *kinds):
    return list({event.train: event for event in reversed(of_kind(events, *kinds))}.values())[::-1]


def test_a_planted_response_shows_in_on_against_off_and_in_the_average_by_train(pairs, tmp_path):
    unheard, events = pairs
    firsts = first_clicks(events, "stimulus")
    selection = with_response(tmp_path, [(one.due_s, one.due_s + 3.075) for one in firsts], 1.5)
    heard = summarize(tmp_path, events, selection, shipped("slow-wave-sham"), report=False)["stimulation"]
    chance, ratio = (
        one["phase"]["on_off"]["trials"]["activity_ratio"] for one in (unheard["stimulation"], heard)
    )
    assert ratio["value"] / chance["value"] == pytest.approx(1.5**2, rel=0.04)
    assert ratio["low"] > 1.2
    assert heard["phase"]["clicks_s"] == pytest.approx([0, 1.075], abs=1e-4)
    assert heard["trials"]["stimulus"]["average"]["trials"] == pytest.approx(len(firsts), abs=1)
    assert heard["phase"]["met"]["sham"]["sd_deg"] < 35 < heard["phase"]["later_clicks"]["sham"]["sd_deg"]
    after_uv = {
        kind: np.ptp(one["average"]["eeg_uv"]["mean"][220:400]) for kind, one in heard["trials"].items()
    }
    assert after_uv["stimulus"] > 1.2 * after_uv["sham"]


def test_whole_blocks_are_compared_too(tmp_path):
    blocks = {"protocol__block_on_s": 20, "protocol__block_off_s": 30, "protocol__stop_s": 900}
    settings = shipped("slow-wave", **blocks)
    unheard, events = replayed(tmp_path / "a", deep_sleep(1200), settings)
    on_s = [(block.time, block.time + 20) for block in of_kind(events, "block") if block.state == "on"]
    heard = summarize(tmp_path, events, with_response(tmp_path, on_s, 1.5), settings, report=False)
    chance, found = (one["stimulation"]["phase"]["on_off"]["blocks"] for one in (unheard, heard))
    assert found["activity_ratio"]["value"] / chance["activity_ratio"]["value"] == pytest.approx(
        2.25, rel=0.04
    )
    assert found["off"]["minutes"] / found["off"]["count"] == pytest.approx(0.5, abs=0.03)


def test_spindles_peak_where_on_the_slow_wave_scipy_finds_them(pairs):
    summary, events = pairs
    samples_uv, peaks_s = deep_sleep(1200)[:, 0], []
    clock_s = np.arange(len(samples_uv)) / RATE_HZ
    sigma_uv = abs(true_waves(samples_uv, RATE_HZ, SIGMA_HZ, clock_s))
    for spindle in of_kind(events, "spindle_offset"):
        peaks_s.append(
            clock_s[
                np.argmax(
                    sigma_uv
                    * (abs(clock_s - spindle.start_s - spindle.duration_s / 2) <= spindle.duration_s / 2)
                )
            ]
        )
    angles, coupling = (
        np.angle(true_waves(samples_uv, RATE_HZ, SLOW_HZ, peaks_s)),
        summary["stimulation"]["phase"]["coupling"],
    )
    assert 0.8 * len(peaks_s) <= coupling["count"] <= len(peaks_s)
    assert apart_deg(coupling["mean_deg"], np.degrees(stats.circmean(angles))) < 10
    assert coupling["sd_deg"] == pytest.approx(np.degrees(stats.circstd(angles)), abs=8)


def test_blinded_nothing_of_a_trial_s_own_shows_what_the_sound_did(pairs, tmp_path):
    events, tables = pairs[1], []
    for kind in TRIALS:  # as if either half had been the stimuli
        selection = with_response(
            tmp_path / kind, [(e.due_s, e.due_s + 1) for e in of_kind(events, kind)], -1
        )
        summary = summarize(
            tmp_path / kind, events, selection, shipped("slow-wave-sham"), report=False, blinded=True
        )
        tables.append((tmp_path / kind / "trials.tsv").read_bytes())
        phase = summary["stimulation"]["phase"]
        assert (list(phase["met"]), list(phase["later_clicks"]), phase["on_off"]) == (
            ["trial"],
            ["trial"],
            {},
        )
        assert summary["stimulation"]["trials"]["trial"]["average"] is None
    assert tables[0] == tables[1]


def test_unblinding_gives_each_trial_its_phase_and_dropped_trials_count_in_no_figure(tmp_path):
    with Night(
        tmp_path, shipped("slow-wave-sham", protocol__blinded=True), rate_hz=RATE_HZ, channels=("Cz",)
    ) as night:
        night.control("arm")
        night.feed(deep_sleep(400))
        trials = of_kind(night.events, *TRIALS)
        lost = [one.trial for one in first_clicks(trials, *TRIALS)[::3]] + [
            one.trial for one in trials if one.due_s > 390
        ]
        night.recorder.record(
            [Event("dropped" if one.trial in lost else "delivered", 400, trial=one.trial) for one in trials]
        )
    assert rtspindle("unblind", tmp_path, "--no-report").returncode == 0
    table, stimulation = (
        trials_in(tmp_path),
        json.loads((tmp_path / "summary.json").read_bytes())["stimulation"],
    )
    assert table["phase_deg"].isna().tolist() == table["trial"].isin(lost).tolist()
    firsts = table.query("click == 1 and outcome == 'delivered'")["trial_type"].value_counts()
    for kind, side in zip(TRIALS, ("on", "off"), strict=True):
        assert stimulation["phase"]["met"][kind]["count"] == firsts[kind]
        assert stimulation["phase"]["on_off"]["trials"][side]["count"] == firsts[kind]
        assert stimulation["trials"][kind]["average"]["trials"] == firsts[kind]


def test_a_cohort_pools_every_trial_but_those_of_an_upside_down_recording(tmp_path):
    for seed, (rate_hz, sign) in enumerate([(100, 1), (128, 1), (250, 1), (100, -1)]):
        write_recording(
            tmp_path / f"nights/p{seed}.edf", sign * deep_sleep(400, rate_hz, seed), rate_hz=rate_hz
        )
    out = tmp_path / "out"
    said = rtspindle(
        "cohort", tmp_path / "nights", "--config", "slow-wave-sham", "--jobs", 1, "--out", out
    ).stdout
    assert "Polarity: 3 upright, 1 inverted" in said
    rows, (pool,) = read_cohort_table(out), json.loads((out / "cohort.json").read_bytes())["pools"]
    assert [row["polarity"] for row in rows] == ["upright"] * 3 + ["inverted"]
    trials = pd.concat(trials_in(out / row["folder"]) for row in rows[:3]).dropna(subset="phase_deg")
    angles, phase = (
        np.radians(trials.query("trial_type == 'sham' and click == 1")["phase_deg"]),
        pool["phase"],
    )
    assert phase["met"]["sham"]["count"] == len(angles) == sum(int(row["phase_trials"]) for row in rows[:3])
    assert phase["met"]["sham"]["sd_deg"] == pytest.approx(np.degrees(stats.circstd(angles)), abs=0.05)
    assert apart_deg(phase["met"]["sham"]["mean_deg"], np.degrees(stats.circmean(angles))) < 0.05
    ratios = [float(row["swa_on_off"]) for row in rows[:3]]
    interval = stats.ttest_1samp(np.log(ratios), 0).confidence_interval()
    assert list(phase["activity_ratio"]["trials"].values()) == pytest.approx(
        [stats.gmean(ratios), *np.exp(interval)], rel=1e-4
    )
    assert phase["averages"]["sham"]["trials"] == 3
    assert "in no pooled figure of this section: p3" in (out / "report.html").read_text(encoding="utf-8")
