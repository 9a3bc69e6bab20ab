"""What every row is given, and what it gives back."""

import argparse
import os
import sys
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from rtspindle.sources.opening import open_recording

RTSPINDLE = [sys.executable, "-m", "rtspindle"]
NIGHT = "nights/ucd018.edf"


class Figure(NamedTuple):
    measure: str
    ours: float
    peer: float  # NaN where there is none
    unit: str
    peer_name: str
    target: str
    met: bool | None  # None where there is no target


@dataclass(frozen=True)
class Bench:
    data: Path  # the folder of real recordings
    scratch: Path
    quick: bool = False  # a short run that shows the row works; its figures do not count

    def eeg(self, seconds: float, rate_hz: float, channels: int = 1) -> np.ndarray:
        """A real night in µV, samples x channels, repeated as needed. Each channel starts elsewhere in it."""
        night = open_recording(self.data / NIGHT).select()
        ratio = Fraction(rate_hz / night.rate_hz).limit_denominator(1000)
        signal = resample_poly(night.read()[:, 0].astype(np.float32), ratio.numerator, ratio.denominator)
        samples = np.empty((round(seconds * rate_hz), channels), np.float32)
        for channel in range(channels):
            first = channel * len(signal) // channels
            samples[:, channel] = signal.take(np.arange(first, first + len(samples)), mode="wrap")
        return samples


def add_data_option(parser: argparse.ArgumentParser) -> None:
    def folder(text: str) -> Path:
        if not Path(text, NIGHT).is_file():
            raise argparse.ArgumentTypeError(f"give the folder that holds {NIGHT}, or set RTSPINDLE_DATA")
        return Path(text)

    default = os.environ.get("RTSPINDLE_DATA", "")
    parser.add_argument("--data", type=folder, default=default, help=f"the folder with {NIGHT}")
