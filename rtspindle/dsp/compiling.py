"""How kernels are compiled and cached.

A stage keeps its state in a NumPy record rather than in a tuple of arrays: a record is one pointer, so
a call checks and counts nothing, and every offset and length is known when the kernel is compiled.
"""

import pickle
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from rtspindle.fingerprints import source_digest

Record: TypeAlias = Any  # one element of a structured array; kernels read its fields as attributes
Floats: TypeAlias = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def record(**fields: Any) -> np.dtype:
    """A record type. Each field is a type or a (type, shape) pair."""
    return np.dtype(list(fields.items()), align=True)


def blank(layout: np.dtype) -> Record:
    """One zeroed record."""
    return np.zeros(1, layout).view(np.recarray)[0]


def kernel(function: _Function) -> _Function:
    """Compile a stage's step. It cannot allocate, and it is inlined into its caller."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))


# Taken at import, so that an upgrade under a running process cannot file old code under the new name.
_SOURCE_DIGEST = source_digest("dsp/*.py", "detection/**/*.py")


def _load_without_compiler(compiled: Any) -> None:
    """Before it loads cached code, numba imports all that compiling needs: 0.45 s, for a 0.04 s load."""
    cache = getattr(compiled, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload


def compile_entry(function: _Function, *arguments: Any) -> _Function:
    """Machine code for exactly these argument types, from the disk cache where it is current.

    What comes back does not dispatch on types, so it can never compile in mid-stream. For the same
    reason the caller must pass exactly the types given here.
    """
    # Numba notices changes in the function's own file only, so all kernel sources name the cache file.
    function.__qualname__ = f"{function.__name__}_{_SOURCE_DIGEST}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
        _load_without_compiler(compiled)
        return cast(_Function, compiled.compile(arguments))
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        # There is nowhere to keep a cache (all is read-only, or the disk is full), or it is damaged.
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function).compile(arguments))
