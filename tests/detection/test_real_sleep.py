"""The shipped model on real recordings. It has seen these people, so this guards it and proves nothing."""

import functools

import numpy as np
import pytest

from rtspindle import Detector
from rtspindle.config.detector import DetectorSettings
from rtspindle.detection.weights import load_weights
from rtspindle.scoring.hits import OnsetScore, WarningScore, score_onsets, score_warnings
from rtspindle.sources.opening import open_recording
from rtspindle.timeline import Timeline
from tools.evaluation import sleep, warnings
from tools.evaluation.artefacts import ARTEFACTS, spoiled
from tools.evaluation.common import detect, times_of
from tools.training.corpus import cut, load_people

people = functools.cache(load_people)


@functools.cache
def detected(person):
    return detect(person, load_weights())


def nights(data, *groups, name=""):
    return {p: detected(p) for p in people(data) if p.group in groups and p.name.startswith(name)}


def onset_score(persons, settings=None):
    total = OnsetScore()
    for person in persons:
        onsets_s = times_of(detect(person, load_weights(), settings), "spindle_onset")
        total += score_onsets(onsets_s, person.spindles, (0.0, person.scored_s))
    return total


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_onsets_hold_up_under_an_artefact(data, artefact):
    marked = [p for p in people(data) if p.marks is not None and p.rate_hz >= 100]
    assert onset_score(spoiled(person, artefact) for person in marked).f1 >= 0.68


@pytest.mark.parametrize(("threshold", "released_onsets"), [(0.55, 655), (0.74, 411), (0.9, 205)])
def test_an_explicit_threshold_keeps_about_its_meaning(data, threshold, released_onsets):
    marked = [person for person in people(data) if person.marks is not None]
    found = onset_score(marked, DetectorSettings(threshold=threshold))
    assert found.triggers == pytest.approx(released_onsets, rel=0.2)


def test_the_gate_is_open_in_everyones_deep_sleep(data):
    sleepers = {person.sleeper for person in nights(data, "deep")}
    assert len(sleepers) == 19
    assert min(sleep.share_open(nights(data, "deep", name=name), "N3") for name in sleepers) >= 0.9
    assert sleep.share_open(nights(data, "deep", name="ucd013_2"), "N3") >= 0.9


@pytest.mark.parametrize("artefact", ARTEFACTS)
def test_an_artefact_neither_shuts_the_gate_in_deep_sleep_nor_lets_stimuli_into_wake(data, artefact):
    def found(persons):
        return {person: detect(spoiled(person, artefact), load_weights()) for person in persons}

    deep = [cut(p, 0, min(p.duration_s, 360)) for p in people(data) if p.name.endswith("_1")]
    assert sleep.share_open(found(p for p in deep if p.group == "deep"), "N3") >= 0.9
    assert sleep.stimuli_per_min(found(p for p in people(data) if p.group == "awake"), "W") <= 0.02


def test_the_gate_is_open_through_an_unseen_naps_slow_waves_and_shut_after_them(data):
    selection = open_recording(data / "nights" / "napview.edf").select(["C3"])
    events = Detector(selection.rate_hz, ["EEG"]).process(selection.read())
    opened = Timeline(events).periods("sleep_state", "nrem", "EEG", 1500)
    assert opened[0, 0] < 60 and opened[0, 1] > 960 and opened.max() < 1120


def test_whole_nights_are_staged_and_rem_is_left_out(data):
    each = [{person: found} for person, found in nights(data, "nights", "ordered").items()]
    assert len(each) == 3
    assert np.mean([sleep.stage_kappa(night) for night in each]) >= 0.85
    assert max(sleep.share_open(night, "R") for night in each) <= 0.1


@pytest.mark.parametrize("group", ["awake", "daytime", "staged", "ordered"])
def test_wake_gets_no_stimuli(data, group):
    assert sleep.stimuli_per_min(nights(data, group), "W") <= 0.02


def test_warnings_beat_chance(data):
    total = WarningScore()
    for person, found in nights(data, "dreams", "nights", "ordered").items():
        total += score_warnings(times_of(found, "spindle_warning"), person.spindles, person.scored_nrem)
    assert total.lift > 2


def test_a_nap_gets_the_warnings_asked_for(data):
    naps = [nap for person in people(data) for nap in warnings.naps(person)]
    rates = [warnings.rate_per_min(nap, detected(nap)) for nap in naps]
    assert len(rates) > 40 and min(rates) >= 2.1 and max(rates) <= 3.9
