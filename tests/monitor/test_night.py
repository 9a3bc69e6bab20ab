import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtspindle.events import Event, mask
from rtspindle.monitor import history, night
from rtspindle.monitor.history import History
from rtspindle.tables.events import write_events
from rtspindle.timeline import Timeline


def record(folder, events):
    write_events(folder / "events.tsv", events)
    return str(folder)


@pytest.mark.parametrize("now_s", [400.0, 3 * 3600 + 130.0, 30 * 3600 + 200.0])
def test_rates_are_a_histogram_of_the_trigger_channels_onsets(now_s):
    times_s = np.random.default_rng(0).uniform(0, now_s, 3000)
    timeline = Timeline(Event("spindle_onset", t, channel) for t in times_s for channel in ("Cz", "Fz"))
    overview = night.overview(timeline, "Cz", now_s)
    edges_s = np.append(np.arange(0, now_s, overview["bin_s"]), now_s)
    expected = np.histogram(times_s, edges_s)[0] / np.maximum(np.diff(edges_s) / 60, 1)
    assert overview["per_min"]["spindle_onset"] == pytest.approx(expected, abs=0.006)
    assert overview["totals"]["spindle_onset"] == 3000
    assert overview["spindles_per_min"] == pytest.approx(np.sum(times_s >= now_s - 300) / 5)


@given(st.lists(st.tuples(st.integers(1, 200), st.sampled_from(["nrem", "other", "gap"])), max_size=30))
def test_time_in_nrem_agrees_with_a_count_of_seconds_and_leaves_gaps_out(steps):
    events, seconds, asleep = [], [], False
    for length_s, what in steps:
        if what == "gap":
            events.append(Event("gap", len(seconds), duration_s=length_s))
        else:
            events.append(Event("sleep_state", len(seconds), "Cz", state=what))
            asleep = what == "nrem"
        seconds += [asleep and what != "gap"] * length_s
    overview = night.overview(Timeline(events), "Cz", len(seconds))
    assert overview["nrem_s"] == sum(seconds)
    for from_s, to_s, depth in overview["stages"]:
        assert to_s == from_s or abs(np.mean(seconds[int(from_s) : int(to_s)]) - depth) <= 0.5


def test_what_the_page_gets_does_not_grow_with_the_night():
    def size_after(hours):
        kinds = [("spindle_onset", None), ("stimulus", None), ("control", "pause"), ("control", "resume")]
        timeline = Timeline(Event(k, t, "Cz", state=s) for t in range(0, 3600 * hours, 20) for k, s in kinds)
        now_s = 3600.0 * hours
        return len(
            msgspec.json.encode(
                [
                    night.overview(timeline, "Cz", now_s),
                    night.marks(timeline, "Cz", now_s),
                    night.journal(timeline, 0),
                ]
            )
        )

    assert size_after(48) < 1.3 * size_after(4)


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": "link", "state": "down", "text": "broker"},
        {"kind": "control", "state": "stage", "text": "N2", "duration_s": 300},
        {"kind": "control", "state": "level", "reason": "schedule", "level_db": -40},
    ],
)
def test_a_flapping_link_a_stager_or_a_staircase_cannot_push_a_note_out_of_the_journal(fields):
    flaps = [Event(time=2.0 + n, **fields) for n in range(1000)]
    lines = night.journal(Timeline([Event("control", 1.0, state="note", text="lights out"), *flaps]), 1000.0)
    assert lines[-1] == {"at": 1001.0, "text": "Note: lights out", "tone": "plain"}
    assert lines[0]["at"] == 2001.0


STORY = [
    event
    for number in range(1, 11)
    for event in (
        Event("spindle_onset", number * 10 / 3, "Cz"),
        Event("stimulus" if number % 3 else "sham", number * 10 / 3, "Cz", trial=number),
        Event("control", number * 10 / 3, state="note", text="again"),
    )
]


@given(cuts=st.lists(st.integers(0, len(STORY)), min_size=3, max_size=3), blinded=st.booleans())
def test_each_event_counts_once_however_the_record_and_the_wire_overlap(tmp_path_factory, cuts, blinded):
    joined, recorded, heard = min(cuts), cuts[1], cuts[2]
    visible = [mask(event) if blinded else event for event in STORY]
    merged = History(record(tmp_path_factory.mktemp("night"), STORY[:recorded]), blinded=blinded)
    merged.catch_up(visible[joined:heard])
    for event in visible[heard:]:
        merged.add(event)
    whole = Timeline(visible)
    assert night.overview(merged.timeline, "Cz", 40.0) == night.overview(whole, "Cz", 40.0)
    assert len(night.journal(merged.timeline, 0)) == 10


def test_events_heard_before_a_long_stall_are_not_counted_again(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "OVERLAP", 6)
    merged = History(record(tmp_path, STORY), blinded=False)
    merged.catch_up(STORY[:5] + STORY[-2:])
    assert night.overview(merged.timeline, "Cz", 40.0) == night.overview(Timeline(STORY), "Cz", 40.0)


def test_a_record_that_cannot_be_read_is_owned_up_to(tmp_path):
    assert "only what the monitor has heard" in History(str(tmp_path)).problem
    record(tmp_path, STORY)
    with (tmp_path / "events.tsv").open("a") as table:
        table.write("\t".join(["soon"] * 19) + "\n")
    damaged = History(str(tmp_path))
    assert "line 32" in damaged.problem
    assert night.overview(damaged.timeline, "Cz", 40.0)["totals"]["trial"] == 10
