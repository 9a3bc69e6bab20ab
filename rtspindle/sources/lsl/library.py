"""Loading liblsl, and what to say where that fails. This module itself loads without it."""

import contextlib
import ctypes
import os
import sys
import traceback


def load_named_liblsl_first() -> None:
    """conda-forge's brings a newer C++ runtime, which cannot be loaded once NumPy has taken the system's."""
    if named := os.environ.get("PYLSL_LIB"):
        with contextlib.suppress(OSError):  # the commands that need it will say so
            ctypes.CDLL(named)


def liblsl_fault(error: BaseException) -> str | None:
    """The cause and the remedy, if `error` came of importing pylsl without a liblsl that it can use."""
    modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)]
    if "pylsl.lib" not in modules:
        return None
    was_found = isinstance(error, AttributeError) or isinstance(error.__context__, OSError)
    cause = "which pylsl does not bring on this system"
    if was_found:
        cause = f"which is here but cannot be loaded ({error.__context__ or error})"
    if sys.platform == "win32":
        remedy = "Install Microsoft's Visual C++ Redistributable, and `pip install --force-reinstall pylsl`."
    else:
        remedy = (
            "Run `conda install -c conda-forge liblsl` in this environment, or set PYLSL_LIB to the file "
            "of a liblsl 1.16 or later that was built for this computer."
        )
    return f"Live streams need the library liblsl, {cause}. {remedy}"
