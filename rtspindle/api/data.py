"""What `detect` and `replay` take as `data`, and simulated sleep for those who have none."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rtspindle.errors import InputError
from rtspindle.replaying import open_source
from rtspindle.sources import simulator
from rtspindle.sources.memory import ArrayRecording, RawRecording
from rtspindle.sources.recording import Recording

_SIMULATED_RATE_HZ = 250.0
_LONGEST_SIMULATION_S = 43_200


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedSleep:
    """`samples_uv` is samples x channels. `spindles` has the start and end of each, in seconds."""

    samples_uv: NDArray[np.float64]
    sample_rate: float
    channels: tuple[str, ...]
    spindles: NDArray[np.float64]

    def __repr__(self) -> str:
        seconds = len(self.samples_uv) / self.sample_rate
        return f"<SimulatedSleep: {seconds:g} s with {len(self.spindles)} spindles>"


def simulate(seconds: float = 1200.0, *, stage: Literal["N2", "N3"] = "N2", seed: int = 0) -> SimulatedSleep:
    """The demo's sleep on one channel, to give to `replay` or `detect`. It is no evidence of accuracy."""
    if not 1 <= seconds <= _LONGEST_SIMULATION_S:
        raise InputError(f"seconds must be from 1 to {_LONGEST_SIMULATION_S:,}.")
    if seed < 0 or seed != int(seed):
        raise InputError("seed must be a whole number, 0 or more.")
    if stage not in ("N2", "N3"):
        raise InputError('stage must be "N2" or "N3".')
    samples_uv, spindles = simulator.simulate(float(seconds), _SIMULATED_RATE_HZ, seed=int(seed), stage=stage)
    return SimulatedSleep(samples_uv, _SIMULATED_RATE_HZ, ("Cz",), spindles)


def open_data(data: Any, sample_rate: float | None, wanted: Sequence[str]) -> tuple[Recording, Sequence[str]]:
    """The recording, and the channels to ask it for. All of an array's are used, and `wanted` names them."""
    is_raw = hasattr(data, "n_times") and hasattr(data, "annotations")
    if not (is_raw or isinstance(data, str | os.PathLike | SimulatedSleep)):
        if not (isinstance(sample_rate, Real) and 0 < sample_rate < math.inf):
            raise InputError(
                "Give an MNE Raw, the path of a recording, or an array with its sample_rate in Hz."
            )
        labels = wanted or [str(name) for name in getattr(data, "columns", ())]
        array = ArrayRecording(data, float(sample_rate), labels)
        return array, [signal.label for signal in array.signals]
    if sample_rate is not None:
        raise InputError("sample_rate is for arrays only. To choose channels, write channels=[...].")
    if isinstance(data, SimulatedSleep):
        simulated = ArrayRecording(data.samples_uv, data.sample_rate, data.channels)
        simulated.name = "simulated sleep"
        return simulated, wanted or data.channels
    return RawRecording(data) if is_raw else open_source(os.fspath(data)), wanted
