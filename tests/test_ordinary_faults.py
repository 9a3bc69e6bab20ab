"""Random nights of actions, movements, gaps, faults, crashes and resumes, through the real path."""

import json
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtspindle.config import Settings
from rtspindle.config.loading import with_overrides
from rtspindle.events import Event
from rtspindle.monitor import night as page
from rtspindle.monitor.history import History
from rtspindle.report.summary import summarize_session
from rtspindle.session.stored import open_session
from tests.support.session import RATE_HZ, TRIALS, Night, eeg, of_kind

PAUSE_S, SETTLING_S, INTERVAL_S, CAP = 6, 4, 1.5, 60
PROTOCOL = {
    "target": "random",
    "random_per_min": 30,
    "min_interval_s": INTERVAL_S,
    "max_per_min": 240,
    "max_per_night": CAP,
    "nrem_s": SETTLING_S,
    "arousal_pause_s": PAUSE_S,
    "sham_fraction": 0.5,
    "channel": "Cz",
    "backup_channel": "C3",
}
ACTIONS = ("arm", "pause", "resume", "stimulator_lost", "stimulator_back")
FAULTS = ("late", "gap", "long gap", "movement", "flat", "awake", "crash", "stop")
STEPS = st.lists(
    st.tuples(st.sampled_from([*ACTIONS, "arm", "resume", "stimulator_back", *FAULTS]), st.integers(1, 30)),
    min_size=6,
    max_size=16,
)


class Story:
    """Plays the steps, and keeps its own account of when no trial may come."""

    def __init__(self, folder, chosen):
        self.folder, self.settings, self.night = folder, chosen, Night(folder, chosen)
        self.armed = self.paused = self.lost = False
        self.trials, self.quiet_until_s, self.fed = [], 0.0, 0
        self.noise = np.random.default_rng(0)

    def play(self, step, seconds):
        if step in ACTIONS:
            self.night.control(step)
            self.armed |= step == "arm"
            self.paused = {"pause": True, "resume": False}.get(step, self.paused)
            self.lost = {"stimulator_lost": True, "stimulator_back": False}.get(step, self.lost)
        elif step in ("gap", "long gap"):
            self.night.gap(0.5 if step == "gap" else 40)
            self.quiet_for(2 if step == "gap" else SETTLING_S)
        elif step in ("crash", "stop"):
            self.restart(is_crash=step == "crash")
        elif step == "movement":
            self.quiet_for(2 + PAUSE_S)
            self.feed(self.sleep(2) + self.noise.normal(0, 800, (400, 1)) * [1, 0], may_end_in_one=True)
        elif step == "flat":
            self.feed(self.sleep(seconds) * [0, 1])
        elif step == "awake":
            alpha = 25 * np.sin(2 * np.pi * 10 * np.arange(seconds * RATE_HZ) / RATE_HZ)[:, None]
            self.feed(alpha + self.noise.normal(0, 12, (len(alpha), 2)))
        self.feed(self.sleep(seconds), late=step == "late")

    def sleep(self, seconds):
        self.fed = (self.fed + seconds) % 110
        return eeg(140)[int(self.fed * RATE_HZ) :][: int(seconds * RATE_HZ)]

    def quiet_for(self, seconds):
        self.quiet_until_s = max(self.quiet_until_s, self.night.pipeline.next_s + seconds)

    def feed(self, samples_uv, *, late=False, may_end_in_one=False):
        heard, began_s = len(self.night.events), self.night.pipeline.next_s
        self.night.feed(samples_uv, late=late)
        for trial in of_kind(self.night.events[heard:], *TRIALS):
            assert (self.armed, self.paused, self.lost, late) == (True, False, False, False)
            assert trial.time >= self.quiet_until_s - 0.05 or (may_end_in_one and trial.time < began_s + 0.05)
            self.trials.append(trial)
            report = Event(
                "dropped" if trial.trial % 3 == 0 else "delivered", trial.time + 0.1, trial=trial.trial
            )
            report.time = self.night.pipeline.time_s
            self.night.recorder.record([report])

    def restart(self, *, is_crash):
        self.night.recorder.close()
        if is_crash:
            recording, table = open_session(self.folder).recordings[-1], self.folder / "events.tsv"
            content = recording.read_bytes()
            recording.write_bytes(content[: content.index(b"<first_timestamp>") - 20])
            table.write_bytes(table.read_bytes()[:-25])
        self.night, self.lost = Night(self.folder, self.settings, resume=True), False
        self.quiet_for(11)


def shut_gates(table):
    """For each trial, the gates that the table's own earlier rows say were shut."""
    state, since_s, calm_s = {}, {}, Counter()
    for row in table.itertuples():
        if row.trial_type in ("signal", "sleep_state", "arousal"):
            state[row.trial_type, row.channel], since_s[row.trial_type, row.channel] = row.state, row.onset
            if row.trial_type == "arousal":
                calm_s[row.channel] = math.inf if row.state == "start" else row.onset
        elif (row.trial_type, row.state) == ("session", "resume"):
            state, calm_s = {}, Counter({channel: min(at_s, row.onset) for channel, at_s in calm_s.items()})
        elif row.trial_type in (*TRIALS, "trial"):
            gates = {
                "signal": state.get(("signal", row.channel)) != "good",
                "sleep": state.get(("sleep_state", row.channel)) != "nrem",
                "settling": row.onset + 1e-5 < since_s.get(("sleep_state", row.channel), 0) + SETTLING_S,
                "arousal": row.onset + 1e-5 < calm_s[row.channel] + PAUSE_S,
            }
            yield from (name for name, is_shut in gates.items() if is_shut)


@settings(max_examples=30)
@given(steps=STEPS, blinded=st.booleans())
def test_no_trial_passes_a_shut_gate_and_every_account_of_the_night_agrees(tmp_path_factory, steps, blinded):
    folder = tmp_path_factory.mktemp("night")
    overrides = {f"protocol.{key}": value for key, value in PROTOCOL.items()}
    story = Story(
        folder, with_overrides(Settings(), overrides | {"protocol.blinded": blinded, "protocol.seed": 5})
    )
    try:
        for step in [("arm", 45), *steps]:
            story.play(*step)
    finally:
        story.night.recorder.close()
    assert [trial.trial for trial in story.trials] == list(range(1, len(story.trials) + 1))
    assert 0 < len(story.trials) <= CAP
    assert np.all(np.diff([trial.time for trial in story.trials]) > INTERVAL_S - 1e-5)

    summary = summarize_session(folder, report=False)
    events, trials, spindles = (
        pd.read_csv(folder / f"{name}.tsv", sep="\t") for name in ("events", "trials", "spindles")
    )
    assert list(shut_gates(events)) == []
    shown = page.overview(
        History(str(folder), blinded=blinded).timeline, "Cz", summary["recording"]["duration_s"]
    )
    kinds, stimulation = events["trial_type"].value_counts(), summary["stimulation"]
    for kind, count in Counter("trial" if blinded else trial.kind for trial in story.trials).items():
        told = (
            kinds[kind],
            sum(trials["trial_type"] == kind),
            stimulation["trials"][kind]["count"],
            shown["totals"][kind],
        )
        assert set(told) == {count}
    dropped = (
        sum(trials["outcome"] == "dropped"),
        sum(stimulation["dropped"].values()),
        shown["totals"]["dropped"],
    )
    assert set(dropped) == {len(story.trials) // 3}
    assert dict(shown["withheld_for"]) == stimulation["withheld"]
    assert (
        stimulation["withheld"] == events.query("trial_type == 'withheld'")["reason"].value_counts().to_dict()
    )
    onsets = len(events.query("trial_type == 'spindle_onset' and channel == 'Cz'"))
    assert {
        sum(spindles["channel"] == "Cz"),
        summary["channels"][0]["onsets"],
        shown["totals"]["spindle_onset"],
    } == {onsets}
    assert shown["nrem_s"] == pytest.approx(60 * summary["stages"]["N2 or N3"]["minutes"], abs=0.01)
    assert set(trials["sleep_state"]) == {"nrem"}
    assert blinded != any(
        word in (folder / "trials.tsv").read_text() for word in ("sham", "stimulus", "pink")
    )
    assert set(json.loads((folder / "trials.json").read_text())) >= set(trials.columns)
