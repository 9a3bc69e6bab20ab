"""What to aim at. A target proposes moments, and knows nothing of gates, shams or sounds."""

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.protocol.targets.base import Target
from rtspindle.protocol.targets.chance import Chance
from rtspindle.protocol.targets.expected_spindle import ExpectedSpindle
from rtspindle.protocol.targets.rule import Rule
from rtspindle.protocol.targets.sifted import Sifted
from rtspindle.protocol.targets.slow_wave import SlowWave
from rtspindle.protocol.targets.spindle_phase import SpindlePhase
from rtspindle.protocol.targets.spindles import Offset, Onset, Prediction
from rtspindle.protocol.targets.trough import Trough

TARGETS: dict[str, type[Target]] = {
    "onset": Onset,
    "offset": Offset,
    "warning": Prediction,
    "random": Chance,
    "slow_wave": SlowWave,
    "expected_spindle": ExpectedSpindle,
    "spindle_phase": SpindlePhase,
    "rule": Rule,
}


def target_of(settings: ProtocolSettings) -> Target:
    target = (Trough if settings.phase_settings.method == "threshold" else TARGETS[settings.target])(settings)
    return target if settings.spindles is None else Sifted(settings, settings.spindles, target)
