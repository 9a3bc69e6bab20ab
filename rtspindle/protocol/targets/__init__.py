"""What to aim at. A target proposes moments, and knows nothing of gates, shams or sounds."""

from rtspindle.protocol.targets.base import Target
from rtspindle.protocol.targets.chance import Chance
from rtspindle.protocol.targets.spindles import Offset, Onset, Prediction

TARGETS: dict[str, type[Target]] = {"onset": Onset, "offset": Offset, "warning": Prediction, "random": Chance}
