"""Real-time sleep-spindle detection for closed-loop stimulation.

The names in `__all__`, here and in `rtspindle.analysis`, are the public Python interface.
Every other module is private and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = [
    "Detector",
    "Event",
    "InputError",
    "RuleBlock",
    "Subscriber",
    "detect",
    "read_session",
    "replay",
    "simulate",
]

if TYPE_CHECKING:
    from rtspindle.api.data import simulate
    from rtspindle.api.detections import detect
    from rtspindle.api.nights import read_session, replay
    from rtspindle.api.subscriber import Subscriber
    from rtspindle.detection.detector import Detector
    from rtspindle.errors import InputError
    from rtspindle.events import Event
    from rtspindle.rules.blocks import RuleBlock

# No module here may have one of these names: importing it would put it in the name's place.
_HOMES = {
    "Detector": "detection.detector",
    "Event": "events",
    "InputError": "errors",
    "RuleBlock": "rules.blocks",
    "Subscriber": "api.subscriber",
    "detect": "api.detections",
    "read_session": "api.nights",
    "replay": "api.nights",
    "simulate": "api.data",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `rtspindle --help` does not wait for numba.
    if name in _HOMES:
        return getattr(import_module(f"rtspindle.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rtspindle' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
