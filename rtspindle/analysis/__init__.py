"""The offline methods of four papers. docs/analysis.md describes them.

They need the `analysis` extra. The names in `__all__` are public; every module here is private.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from rtspindle.errors import InputError

__all__ = ["Night", "Result", "features", "tf_peaks", "topography", "ttv"]

if TYPE_CHECKING:
    from rtspindle.analysis.dimitrov.comparison import tf_peaks
    from rtspindle.analysis.gomez_pilar.features import features
    from rtspindle.analysis.gomez_pilar.variability import ttv
    from rtspindle.analysis.mensen.study import topography
    from rtspindle.analysis.nights import Night
    from rtspindle.analysis.results import Result

_HOMES = {
    "Night": "nights",
    "Result": "results",
    "features": "gomez_pilar.features",
    "ttv": "gomez_pilar.variability",
    "tf_peaks": "dimitrov.comparison",
    "topography": "mensen.study",
}
_EXTRA = ("mne", "pandas", "statsmodels")


def __getattr__(name: str) -> Any:
    # Loaded on first use, since reports use the detectors here without the extra.
    if name not in _HOMES:
        raise AttributeError(f"module 'rtspindle.analysis' has no attribute {name!r}")
    if missing := [package for package in _EXTRA if find_spec(package) is None]:
        raise InputError(
            f"The papers' methods need {', '.join(missing)}. "
            'Install the analysis extra: pip install "rtspindle[analysis]"'
        )
    return getattr(import_module(f"rtspindle.analysis.{_HOMES[name]}"), name)
