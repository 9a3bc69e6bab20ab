"""The forecaster's arithmetic, against SciPy and plain NumPy."""

import numpy as np
import pytest
from scipy import interpolate, stats

from rtspindle.detection.detector import Detector
from rtspindle.detection.phase import forecast
from rtspindle.detection.phase.aim import Aim, Crossing
from rtspindle.detection.phase.weights import load_phase_weights
from tests.support.phase import deep
from tests.support.session import RATE_HZ


def outputs_of(inputs):
    def affine(matrix, values):
        return values @ matrix[:-1].astype(float) + matrix[-1]

    weights = load_phase_weights()
    hidden = affine(weights["slow_wave.first"], inputs)
    for layer in weights["slow_wave.layers"]:
        hidden = hidden + np.maximum(affine(layer, hidden), 0)
    return affine(weights["slow_wave.last"], hidden)


@pytest.mark.parametrize(("phase_deg", "lead_s"), [(0, 0.06), (-100, 0.2)])
def test_a_moment_is_where_the_cubic_meets_the_aim_and_its_certainty_is_a_von_mises_share(phase_deg, lead_s):
    detector, errors_deg = Detector(RATE_HZ, 1), []
    detector.aim(Aim("slow_wave", phase_deg, lead_s, 0.7), {0: False})
    view, band = detector._shared["phases"][0, 0]["newest"], forecast.SLOW_WAVE
    for sample in deep(60)[:, None]:
        before = view["inputs"].copy()
        for event in detector.process(sample):
            if isinstance(event, Crossing) and (view["inputs"] != before).any():  # forecast at this sample
                outputs, horizon_s = outputs_of(view["inputs"]), view["horizon_s"] + event.due_s - event.time
                knots = outputs[: forecast.GAIN].reshape(3, -1).T
                real, imag, log_size = interpolate.CubicSpline(np.linspace(0, band.reach_s, 4), knots)(
                    horizon_s
                )
                vector = complex(real, imag) * np.exp(2j * np.pi * band.usual_hz * horizon_s)
                errors_deg.append(np.angle(vector * np.exp(-1j * np.radians(phase_deg)), deg=True))
                concentration = abs(vector) * np.exp(np.clip(outputs[forecast.GAIN], -2, 2))
                share = 2 * stats.vonmises.cdf(np.pi / 4, concentration) - 1
                assert event.probability == pytest.approx(share, abs=0.003)
                assert event.amplitude_uv == pytest.approx(view["size_uv"] * np.exp(log_size), rel=0.01)
    assert len(errors_deg) > 8
    assert min(errors_deg) > -0.1 and max(errors_deg) < band.overshoot_deg + 0.1
