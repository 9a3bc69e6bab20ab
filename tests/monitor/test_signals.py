import base64

import numpy as np
import pytest

from rtspindle.links.messages import OtherSignal
from rtspindle.live.eyes_and_chin import choose
from rtspindle.monitor.eyes_and_chin import Lane
from rtspindle.monitor.spectrogram import Spectrogram


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["C3-M2", "E1-M2", "E2-M2", "EMG LAT", "EMG Chin"], {1: "eog", 2: "eog", 4: "emg"}),
        (["EEG Cz", "LOC", "ROC", "VEOG", "Submental"], {1: "eog", 2: "eog", 4: "emg"}),
        (["E1", "E2", "E3", "Leg EMG", "ECG"], {}),  # a dense cap's own numbers
    ],
)
def test_eyes_and_chin_are_found_by_their_usual_names(labels, expected):
    assert choose(labels, [""] * len(labels)) == expected


def shown(kind, values):
    lane = Lane()
    pieces = [
        lane.take(OtherSignal("", kind, "µV", 500, 0, part.tolist())) for part in np.array_split(values, 37)
    ]
    return np.concatenate([piece["values"] for piece in pieces])[100:]


def test_an_offset_and_mains_leave_the_eye_movements_and_slow_waves_leave_the_muscle():
    time_s = np.arange(5000) / 500
    slow_uv = 50 * np.sin(2 * np.pi * time_s)
    assert np.ptp(shown("eog", 20_000 + slow_uv + 80 * np.sin(2 * np.pi * 50 * time_s))) == pytest.approx(
        100, rel=0.1
    )
    assert shown("emg", slow_uv + np.random.default_rng(0).normal(0, 10, 5000)).mean() == pytest.approx(
        10, rel=0.1
    )


def test_a_rhythm_is_drawn_at_its_frequency_and_time_and_a_bad_stretch_is_blank():
    time_s = np.arange(9000) / 100
    samples_uv = np.random.default_rng(0).normal(0, 5, 9000) + 10 * np.sin(2 * np.pi * 13 * time_s) * (
        time_s > 60
    )
    samples_uv[2000:3000] = np.nan
    spectrogram = Spectrogram()
    for first in range(0, 9000, 12):
        spectrogram.add(first / 100, samples_uv[first : first + 12], 100)
    picture = spectrogram.picture(300)
    shades = np.frombuffer(base64.b64decode(picture["shades"]), np.uint8).reshape(-1, picture["bins"])
    assert [0.5 + column.argmax() / 2 for column in shades[6:]] == [13] * 3
    assert [bool(column.any()) for column in shades[:4]] == [True, True, False, True]
    assert shades[:6].max() < 200
