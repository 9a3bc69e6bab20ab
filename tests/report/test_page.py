import json
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.marks import Marks
from rtspindle.replaying import replay
from rtspindle.report.glance import power_db
from rtspindle.report.summary import summarize, summarize_session
from rtspindle.report.wording import summary_lines
from rtspindle.scoring.reduced import Reduced
from rtspindle.sources.simulator import simulate
from tests.support.cli import rtspindle
from tests.support.report import RMS, deep_sleep, shipped, write_night, write_recording
from tests.support.session import Night, eager, eeg, of_kind

MARKUP = "<b id=x>$\\b$&"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser):
    """Opens a report, which must load nothing else, draw every figure and fit the window."""
    page, requests, complaints = browser.new_page(viewport={"width": 1000, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))

    def shown(folder):
        page.goto((folder / "report.html").as_uri(), timeout=120_000)
        assert all(url.startswith("data:") or url.endswith("/report.html") for url in requests)
        assert not complaints
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert not {"nan", "None", "inf"} & set(page.inner_text("main").replace("None was", "").split())
        return page

    yield shown
    page.close()


def test_a_dreams_report_shows_the_summary_s_numbers(data, tmp_path, show):
    dreams = data / "dreams"
    marks, stages = dreams / "Visual_scoring1_excerpt8.txt", dreams / "Hypnogram_excerpt8.txt"
    result = rtspindle(
        "replay", dreams / "excerpt8.edf", "--marks", marks, "--hypnogram", stages, "--out", tmp_path
    )
    assert result.returncode == 0, result.stderr
    score, page = json.loads((tmp_path / "summary.json").read_bytes())["score"], show(tmp_path)
    f1 = score["onsets"]["f1"]
    assert score["onsets"]["spindles"] == 48
    assert f"F1\n{f1['value']:.2f}\n{f1['low']:.2f} to {f1['high']:.2f}" in page.inner_text(".tiles")
    assert f"marks in {marks.name}. Stages are from {stages.name}." in page.inner_text("header")
    assert f"threshold was {score['threshold']:.3g}," in page.inner_text("#score")
    assert "Only 0:00:00 to 0:16:40 is scored" in page.inner_text("header")
    assert page.locator(".by-stage td:first-child").all_inner_texts() == [*score["by_stage"], "All"]
    for section in ("glance", "score", "examples", "warnings", "detected"):
        assert page.locator(f"#{section} img").count() == 1


def test_a_session_s_report_has_trials_and_notes_and_names_stay_text(tmp_path, show):
    folder = tmp_path / "&amp; {{ 1 }} $x$"
    with Night(folder, eager(sham_fraction=0.5), channels=(MARKUP, "=C3")) as night:
        night.control("arm")
        night.feed(eeg(200)[:20_000])
        night.gap(7.0)
        night.control("note", text="</td><script>document.title = 'ran'</script>")
        night.feed(eeg(200)[20_000:])
    summary, page = summarize_session(folder), show(folder)
    for kind, trials in summary["stimulation"]["trials"].items():
        assert trials["count"] == len(of_kind(night.events, kind)) >= trials["average"]["trials"] >= 3
    assert page.inner_text("h1") == folder.name
    assert page.locator("#channels .text").all_inner_texts() == [MARKUP, "=C3"]
    assert page.locator("#x, script").count() == 0
    assert "Note: </td><script>" in page.inner_text("#log")
    assert "Gap: 7.00 s" in page.inner_text("#log")
    assert page.locator("#stimulation img").count() == 1
    assert "agreement with an offline detector, not accuracy" in page.inner_text("header")


def test_a_phase_report_shows_the_summary_s_numbers_and_says_which_to_trust(tmp_path, show):
    with Night(tmp_path, shipped("slow-wave-sham"), rate_hz=100, channels=(MARKUP,)) as night:
        night.control("arm")
        night.feed(deep_sleep(400))
    phase, page = summarize_session(tmp_path)["stimulation"]["phase"], show(tmp_path)
    assert re.search(
        rf"Phase of shams\n\S+ ± {phase['met']['sham']['sd_deg']:.0f}°", page.inner_text(".tiles")
    )
    assert "Judge the aim by the shams" in page.inner_text("#phase")
    assert f"{MARKUP} is the right way up" in page.inner_text("#polarity")
    assert f"ON windows\t{phase['on_off']['trials']['on']['count']}\t" in page.inner_text("#on-off")
    assert page.locator("#phase img").count() == 3


def test_a_blinded_report_is_the_same_whichever_trials_were_sham(tmp_path):
    night, _ = write_night(tmp_path / "night.edf", 60)
    told, stimuli = [], []
    for out, fraction in ((tmp_path / "a", 0.1), (tmp_path / "b", 0.9)):
        settings = eager(sham_fraction=fraction, seed=int(10 * fraction))
        events = replay(night, out, settings).events
        lines = summary_lines(summarize(out, events, night, settings, blinded=True))
        told.append((lines, (out / "summary.json").read_bytes(), (out / "report.html").read_bytes()))
        stimuli.append(len(of_kind(events, "stimulus")))
    assert stimuli[0] > stimuli[1]
    assert told[0] == told[1]
    assert f"Protocol (blinded): trials {len(of_kind(events, 'stimulus', 'sham'))}," in "".join(lines)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("samples_uv", "options", "says"),
    [
        (simulate(1, 100).samples_uv, {}, "too short to judge by"),
        (np.zeros(6000), {}, "good signal for 0% of the time"),
        (
            np.random.default_rng(0).normal(0, 20, 6000),
            {"marks": Marks(np.empty((0, 2))), "hypnogram": Hypnogram([(0, 60)], ["?"])},
            "has no spindles here",
        ),
    ],
    ids=["one second", "flat", "no spindles"],
)
def test_a_recording_with_nothing_in_it_gets_a_report_that_says_why(
    tmp_path, show, samples_uv, options, says
):
    selection = write_recording(tmp_path / "odd.edf", samples_uv)
    summarize(tmp_path, replay(selection, tmp_path, RMS).events, selection, eager(), **options)
    assert says in show(tmp_path).inner_text("header")


def test_a_phase_protocol_that_gave_nothing_gets_a_report_that_says_so(tmp_path, show):
    selection, settings = write_recording(tmp_path / "flat.edf", np.zeros(3000)), shipped("slow-wave-sham")
    summarize(tmp_path, replay(selection, tmp_path, settings).events, selection, settings)
    said = show(tmp_path).inner_text("#phase")
    assert "No trial took place" in said and "could not tell which way up" in said


def test_the_spectrogram_puts_power_at_its_time_and_frequency():
    times_s = np.arange(10_000) / 100
    samples = np.random.default_rng(0).normal(0, 10, len(times_s))
    samples += 50 * np.sin(2 * np.pi * 13 * times_s) * (abs(times_s - 30) < 1)
    samples[7000:9000] = np.nan
    frequencies_hz, decibels = power_db(Reduced(samples, 100.0), 100)
    row, column = np.unravel_index(np.nanargmax(decibels), decibels.shape)
    assert frequencies_hz[row] == 13
    assert 100 * column / decibels.shape[1] == pytest.approx(30, abs=1.5)
    assert np.isnan(decibels[:, int(0.8 * decibels.shape[1])]).all()
    assert np.nanmedian(decibels) == pytest.approx(10 * np.log10(10**2 / 50), abs=0.7)


def test_a_cohort_s_report_keeps_names_and_errors_as_text(tmp_path, show):
    write_night(tmp_path / "night.edf", 60, labels=(MARKUP,))
    (tmp_path / "list.csv").write_text(f"recording,name,channel\nnight.edf,{MARKUP},1\n<i id=x>.edf,lost,\n")
    rtspindle("cohort", tmp_path / "list.csv", "--jobs", 1, "--reports", "--out", tmp_path / "out")
    page = show(tmp_path / "out")
    assert page.locator("#x").count() == 0
    assert page.inner_text(".recordings .text") == MARKUP
    assert "<i id=x>.edf" in page.inner_text("#failures")
    assert page.locator("#detector img").count() == 1
    page.click(".recordings a")
    assert page.inner_text("h1") == "night.edf"
