"""The last ten seconds of each channel, one row a step: for the monitor, for training and for tests."""

from typing import NamedTuple

import numpy as np

from rtspindle.detection.context import TERMS
from rtspindle.detection.features import INPUTS
from rtspindle.dsp.compiling import record
from rtspindle.dsp.variability import BANDS

STEPS = 512
MASK = STEPS - 1
ROW = record(
    inputs=("f4", INPUTS),
    context=("f4", TERMS),  # current on every fifth step
    sample="i8",
    eeg_uv=("f4", 2),
    sigma_uv=("f4", 2),
    ttv=("f4", BANDS),
    rp="f4",
    se="f4",
    score="f4",
    lead_logit="f4",
    warning_probability="f4",
    nrem_probability="f4",
    usable="?",
    bridged="?",  # some of its samples were lost
    ends_second="?",  # the sleep model took a step
)


class Trace(NamedTuple):
    time_s: np.ndarray
    eeg_uv: np.ndarray  # steps x 2: the 0.2-30 Hz signal at 100 Hz
    sigma_uv: np.ndarray  # steps x 2
    onset_probability: np.ndarray
    warning_probability: np.ndarray
    nrem_probability: np.ndarray
    rp: np.ndarray
    se: np.ndarray
    ttv: np.ndarray  # broadband running TTV
    usable: np.ndarray
    slow_wave_uv: np.ndarray | None = None  # 0.25-4 Hz and positive up, where a phase is aimed at
