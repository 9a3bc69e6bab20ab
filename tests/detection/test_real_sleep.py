"""The shipped model on real recordings. It has seen these people, so this guards it and proves nothing."""

import numpy as np

from rtspindle.detection.weights import load_weights
from rtspindle.scoring.hits import WarningScore, score_warnings
from tools.evaluation.common import detect, times_of
from tools.evaluation.sleep import decide
from tools.training.corpus import load_people


def test_warnings_beat_chance_and_wake_gets_no_stimuli(data):
    people, warnings, stimuli, awake_min = load_people(data), WarningScore(), 0, 0.0
    for person in people:
        if person.group == "awake":
            stimuli += len(times_of(decide(detect(person, load_weights())), "stimulus"))
            awake_min += person.duration_s / 60
        elif len(person.spindles):
            warned_s = times_of(detect(person, load_weights()), "spindle_warning")
            warnings += score_warnings(warned_s, person.spindles, person.scored_nrem)
    assert awake_min > 60 and stimuli / awake_min <= 0.05
    assert warnings.lift > 2 and np.isclose(warnings.per_min, 3, atol=0.6)
