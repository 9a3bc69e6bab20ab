"""Causal IIR filters as second-order sections.

They are designed here because importing scipy.signal would double the time until `run` listens.
A section is (b0, b1, b2, a1, a2).
"""

from typing import Literal

import numpy as np

from rtspindle.dsp.compiling import Floats, kernel

PASS_THROUGH = np.array([1.0, 0.0, 0.0, 0.0, 0.0])


def butterworth(
    kind: Literal["lowpass", "highpass", "bandpass"],
    order: int,
    edges_hz: float | tuple[float, float],
    rate_hz: float,
) -> Floats:
    """A Butterworth filter of even order, by the bilinear transform."""
    warped = np.tan(np.pi * np.atleast_1d(edges_hz) / rate_hz)
    prototype = np.exp(1j * np.pi * (2 * np.arange(order // 2) + order + 1) / (2 * order))
    if kind == "bandpass":
        centre = np.sqrt(warped.prod())
        shifted = prototype * (warped[1] - warped[0]) / 2
        root = np.sqrt(shifted**2 - centre**2)
        analog, zeros, passing = (
            np.r_[shifted + root, shifted - root],
            [1, 0, -1],
            np.exp(2j * np.arctan(centre)),
        )
    elif kind == "lowpass":
        analog, zeros, passing = prototype * warped[0], [1, 2, 1], 1.0
    else:
        analog, zeros, passing = warped[0] / prototype, [1, -2, 1], -1.0
    sections = []
    for pole in (1 + analog) / (1 - analog):
        feedback = [1.0, -2 * pole.real, abs(pole) ** 2]
        gain = abs(np.polyval(feedback, passing) / np.polyval(zeros, passing))
        sections.append([*(gain * np.array(zeros)), *feedback[1:]])
    return np.array(sections)


def notch(frequency_hz: float, width_hz: float, rate_hz: float) -> Floats:
    gain = 1 / (1 + np.tan(np.pi * width_hz / rate_hz))
    middle = -2 * gain * np.cos(2 * np.pi * frequency_hz / rate_hz)
    return np.array([gain, middle, gain, middle, 2 * gain - 1])


@kernel
def section_step(sections: Floats, memory: Floats, index: int, sample: float) -> float:
    """One sample through section `index`, in transposed direct form II."""
    output = sections[index, 0] * sample + memory[index, 0]
    memory[index, 0] = sections[index, 1] * sample + memory[index, 1] - sections[index, 3] * output
    memory[index, 1] = sections[index, 2] * sample - sections[index, 4] * output
    return output


@kernel
def pair_step(sections: Floats, memory: Floats, first: int, sample: float) -> float:
    """One sample through two sections in a row."""
    return section_step(sections, memory, first + 1, section_step(sections, memory, first, sample))
