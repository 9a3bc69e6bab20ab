import json

import pytest

from rtspindle.events import Event
from rtspindle.monitor.board import SILENCE_S, Board, Viewer
from rtspindle.protocol.gates import REASONS
from tests.support.monitor import flat_trace, heartbeat_details


def beat(time_s=100.0, gate=None, **changes):
    return Event("heartbeat", time_s, details=heartbeat_details(gate, **changes))


def board_after(*events):
    board = Board("session", lambda: 5000.0)
    for seq, event in enumerate(events):
        event.seq = seq
        board.hear(event)
    return board


def shown(*events, silent_s=0.0):
    return board_after(*events).parts(silent_s, None)


def alarms(parts):
    return [alarm["title"] for alarm in parts["alarms"]]


@pytest.mark.parametrize(
    ("gate", "title", "reason", "switches"),
    [
        (None, "Armed", "Stimulation is on", {"pause"}),
        ("not_armed", "Not armed", "press Arm", {"arm", "pause"}),
        ("paused", "Paused", "Resume", {"resume", "pause"}),
        ("night_cap", "Stimulation finished", "limit is reached", set()),
        ("sleep_state", "Armed, but waiting", REASONS["sleep_state"], {"pause"}),
        ("stimulator", "Armed, but waiting", REASONS["stimulator"], {"pause"}),
    ],
)
def test_the_headline_says_whether_it_is_armed_and_why_not(gate, title, reason, switches):
    parts = shown(beat(gate=gate))
    assert parts["headline"]["title"] == title
    assert reason in parts["headline"]["reason"]
    assert set(parts["controls"]["actions"]) - {"level", "note", "stage"} == switches


def test_a_pause_before_the_start_time_shows_as_a_pause():
    parts = shown(beat(gate="not_armed"), Event("control", 100.0, state="pause"), beat(101.0, "not_armed"))
    assert parts["headline"]["title"] == "Paused"
    assert "resume" in parts["controls"]["actions"]


def test_armed_with_nothing_to_play_it_says_so():
    parts = shown(beat(links={"amplifier": True, "disk": True, "stimulator": None, "broker": None}))
    assert "no stimulator" in parts["headline"]["reason"]
    assert alarms(parts) == []


def test_an_amplifier_that_has_not_yet_come_is_no_alarm():
    parts = shown(beat(0.0, status=None, links={"amplifier": False}))
    assert (parts["headline"]["title"], alarms(parts), parts["controls"]["actions"]) == ("Waiting", [], [])


def test_silence_is_an_alarm_unless_the_session_ended():
    lost = shown(beat(), silent_s=SILENCE_S + 0.1)
    assert (lost["headline"]["title"], alarms(lost)) == ("State unknown", ["Detector lost"])
    ended = shown(beat(), Event("session", 100.5, state="end"), silent_s=600)
    assert (ended["headline"]["title"], alarms(ended)) == ("Session ended", [])


def test_late_data_is_an_alarm():
    assert alarms(shown(beat(problems={"amplifier": "Samples arrive late."}))) == ["Data is late"]


def test_a_trigger_electrode_that_stays_bad_is_an_alarm():
    flat = {"signal": {"Cz": "flat"}}
    assert alarms(shown(beat(100.0), beat(150.0, **flat))) == []
    assert alarms(shown(beat(100.0), beat(161.0, **flat))) == ["Bad signal"]
    assert alarms(shown(beat(100.0), beat(161.0, signal={"Cz": "good", "Fz": "flat"}))) == []


def test_a_stimulator_that_drops_everything_is_an_alarm():
    drops = [Event("stimulus", 99.0, "Cz", trial=trial) for trial in (1, 2, 3, 4)]
    drops += [Event("dropped", 100.0, trial=trial, reason="late") for trial in (1, 2, 3)]
    assert alarms(shown(beat(), *drops[:-1], beat())) == []
    assert alarms(shown(beat(), *drops, beat())) == ["Not delivered"]
    assert alarms(shown(beat(), *drops, Event("delivered", 100.0, trial=4), beat())) == []


def test_a_lead_that_loses_every_second_trial_is_told_with_the_one_needed():
    story = []
    for trial in range(1, 7):
        answer = {"reason": "short_lead", "details": {"needed_lead_ms": 80 + trial}} if trial % 2 else {}
        story += [Event("stimulus", 99.0, "Cz", trial=trial)]
        story += [Event("dropped" if answer else "delivered", 99.0, trial=trial, **answer)]
    assert shown(beat(), *story[:8], beat())["cautions"] == []
    (caution,) = shown(beat(), *story, beat())["cautions"]
    assert caution.startswith("3 of the last 6 trials") and "lead_ms = 85" in caution


def test_the_trigger_channel_and_bad_channels_are_listed_first():
    signal = {"Fz": "good", "O1": "clipped", "Cz": "good"}
    rows = shown(beat(signal=signal, mains_uv={"Fz": 80.2, "Cz": None}))["channels"]
    assert [(row["name"], row["tone"], row["mains_uv"], row["mains_tone"]) for row in rows] == [
        ("Cz", "good", None, ""),
        ("O1", "bad", None, ""),
        ("Fz", "good", 80, "caution"),
    ]


def sent_to_page(kinds, details):
    events = [Event("heartbeat", 90.0, details=details)]
    for trial, kind in enumerate(kinds, 1):
        telling = {"code": len(kind), "sound": kind, "duration_s": len(kind), "details": {"index": len(kind)}}
        events += [
            Event("block", 90.0 + trial, state="on" if kind == "stimulus" else "off"),
            Event(kind, 90.0 + trial, "Cz", trial=trial, **telling),
            Event("dropped", 90.0 + trial, trial=trial, reason="late", **telling),
        ]
    board = board_after(*events, Event("heartbeat", 100.0, details=details))
    return Viewer(has_token=True).update(board, board.parts(0.0, None))


def test_a_blinded_page_gets_the_same_bytes_whichever_trials_were_sham():
    one, other = ["stimulus", "sham", "sham"], ["sham", "stimulus", "stimulus"]
    blinded, open_label = heartbeat_details(blinded=True), heartbeat_details()
    unsaid = {name: value for name, value in open_label.items() if name != "blinded"}
    assert sent_to_page(one, blinded) == sent_to_page(other, blinded)
    assert sent_to_page(one, unsaid) == sent_to_page(other, unsaid)
    assert sent_to_page(one, open_label) != sent_to_page(other, open_label)


def test_totals_are_true_after_unblinding_in_mid_session():
    trials = [Event(kind, 100.0, "Cz") for kind in ("stimulus", "sham", "sham")]
    totals = shown(beat(blinded=True), *trials, beat(given=1))["night"]["totals"]
    assert (totals["stimulus"], totals["sham"]) == (1, 2)


def test_a_page_gets_each_piece_of_trace_once_and_only_the_parts_that_changed():
    board, viewer = board_after(beat()), Viewer(has_token=True)

    def update():
        return json.loads(viewer.update(board, board.parts(0.0, None)))

    for second in range(100):
        board.hear_telemetry(flat_trace(second, second + 1))
    assert [piece["time_s"][-1] for piece in update()["trace"]] == list(range(70, 101))
    assert update() == {}
    board.hear_telemetry(flat_trace(100, 101))
    assert {name: len(part) for name, part in update().items()} == {"trace": 1}


def test_messages_of_the_wrong_shape_change_nothing():
    board = board_after(beat())
    before = board.parts(0.0, None)
    for details in (None, {"links": 3}, {"status": {"armed": "yes"}}):
        board.hear(Event("heartbeat", 200.0, details=details))
    board.hear(beat(1e300))
    for fields in ({}, flat_trace(0, 0), flat_trace(0, 1) | {"eeg_uv": "none"}):
        board.hear_telemetry(fields)
    assert (board.parts(0.0, None), board.trace_after(-1)) == (before, [])


def test_what_costs_detections_is_named_with_its_remedy_and_a_long_silence_is_an_alarm():
    changes = {
        "trigger_channel": "C3-M2",
        "signal": {"C3-M2": "good"},
        "interference": {"C3-M2": ["heartbeat"]},
    }
    parts = shown(
        beat(**changes, silence="Nothing has been given."),
        Event("loss", 50.0, "C3-M2", duration_s=1.5),
        beat(**changes, silence="Nothing."),
    )
    assert "Refer it to the other mastoid, M1" in parts["cautions"][0]
    assert (parts["channels"][0]["signal"], parts["timing"]["lost_percent"]) == ("heartbeat", 1.5)
    assert alarms(parts) == ["Nothing given"]
