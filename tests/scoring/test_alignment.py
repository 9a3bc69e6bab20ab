import re

import numpy as np
import pytest

from rtspindle.annotations.hypnogram import Hypnogram
from rtspindle.annotations.marks import read_marks
from rtspindle.annotations.options import AnnotationOptions
from rtspindle.annotations.triggers import Triggers
from rtspindle.scoring.alignment import offset_notes
from rtspindle.scoring.reduced import Reduced, reduce_channel
from rtspindle.sources.opening import open_recording
from rtspindle.sources.simulator import simulate
from tests.support.report import write_marks

SAMPLES_UV, SPINDLES = simulate(600, 100)
SIGNAL = Reduced(SAMPLES_UV[:, 0], 100.0)


@pytest.fixture
def notes_on(tmp_path):
    def notes(*scorings, signal=SIGNAL, **options):
        for number, intervals in enumerate(scorings):
            write_marks(tmp_path / f"{number}.tsv", intervals)
        marks = read_marks([tmp_path / f"{k}.tsv" for k in range(len(scorings))], duration_s=600, **options)
        return offset_notes(signal, marks, None)

    return notes


def advised(note, kind):
    return float(re.search(rf"--{kind}-offset (-?\d+(\.\d+)?)", note)[1])


@pytest.mark.parametrize("shift_s", [-100, -1, 10])
def test_the_advised_offset_ends_the_note_and_counts_the_one_given(notes_on, shift_s):
    (note,) = notes_on(SPINDLES + shift_s)
    assert advised(note, "mark") == pytest.approx(-shift_s, abs=0.11)
    assert not notes_on(SPINDLES + shift_s, offset_s=advised(note, "mark"))
    assert notes_on(SPINDLES + shift_s, offset_s=5)[0].endswith(note.split()[-1])


def test_right_random_and_few_marks_and_a_dead_signal_get_no_note(notes_on):
    scattered = np.sort(np.random.default_rng(0).uniform(0, 590, 60))[:, None] + [0, 1]
    assert not notes_on(SPINDLES, scattered, SPINDLES[:3] + 10)
    for dead in (np.zeros(60_000), np.full(60_000, np.nan), np.zeros(3)):
        assert not notes_on(SPINDLES + 10, signal=Reduced(dead, 100.0))
        assert not offset_notes(Reduced(dead, 100.0), None, Hypnogram(SPINDLES, ["N2"] * len(SPINDLES)))


def test_of_two_scorers_only_the_shifted_one_is_named(notes_on):
    (note,) = notes_on(SPINDLES, SPINDLES + 10)
    assert "1.tsv" in note and "Given alone" in note


def test_a_systems_own_delay_is_not_taken_for_an_offset():
    assert not offset_notes(SIGNAL, None, None, [Triggers("slow", SPINDLES[:, 0] + 1.5)])
    (note,) = offset_notes(SIGNAL, None, None, [Triggers("late", SPINDLES[:, 0] + 30.4)])
    assert advised(note, "trigger") == pytest.approx(-30, abs=0.3)


@pytest.mark.parametrize(
    ("recording", "stages", "shifts_s"),
    [
        ("dreams/excerpt5.edf", "dreams/Hypnogram_excerpt5.txt", [-120, 30]),
        ("nights/ucd018.edf", "nights/ucd018_stages.tsv", [-30, 3600]),
    ],
)
def test_real_stages_are_found_out_only_when_shifted(data, recording, stages, shifts_s):
    selection = open_recording(data / recording).select()
    signal = reduce_channel(selection.blocks(), 0, selection.rate_hz, selection.duration_s)
    right = AnnotationOptions().hypnogram(data / stages, selection)
    made_up = Hypnogram(
        [(0, 120), (120, 180), (180, 1080), (1080, 1620), (1620, 1800)], ["W", "N1", "N2", "N3", "R"]
    )
    assert not offset_notes(signal, None, right) and not offset_notes(signal, None, made_up)
    for shift_s in shifts_s:
        (note,) = offset_notes(signal, None, Hypnogram(right.bounds + shift_s, right.stages))
        assert advised(note, "stage") == pytest.approx(-shift_s, abs=5)
