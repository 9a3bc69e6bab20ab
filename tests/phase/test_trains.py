from itertools import groupby, pairwise

import numpy as np
import pytest

from rtspindle.config.loading import load_settings
from rtspindle.errors import InputError
from rtspindle.events import mask
from rtspindle.pipeline import Pipeline
from tests.support.files import write
from tests.support.phase import deep, dues, error, run, shipped, trials
from tests.support.session import RATE_HZ


def paired(**changes):
    return shipped("slow-wave-sham", **changes)


def trains(events):
    return [list(clicks) for _, clicks in groupby(trials(events), lambda trial: trial.train)]


def test_a_train_is_sham_or_real_as_a_whole_and_each_click_is_a_trial():
    events = run(deep(900), paired())
    given = trains(events)
    assert [trial.trial for trial in trials(events)] == list(range(1, len(trials(events)) + 1))
    assert [train[0].train for train in given] == list(range(1, len(given) + 1))
    assert all(len({click.kind for click in train}) == 1 for train in given)
    assert [train[0].kind for train in given[:40]].count("sham") == 20
    assert [np.diff(dues(train))[0] for train in given if len(train) == 2] == pytest.approx(
        [1.075] * sum(len(train) == 2 for train in given), abs=1e-5
    )
    assert np.mean([len(train) == 2 for train in given]) > 0.9
    assert min(later[0].due_s - train[-1].due_s for train, later in pairwise(given)) >= 2.5
    hidden = mask(given[0][0])
    assert (hidden.kind, hidden.train, hidden.due_s) == ("trial", 1, given[0][0].due_s)


def test_five_clicks_follow_the_waves_in_windows_that_are_on_and_off_in_turn():
    five = {"train__clicks": 5, "train__interval_s": None, "train__alternate": True, "sham_fraction": 0}
    given = trains(run(deep(900), paired(phase__per_min=3, first_block="off", **five)))
    assert [train[0].kind for train in given[:6]] == ["sham", "stimulus"] * 3
    assert max(map(len, given)) == 5 and np.mean([len(train) for train in given]) > 4
    spacings_s = np.concatenate([np.diff(dues(train)) for train in given])
    assert spacings_s.min() >= 0.5 and spacings_s.max() <= 2.01 and spacings_s.std() > 0.1
    later = error(deep(900), [click for train in given for click in train[1:]])
    assert abs(later.mean_deg) < 15 and later.sd_deg < 50


def test_a_train_whose_next_wave_does_not_come_says_so():
    events = run(deep(), paired(train__interval_s=None, train__certainty=0.99))
    assert sum(event.reason == "no_wave" for event in events) > 10


def test_a_train_keeps_its_kind_across_the_edge_of_a_block():
    long = {"train__clicks": 6, "phase__per_min": 4}
    given = trains(run(deep(), paired(sham_fraction=0, block_on_s=7, block_off_s=7, **long)))
    assert {tuple({click.kind for click in train}) for train in given} == {("stimulus",), ("sham",)}


def test_a_train_starts_only_where_all_its_clicks_fit_the_limits():
    events = run(deep(), paired(train__clicks=4, max_per_min=9, max_per_night=22))
    assert [len(train) for train in trains(events)] == [4] * 5
    assert (dues(events)[9:] - dues(events)[:-9]).min() >= 59.99
    assert {"minute_cap", "night_cap"} <= {event.reason for event in events}


@pytest.mark.parametrize("interval_s", [3.0, None])
@pytest.mark.parametrize("reason", ["arousal", "paused", "gap", "signal"])
def test_trouble_ends_a_train_even_if_it_is_over_before_the_next_click(reason, interval_s):
    settings = paired(train__clicks=10, train__interval_s=interval_s, arousal_pause_s=0, phase__per_min=2)
    first = trials(run(deep(), settings))[0]
    before, after = np.split(deep(), [round(first.time * RATE_HZ) + 1])
    pipeline = Pipeline(RATE_HZ, ["Cz"], settings, live=False)
    events = pipeline.process(before)
    if reason == "paused":
        events += pipeline.control("pause") + pipeline.control("resume")
    elif reason == "gap":
        events += pipeline.gap(0.1)
    elif reason == "signal":
        after[:60] = after[0]
    else:
        after[:100] += np.random.default_rng(0).normal(0, 60, 100)
    events += pipeline.process(after)
    assert trains(events)[0] == [first]
    assert (
        next(event.reason for event in events if event.kind == "withheld" and event.time >= first.time)
        == reason
    )
    assert len(trains(events)) > 1


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("[protocol.train]\nclicks = 2", r"0\.5 s apart.*min_interval_s is 1.*\[stimulator\]"),
        ("max_per_min = 40\n[protocol.train]\ninterval_s = 1.075", "34 clicks in a minute.*over 30"),
        ("[protocol.train]\nclicks = 11", "from 1 to 10"),
        ("max_per_min = 4\n[protocol.train]\nclicks = 5\ninterval_s = 2", "count clicks"),
        ("sham_fraction = 0.5\n[protocol.train]\nalternate = true", "every second train"),
        (
            "[protocol.train]\ninterval_s = 1.1\n[protocol.sound]\nduration_s = 1.5",
            "duration_s must be no longer",
        ),
        ("[protocol.phase]\nlead_ms = 10", "from 20 to 250"),
        ("[protocol.phase]\nper_min = 30", "min_interval_s under 2"),
        ("[protocol.phase]\ntrough_uv = -60", "no use for trough_uv"),
        ('[protocol.phase]\nmethod = "threshold"\nphase_deg = 90', "no use for phase_deg"),
        ("lead_ms = 60", r"belongs under \[protocol.phase\]"),
    ],
)
def test_what_cannot_be_done_is_refused_on_loading(tmp_path, text, told):
    with pytest.raises(InputError, match=told):
        load_settings(write(tmp_path, "lab.toml", f'[protocol]\ntarget = "slow_wave"\n{text}\n'))


@pytest.mark.parametrize(
    ("name", "changes", "told"),
    [
        ("spindle-triggered", {"phase__lead_ms": 60}, "needs a target"),
        ("spindle-phase", {"train__clicks": 2}, "needs target"),
        ("spindle-phase", {"phase__lead_ms": 150}, "100 or less"),
        ("slow-wave", {"train__interval_s": 0.8}, "would drop"),
    ],
)
def test_overrides_are_checked_alike(name, changes, told):
    with pytest.raises(InputError, match=told):
        shipped(name, **changes)
