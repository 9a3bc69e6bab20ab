"""The page in real Chromium, against the real `run` or a publisher whose heartbeats the test dictates."""

import json
import re
import subprocess
from collections import Counter

import numpy as np
import psutil
import pytest

from rtspindle.config.loading import load_settings
from rtspindle.events import Event
from rtspindle.pipeline import Pipeline
from rtspindle.sources.simulator import simulate
from rtspindle.tables.events import read_events
from tests.support.cli import COMMAND
from tests.support.live import BUSY_PROTOCOL, RATE, Run, Sender, unique_name, wait_until
from tests.support.monitor import (
    Page,
    flat_trace,
    heartbeat_details,
    monitor,
    printed_addresses,
)
from tests.support.report import deep_sleep
from tests.support.wire import ScriptedDetector
from tools.browser import CHROMIUM, chromium, processes

EVERY_ONSET = """
[input]
max_age_s = 5
[protocol]
require_nrem = false
arousal_pause_s = 0
"""
# No stimulus may be withheld for the test's own slowness, so its samples are stamped in the future.
AHEAD_S = 30
MARKUP = '<img src=x onerror="document.title=1"> =1+1 & µ'


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    with chromium() as browser:
        yield browser


def first_address(run):
    return wait_until(lambda: printed_addresses(run), lambda: run.output)[0]


def send(sender, run, seconds):
    """Sends that much signal at once, and waits until the detector has taken it."""
    for _ in range(seconds):
        sender.push(round(RATE))
    run.wait_for("heartbeat", after_s=sender.time_s - 0.01)


def test_a_recording_plays_a_spindle_is_drawn_and_pause_stops_the_stimuli(browser, data, tmp_path):
    name = unique_name()
    play = [*COMMAND, "play", data / "dreams/excerpt5.edf", "--name", name, "--speed", "15", "--wait"]
    with (
        Run(tmp_path, "--stream", name, "--monitor", config=EVERY_ONSET) as run,
        Page(browser, first_address(run).url) as page,
    ):
        page.wait_for("#reason", "waiting for the amplifier")
        assert page.columns("recent", "spindle-band") == []
        with subprocess.Popen(play, stdout=subprocess.DEVNULL) as player:
            try:
                page.tab.click("#arm")
                wait_until(lambda: page.columns("recent", "spindle-band"), "a spindle on the page")
                wait_until(lambda: page.columns("recent", "stimulus"), "a stimulus on the page")
                page.tab.dblclick("#pause")
                page.wait_for_title("Paused")
                wait_until(lambda: len(run.seen("withheld", reason="paused")) >= 3, "spindles in the pause")
                run.stop()
            finally:
                player.kill()
        page.wait_for_title("Session ended")
        assert page.tab.locator("#alarms").is_hidden()
    record = [
        event.state if event.kind == "control" else event.kind
        for event in read_events(run.folder / "events.tsv")
    ]
    armed, paused = record.index("arm"), record.index("pause")
    assert "stimulus" in record[armed:paused]
    assert "stimulus" not in record[:armed] + record[paused:]
    assert record[paused:].count("spindle_onset") >= 3


def test_killing_or_stalling_the_page_or_the_monitor_changes_no_event(browser, tmp_path):
    name = unique_name()
    sender = Sender(name)
    with Run(tmp_path, "--stream", name, "--monitor", config=EVERY_ONSET + "start_s = 0\n") as run:
        address = first_address(run)
        (child,) = (
            each for each in psutil.Process(run.process.pid).children() if "monitor" in each.cmdline()
        )
        doomed = Page(browser, address.url)
        sender.begin()
        sender.start += AHEAD_S
        send(sender, run, 60)
        doomed.wait_for("#source", name)
        renderers = processes(browser, "renderer")
        assert renderers
        for victims, harm in (
            (renderers, "suspend"),
            (renderers, "kill"),
            ([child], "suspend"),
            ([child], "kill"),
        ):
            for victim in victims:
                getattr(victim, harm)()
            send(sender, run, 60)
        doomed.tab.close()

        with Page(browser, wait_until(lambda: printed_addresses(run)[1:], "a new monitor")[0].url) as page:
            settings = load_settings(str(tmp_path / "config.toml"))
            undisturbed = Pipeline(RATE, ["Cz"], settings, live=True)
            expected = undisturbed.process(sender.samples[: sender.sent].astype(np.float32))
            counts = Counter(event.kind for event in expected)
            totals = [str(counts["spindle_onset"]), str(counts["stimulus"])]
            wait_until(lambda: [page.text("#spindles"), page.text("#stimuli")] == totals, "the night so far")
        run.stop()

    assert {int(event.time // 60) for event in expected if event.kind == "stimulus"} == {0, 1, 2, 3, 4}
    recorded = [
        event for event in read_events(run.folder / "events.tsv") if event.kind not in ("link", "session")
    ]
    published = [m for m in run.messages if m["kind"] not in ("link", "session", "heartbeat")]
    wanted = [(event.kind, round(event.time, 6)) for event in expected]
    assert [(event.kind, event.time) for event in recorded] == wanted
    assert [(message["kind"], round(message["time"], 6)) for message in published] == wanted


def test_a_blinded_night_with_every_control_survives_a_reload_and_text_stays_text(browser, tmp_path):
    name = f"<i>{unique_name()}</i>"
    sender = Sender(name, ["<b>Cz</b>"])
    config = EVERY_ONSET + "start_s = 0\nblinded = true\nsham_fraction = 0.5\n"
    with (
        Run(tmp_path, "--stream", name, "--monitor", config=config) as run,
        Page(browser, first_address(run).url) as page,
    ):
        sender.begin()
        sender.start += AHEAD_S
        send(sender, run, 200)
        page.tab.click("#pause")
        page.tab.click("#resume")
        page.tab.fill("#new-level", "-52.5")
        page.tab.click("#set-level")
        page.tab.fill("#note", MARKUP)
        page.tab.click("#add-note")
        wait_until(lambda: page.tab.input_value("#note") == "", "the note to be confirmed")

        page.tab.reload()
        page.wait_for("#journal", MARKUP)
        page.wait_for("#level", "−52.5 dBFS")
        page.wait_for("#trials", str(len(run.seen("stimulus") + run.seen("sham"))))
        wait_until(lambda: page.columns("night", "trial"), "trials in the night's chart")
        assert page.text("#source") == f"<b>Cz</b> · {name}"
        assert page.tab.locator("main img, main b, main i").count() == 0
        assert page.tab.locator("#shams").is_hidden()
        run.stop()

    assert run.seen("stimulus") and run.seen("sham")
    updates = [json.loads(update) for update in page.updates]
    assert {mark["kind"] for update in updates for mark in update.get("marks", ())}.isdisjoint(
        {"stimulus", "sham"}
    )
    totals = [update["night"]["totals"] for update in updates if update.get("night")]
    assert {(each["stimulus"], each["sham"]) for each in totals} == {(0, 0)}
    actions = [e for e in read_events(run.folder / "events.tsv") if e.kind == "control" and not e.reason]
    assert [(e.state, e.level_db, e.text) for e in actions] == [
        ("pause", None, None),
        ("resume", None, None),
        ("level", -52.5, None),
        ("note", None, MARKUP),
    ]


def test_marks_are_drawn_where_they_happened(browser):
    with (
        ScriptedDetector(heartbeat_details()) as detector,
        monitor(detector.publisher.address) as address,
        Page(browser, address.url.partition("?")[0]) as page,
    ):
        page.wait_for_title("Armed")
        detector.publish(
            Event("spindle_onset", 76.5, "Cz"),
            Event("spindle_offset", 80.0, "Cz", start_s=76.0, duration_s=3.0),
            Event("spindle_onset", 86.5, "Fz"),
            Event("spindle_offset", 90.0, "Fz", start_s=86.0, duration_s=3.0),
            Event("stimulus", 84.0, "Cz", trial=1, due_s=85.0),
            Event("sham", 94.0, "Cz", trial=2),
            Event("stimulus", 97.0, "Cz", trial=3),
            Event("dropped", 97.0, trial=3),
        )
        detector.send_trace(flat_trace(70, 100))
        grid = wait_until(lambda: page.columns("recent", "spindle-band") and page.columns("recent", "field"))
        # The grid's first and last lines are 30 s ago and now.
        for colour, expected_s in (("spindle-band", [76, 79]), ("stimulus", [85, 85]), ("sham", [94, 94])):
            columns = wait_until(lambda colour=colour: page.columns("recent", colour), colour)
            drawn_s = np.interp([columns[0], columns[-1]], [grid[0], grid[-1]], [70, 100])
            assert drawn_s == pytest.approx(expected_s, abs=0.3)
        assert page.tab.locator("#view-only").is_visible()
        assert page.tab.locator("#pause").is_disabled()


def test_every_lost_link_raises_the_alarm_and_pause_stays_where_it_was(browser):
    healthy = heartbeat_details()
    with (
        ScriptedDetector(healthy) as detector,
        monitor(detector.publisher.address) as address,
        Page(browser, address.url) as page,
    ):
        page.wait_for_title("Armed")
        place = page.tab.locator("#pause").bounding_box()
        page.tab.check("#alarm-sound")
        page.tab.evaluate(
            """() => {
              const { start } = AudioBufferSourceNode.prototype;
              window.sirens = 0;
              AudioBufferSourceNode.prototype.start = function () {
                window.sirens += this.loop && this.buffer.getChannelData(0).some((sample) => sample > 0.1);
                start.call(this);
              };
            }"""
        )

        def expect_alarm(title):
            page.wait_for("#alarms", title)
            assert page.tab.locator("#alarms").is_visible()
            assert title in page.tab.title()
            assert page.tab.locator("#pause").bounding_box() == place
            page.tab.click("#silence")

        titles = {"amplifier": "Amplifier lost", "broker": "Broker lost", "stimulator": "Stimulator lost"}
        for link, title in (titles | {"disk": "Not recording"}).items():
            detector.details = healthy | {"links": healthy["links"] | {link: False}}
            expect_alarm(title)
        assert page.tab.evaluate("sirens") >= 4

        detector.details = None
        page.tab.click("#pause")
        expect_alarm("Detector lost")
        page.wait_for("#failure", "Pause is not confirmed")
        detector.details = healthy
        page.wait_for_title("Armed")

        server = psutil.Process(address.process.pid)
        server.suspend()
        expect_alarm("Monitor lost")
        server.resume()
        page.wait_for_title("Armed")
        page.tab.locator("#alarms").wait_for(state="hidden")
        server.kill()
        expect_alarm("Monitor lost")
        assert page.text("#title") == "State unknown"


def test_a_setting_that_would_spoil_the_night_is_told_in_the_terminal_and_on_the_page(browser, tmp_path):
    config = '[detector]\nwarning = "off"\n[protocol]\ntarget = "warning"\nstop_s = 7200\n'
    with Run(tmp_path, "--stream", unique_name(), "--monitor", config=config) as run:
        address = wait_until(lambda: printed_addresses(run))[0]
        with Page(browser, address.url) as page:
            page.wait_for("#cautions", "No stimulus will ever be given")
            page.wait_for("#plan", "It starts once armed and stops at")
    assert "WARNING: No stimulus will ever be given" in run.output
    assert "It starts once armed and stops at" in run.output


def test_the_operator_sees_eyes_chin_and_the_night_and_can_state_the_stage(browser, tmp_path):
    name, labels = unique_name(), ("Cz", "EOG LOC-M2", "Leg EMG", "Chin1-Chin2")
    sender = Sender(name, labels)
    config = BUSY_PROTOCOL.replace("require_nrem = false", "start_s = 0")
    with Run(tmp_path, "--stream", name, config=config) as run:
        sender.begin()
        sender.start -= 60
        sender.stream_until(lambda: run.seen("heartbeat", after_s=75))
        with monitor(run.address) as address, Page(browser, address.url) as page:
            # It came in late, so the spectrum of the first minute is from the recording.
            sender.stream_until(
                lambda: page.tab.get_attribute("#recent", "data-others") == "EOG LOC-M2, Chin1-Chin2"
            )
            sender.stream_until(
                lambda: len(page.columns("recent", "eye")) > 5 and page.columns("recent", "chin")
            )
            sender.stream_until(lambda: page.tab.evaluate(FIRST_SPECTRUM_COLUMN_IS_DRAWN))
            page.tab.click("[data-stage=other]")
            sender.stream_until(lambda: "Stated" in page.text("#stated"))
            (stated,) = run.seen("control", state="stage", text="other", duration_s=300)
            sender.stream_until(lambda: len(run.seen("withheld", stated["time"], reason="sleep_state")) >= 2)
            assert not run.seen("stimulus", stated["time"])
            page.tab.click("#stage-auto")
            sender.stream_until(lambda: not page.text("#stated") and run.seen("stimulus", stated["time"]))


FIRST_SPECTRUM_COLUMN_IS_DRAWN = """() => {
    const canvas = document.getElementById("night");
    const { data } = canvas.getContext("2d").getImageData(0.14 * canvas.width, 0, 1, 0.24 * canvas.height);
    return data.some((value, i) => i % 4 === 0 && value > 100);
}"""


def test_a_heartbeat_in_the_reference_and_lost_packets_are_named(browser, tmp_path):
    time_s = np.arange(int(400 * RATE)) / RATE
    from_beat = (time_s % 0.9 - 0.45) / 0.016
    samples_uv = (
        simulate(400, RATE).samples_uv - (90 * (1 - from_beat**2 / 2) * np.exp(-(from_beat**2) / 2))[:, None]
    )
    samples_uv[time_s % 2.5 > 2.45] = np.nan
    name = unique_name()
    sender = Sender(name, ["C3-M2"], samples=samples_uv)
    with Run(tmp_path, "--stream", name, "--monitor") as run:
        sender.begin()
        sender.start -= 100
        address = sender.stream_until(lambda: printed_addresses(run))[0]
        with Page(browser, address.url) as page:
            sender.stream_until(lambda: "the other mastoid, M1" in page.text("#cautions"))
            sender.stream_until(lambda: re.fullmatch(r"(1\.[6-9]|2\.0) %", page.text("#lost")))
        assert "WARNING: Heartbeat spikes on C3-M2" in run.output


def test_an_upside_down_channel_is_turned_over_from_a_page_that_came_in_late(browser, tmp_path):
    name = unique_name()
    sender = Sender(name, samples=-deep_sleep(400, RATE))
    with Run(tmp_path, "--stream", name, config=EVERY_ONSET + 'start_s = 0\ntarget = "slow_wave"\n') as run:
        sender.begin()
        sender.start += AHEAD_S
        send(sender, run, 300)
        given = len(run.seen("stimulus"))
        with monitor(run.address) as address, Page(browser, address.url) as page:

            def mean_deg():
                found = re.fullmatch(rf"Stimuli .?(\d+) ± \d+° \({given}\)", page.text("#phase-figures"))
                return int(found[1]) if found else np.nan

            page.wait_for("#alarms", "Upside down")
            wait_until(lambda: mean_deg() < 30, lambda: page.text("#phase-figures"))
            page.tab.click("#overrule")
            page.tab.click("#confirm-no")
            page.tab.dblclick("#invert")
            page.tab.dblclick("#confirm-yes")
            page.wait_for("#polarity", "Right way up, turned over")
            assert "Upside down" not in page.text("#alarms") and page.tab.locator("#overrule").is_hidden()
            assert mean_deg() > 150
            send(sender, run, 40)
            wait_until(lambda: page.columns("recent", "slow-wave") and page.columns("recent", "stimulus"))
            assert page.columns("phase", "stimulus")
        assert [message["state"] for message in run.seen("control")] == ["arm", "invert"]
