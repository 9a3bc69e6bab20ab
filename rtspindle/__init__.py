"""Real-time sleep-spindle detection for closed-loop stimulation.

The names in `__all__`, here and in `rtspindle.analysis`, are the public Python interface.
Every other module is private and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["Detector", "Event", "InputError", "detect"]

if TYPE_CHECKING:
    from rtspindle.api import detect
    from rtspindle.detection.detector import Detector
    from rtspindle.errors import InputError
    from rtspindle.events import Event

_HOMES = {"Detector": "detection.detector", "Event": "events", "InputError": "errors", "detect": "api"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `rtspindle --help` does not wait for numba.
    if name in _HOMES:
        return getattr(import_module(f"rtspindle.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rtspindle' has no attribute {name!r}")
