import sys

import numpy as np
import pytest

from rtspindle.errors import InputError
from rtspindle.sources.opening import open_recording

COUNTS = np.random.default_rng(0).integers(-500, 500, (2000, 2)).astype("<i2")
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=night.eeg
MarkerFile=night.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=2
SamplingInterval=4000
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=Fz,,0.5,µV
Ch2=Cz,,0.1,µV
"""
MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=night.eeg
[Marker Infos]
Mk1=New Segment,,1,1,0,20200102230000000000
"""


@pytest.fixture
def brainvision(tmp_path):
    (tmp_path / "night.eeg").write_bytes(COUNTS.tobytes())
    (tmp_path / "night.vmrk").write_text(MARKERS)
    (tmp_path / "night.vhdr").write_text(HEADER, encoding="utf-8")
    return tmp_path / "night.vhdr"


def test_brainvision_gives_microvolts(brainvision):
    selection = open_recording(brainvision).select()
    assert (selection.names, selection.rate_hz, selection.recording.notes) == (("Cz",), 250, ())
    np.testing.assert_allclose(selection.read()[:, 0], 0.1 * COUNTS[:, 1], atol=1e-4)


def test_a_pause_that_mne_closes_up_is_said(brainvision):
    brainvision.with_suffix(".vmrk").write_text(MARKERS + "Mk2=New Segment,,1001,1,0,20200102231000000000\n")
    assert "joined from parts" in open_recording(brainvision).notes[0]


def test_faults_name_their_remedy(brainvision, monkeypatch):
    with pytest.raises(InputError, match=r"give its \.vhdr"):
        open_recording(brainvision.with_suffix(".eeg"))
    brainvision.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"night\.eeg.*all its files"):
        open_recording(brainvision)
    monkeypatch.setitem(sys.modules, "mne.io", None)
    with pytest.raises(InputError, match="needs MNE"):
        open_recording(brainvision)
